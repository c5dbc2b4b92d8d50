"""Where the sources and receivers are, and what was recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distwri.arrays import Array, Reals, real_array
from distwri.errors import InputError
from distwri.job.records import Records
from distwri.physics.grid import AXIS_NAMES

GEOMETRY_NAMES = (
    "frequency",
    *(f"{kind}_{axis}" for kind in ("source", "receiver") for axis in "zyx"),
)
_BY_FREQUENCY = ("data", "weights", "wavelet", "empty")
ARRAY_NAMES = (*GEOMETRY_NAMES, *_BY_FREQUENCY)


@dataclass(frozen=True, eq=False)
class Survey:
    """K sources, each recorded by L receivers at F frequencies. Positions are in metres.

    Attributes:
        frequencies: (F,) in Hz.
        sources: (K, axes), as rows of (z), (z, x) or (z, y, x).
        receivers: (L, axes), or (K, L, axes) for a moving spread.
        data: (F, K, L), complex, with NaN where nothing was recorded; None before simulation.
        weights: (F, K, L), (K, L) or (L,) factors on the data residuals.
        wavelet: (F, K) or (F,) complex source strengths; ones by default.
        empty: (F, K, L), recorded without the target, to calibrate the data with.
    """

    frequencies: Reals
    sources: Reals
    receivers: Reals
    data: Array | None = None
    weights: Reals | None = None
    wavelet: Array | None = None
    empty: Array | None = None
    records: Records | None = None

    def __post_init__(self) -> None:
        for name in ("frequencies", "sources", "receivers"):
            values = np.atleast_1d(real_array(getattr(self, name), name))
            if values.size == 0 or not np.isfinite(values).all():
                raise InputError(f"{name} must not be empty, NaN or infinite")
            object.__setattr__(self, name, values)
        frequencies, sources, receivers = self.frequencies, self.sources, self.receivers
        if frequencies.ndim != 1 or frequencies.min() <= 0:
            raise InputError("frequencies must be a list of positive numbers")
        if len(np.unique(frequencies)) < len(frequencies):
            raise InputError(f"frequencies must all differ, but are {_listed(frequencies)}")
        if sources.ndim != 2 or sources.shape[1] not in AXIS_NAMES:
            raise InputError(f"sources have shape {sources.shape}, not (K, axes)")
        count, axes = sources.shape
        if (
            receivers.ndim < 2
            or receivers.shape[-1] != axes
            or receivers.shape[:-2] not in ((), (count,))
        ):
            raise InputError(
                f"receivers have shape {receivers.shape}, not (L, {axes}) or ({count}, L, {axes})"
            )
        self._settle("data", complex, [self.shape])
        self._settle("empty", complex, [self.shape])
        self._settle("weights", float, [self.shape[axis:] for axis in range(3)])
        if self.wavelet is not None and np.shape(self.wavelet) == frequencies.shape:
            object.__setattr__(self, "wavelet", np.outer(np.asarray(self.wavelet), np.ones(count)))
        self._settle("wavelet", complex, [self.shape[:2], self.shape[:1]])
        if self.weights is not None and not (self.weights >= 0).all():
            raise InputError("weights must not be negative or NaN")
        if self.wavelet is not None and np.isnan(self.wavelet).any():
            raise InputError("the wavelet must not hold NaN")

    def _settle(self, name: str, dtype: type, shapes: list[tuple[int, ...]]) -> None:
        """Check an optional array, and give it the type and the first of the shapes."""
        if getattr(self, name) is None:
            return
        values = np.asarray(getattr(self, name))
        if values.shape not in shapes or not np.can_cast(values.dtype, dtype, "same_kind"):
            raise InputError(
                f"{name} has shape {values.shape} and type {values.dtype}, but needs "
                f"{dtype.__name__} values of shape {' or '.join(map(str, shapes))}, in the order "
                "frequencies, sources, receivers"
            )
        if np.isinf(values).any():
            first = tuple(np.argwhere(np.isinf(values))[0].tolist())
            raise InputError(f"{name} is infinite at index {first}; mark a bad trace with NaN")
        object.__setattr__(
            self, name, np.array(np.broadcast_to(values, shapes[0]), dtype, order="C")
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """(F, K, L)."""
        return len(self.frequencies), len(self.sources), self.receivers.shape[-2]

    @property
    def offsets(self) -> Reals:
        """(K, L) distances from each source to its receivers."""
        return np.linalg.norm(self.receivers - self.sources[:, None], axis=-1)

    def at_frequencies(self, frequencies: Sequence[float]) -> Self:
        """Return the part of the survey at these frequencies."""
        chosen = find_frequencies(frequencies, self.frequencies)
        parts = {name: array[chosen] for name, array in _optional_arrays(self).items()}
        return replace(self, frequencies=self.frequencies[chosen], **parts)


def _optional_arrays(survey: Survey) -> dict[str, Array]:
    return {
        name: getattr(survey, name) for name in _BY_FREQUENCY if getattr(survey, name) is not None
    }


def find_frequencies(wanted: Sequence[float], present: Reals) -> list[int]:
    """Return each wanted frequency's index, allowing for single precision and short decimals."""
    indices = [int(np.argmin(np.abs(present - frequency))) for frequency in wanted]
    for frequency, index in zip(wanted, indices, strict=True):
        if not abs(present[index] - frequency) <= 1e-5 * frequency:
            raise InputError(f"there is no {frequency:g} Hz in the survey, only {_listed(present)}")
    if len(set(indices)) < len(indices):
        raise InputError(f"a frequency is named twice in {_listed(np.array(wanted))}")
    return indices


def to_arrays(survey: Survey) -> dict[str, Array]:
    """The survey under the names that files use."""
    arrays: dict[str, Array] = {"frequency": survey.frequencies}
    for kind, points in (("source", survey.sources), ("receiver", survey.receivers)):
        for index, axis in enumerate(AXIS_NAMES[points.shape[-1]]):
            arrays[f"{kind}_{axis}"] = points[..., index]
    return arrays | _optional_arrays(survey)


def from_arrays(arrays: Mapping[str, Array]) -> Survey:
    sources, receivers = positions_in(arrays)
    return Survey(arrays["frequency"], sources, receivers, *map(arrays.get, _BY_FREQUENCY))


def positions_in(arrays: Mapping[str, Array]) -> tuple[Reals, Reals]:
    named = {name[-1] for name in arrays if name.startswith(("source_", "receiver_"))}
    axes = AXIS_NAMES[3 if "y" in named else 1 if named == {"z"} else 2]
    names = {kind: [f"{kind}_{axis}" for axis in axes] for kind in ("source", "receiver")}
    missing = [n for n in ("frequency", *names["source"], *names["receiver"]) if n not in arrays]
    if missing:
        raise InputError(f"lacks {', '.join(missing)}")

    def points(kind: str) -> Reals:
        shapes = {name: np.shape(arrays[name]) for name in names[kind]}
        if len(set(shapes.values())) > 1:
            raise InputError(f"these arrays must have one shape: {shapes}")
        return np.stack([np.atleast_1d(arrays[name]) for name in names[kind]], axis=-1)

    return points("source"), points("receiver")


def _listed(frequencies: Reals) -> str:
    return ", ".join(f"{frequency:g}" for frequency in frequencies) + " Hz"
