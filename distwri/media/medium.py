"""What the rest of the package may ask of an equation's model."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from distwri.arrays import Flags, Reals, Sparse
from distwri.catalogue import MEDIA
from distwri.errors import InputError
from distwri.job.job import Job, faces_of, is_on_surface
from distwri.job.model import THOMSEN_LIMITS
from distwri.job.settings import names_unknowns
from distwri.media.unknown import Unknown
from distwri.physics.devices import Devices
from distwri.physics.equation import Equation
from distwri.physics.grid import Grid
from distwri.records.traces import Traces

log = logging.getLogger(__name__)

FEWEST_POINTS = 2.0  # a wavelength; below this a grid cannot carry the wave at all
_RECORDED_SHARE = 0.88  # of a scheme's good points, which do beside the noise of a recording


class Medium(ABC):
    """One job's. Its models are flat, with a layer for each of its `parameters`.

    A subclass gives the primary parameters, the equation and the shortest wavelength.
    """

    scheme, good_points = "five-point", 10.0  # a wavelength, with which that is accurate

    def __init__(self, job: Job, traces: Traces | None = None, further: bool = True) -> None:
        """Without `further`, only the primary parameters are unknown, whatever the job says."""
        self.job, self.grid, self._further = job, job.model.grid, further
        self.traces = traces or Traces(job.survey)
        self._latest: dict[tuple[float, float, Grid], Equation] = {}
        self._rows: list[tuple[Equation, Sparse, Sparse]] = []  # of some of those

    @abstractmethod
    def primary_parameters(self) -> list[Unknown]:
        """Those that every model holds. A run's main result comes first."""

    def further_parameters(self) -> list[Unknown]:
        """Those that the job's `unknowns` add."""
        return []

    @abstractmethod
    def equation(self, frequency: float, damping: float, grid: Grid) -> Equation:
        """For a frequency in Hz and a Laplace damping in 1/s, on a grid from `grid_at`."""

    @abstractmethod
    def shortest_wavelength(self, frequency: float) -> float:
        """In the start, in metres."""

    def devices(self) -> tuple[Devices, Devices]:
        """The survey's sources and its receivers, in the shapes that it has them."""
        survey = self.job.survey
        return Devices.of(survey.sources, [None], _emit), Devices.of(
            survey.receivers, [None], _sense
        )

    @cached_property
    def transducers(self) -> tuple[Devices, Devices]:
        """The `devices`, with the faces that the job gives them."""
        emitters, listeners = self.devices()
        if (faces := faces_of(self.job)) is None:
            return emitters, listeners
        cell = min(self.grid.spacing)
        return emitters.widened(faces[0], cell), listeners.widened(faces[1], cell)

    def grid_at(self, frequency: float, points: float | None) -> Grid:
        """The grid on which to solve, with about so many points a wavelength if any are asked."""
        return self.grid

    def nearest_offset(self, frequency: float, points: float | None) -> float:
        """The distance from a source within which that grid misleads."""
        return 0.0

    def around(self, model: Reals) -> Self:
        """The medium in which to work near this model, if its meshes depend on that."""
        return self

    def layering(self) -> dict[str, Any]:
        """Those of a `SurveyProblem`'s fields by which it shapes steps and regulariser, if any."""
        return {}

    def instruments(self) -> str:
        """The kinds of the real sources and receivers, in words."""
        return "explosions into pressure receivers"

    def require(self) -> None:
        """Raise InputError for a job that the medium cannot take."""
        equation = self.job.physics.equation
        if foreign := set(self.job.inversion.unknowns) - set(MEDIA[equation].unknowns):
            raise InputError(f'`unknowns`: equation = "{equation}" has no {foreign.pop()}')

    def announce(self, frequencies: Sequence[float]) -> None:
        """Warn, once in a run, of what looks amiss in the job."""
        log.debug("the unknowns are %s", ", ".join(self.names))

    @cached_property
    def parameters(self) -> list[Unknown]:
        return self.primary_parameters() + (self.further_parameters() if self._further else [])

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]

    @cached_property
    def primary(self) -> Self:
        """The same medium with its further parameters held as they are given."""
        has_further = self._further and self.further_parameters()
        return type(self)(self.job, self.traces, further=False) if has_further else self

    @property
    def further_names(self) -> list[str]:
        return self.names[len(self.primary.parameters) :]

    @cached_property
    def on_surface(self) -> bool:
        return is_on_surface(self.job)

    @cached_property
    def start(self) -> Reals:
        return self.model_of({})

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a model as users see it: with one parameter, there is no axis of layers."""
        count = len(self.parameters)
        return self.grid.shape if count == 1 else (count, *self.grid.shape)

    @property
    def free(self) -> Flags:
        """Shaped."""
        free, moving = self.job.model.free, self.moving_names
        return np.reshape([free & (name in moving) for name in self.names], self.shape)

    @property
    def amplitude_names(self) -> list[str]:
        """The further parameters that show in the amplitudes. ε and δ show in the times."""
        return [name for name in self.further_names if name not in THOMSEN_LIMITS]

    @property
    def moving_names(self) -> Sequence[str]:
        """A job that names no `unknowns` finds all the primary parameters."""
        settings = self.job.inversion
        return settings.unknowns if names_unknowns(settings) and self._further else self.names

    def layers(self, model: Reals) -> Reals:
        """(layers, *grid's shape)."""
        return model.reshape(-1, *self.grid.shape)

    def widened(self, model: Reals) -> Reals:
        """With all the layers, from a model that may have only the primary ones."""
        return np.append(model, self.start[len(model) :])

    def model_of(self, values: Mapping[str, Reals]) -> Reals:
        """From values by name. A parameter that is left out is at its start."""
        layers: list[Reals] = []
        for each in self.parameters:
            own = values.get(each.name, each.start)
            layers.append(each.transform.to_layer(own, layers[0] if layers else None))
        return np.ravel(layers)

    def values_of(self, model: Reals) -> dict[str, Reals]:
        """By name. Converting back must neither move a fixed node nor cross a bound by rounding."""
        layers, starts, values = self.layers(self.widened(model)), self.layers(self.start), {}
        for each, layer, start in zip(self.parameters, layers, starts, strict=True):
            own = each.transform.to_values(layer, layers[0])
            unmoved = (own == each.transform.to_values(start, starts[0])) | self.job.model.air
            values[each.name] = np.where(unmoved, each.start, own.clip(*each.limits or (0, None)))
        return values

    def equations(
        self, frequencies: Sequence[float], damping: float, points: float | None
    ) -> list[Equation]:
        """The latest are kept, since the next stage often has some of them, set up already."""
        self._require_sampling(frequencies, points)
        keys = [(each, damping, self.grid_at(each, points)) for each in frequencies]
        self._latest = {key: self._latest.get(key) or self.equation(*key) for key in keys}
        self._rows = [own for own in self._rows if any(own[0] is e for e in self._latest.values())]
        return [self._latest[key] for key in keys]

    def station_rows(self, equation: Equation) -> tuple[Sparse, Sparse]:
        """Of a fixed spread's sources and receivers, on one of the latest `equations`."""
        for known, sources, receivers in self._rows:
            if known is equation:
                return sources, receivers
        sources, receivers = (each.matrix(equation) for each in self.transducers)
        self._rows.append((equation, sources, receivers))
        return sources, receivers

    def points_per_wavelength(self, frequencies: Sequence[float], points: float | None) -> float:
        """The fewest at any of the frequencies, on the widest spacing of their grids."""
        return min(
            self.shortest_wavelength(each) / max(self.grid_at(each, points).spacing)
            for each in frequencies
        )

    def _require_sampling(self, frequencies: Sequence[float], points: float | None) -> None:
        if self.points_per_wavelength(frequencies, points) < FEWEST_POINTS:
            finding = self._sampling_finding(frequencies, points)
            raise InputError(f"{finding}. Refine the model, or choose lower `frequencies`")

    def check(self, frequencies: Sequence[float], recorded: bool = False) -> None:
        """Refuse a grid that cannot carry the waves, and warn of one that is inaccurate."""
        points = self.job.physics.points_per_wavelength
        self._require_sampling(frequencies, points)
        self.announce(frequencies)
        good = self.good_points * (_RECORDED_SHARE if recorded else 1.0)
        if self.points_per_wavelength(frequencies, points) < good * (1 - 1e-9):
            log.warning("%s", self._sampling_finding(frequencies, points))

    def _sampling_finding(self, frequencies: Sequence[float], points: float | None) -> str:
        found, highest = self.points_per_wavelength(frequencies, points), max(frequencies)
        needed = max(self.grid_at(highest, points).spacing) * found / self.good_points
        return (
            f"the grid has {found:.1f} points per wavelength at {highest:g} Hz; the {self.scheme} "
            f"scheme needs {self.good_points:g} to be accurate, a spacing of {needed:.3g} m"
        )


def _emit(equation: Any, points: Reals, along: int | None) -> Sparse:
    return equation.sources(points).T


def _sense(equation: Any, points: Reals, along: int | None) -> Sparse:
    return equation.receivers(points)


def medium_of(job: Job, traces: Traces | None = None) -> Medium:
    return resolve_name(MEDIA[job.physics.equation].home)(job, traces)
