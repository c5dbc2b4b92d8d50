"""First breaks, as the tomography takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals, real_array
from distwri.errors import InputError
from distwri.traveltime.eikonal import reach_of


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces that share one end, from which the march starts."""

    number: int
    origin: Reals
    ends: Reals  # (count, axes)
    traces: Array  # flat indices into (shots, channels)


@dataclass(frozen=True, eq=False)
class Picks:
    """The first breaks of K shots on L channels.

    Attributes:
        sources: (K, axes) positions.
        receivers: (L, axes) or (K, L, axes) positions; NaN where a shot has no such channel.
        times: (K, L) in seconds; NaN where nothing was picked.
        uncertainties: (K, L) in seconds.
        period: the dominant period of the first arrivals, in seconds.
        held_out: (K, L), true for picks that judge the fit and are not fitted.
        delayed: whether the times share an unknown delay, or count from the shot.
        least_delay: the lowest that it may be, in seconds.
    """

    sources: Reals
    receivers: Reals
    times: Reals
    uncertainties: Reals
    period: float
    held_out: Flags
    delayed: bool = True
    least_delay: float = -np.inf

    def __post_init__(self) -> None:
        for name in ("sources", "receivers", "times", "uncertainties"):
            object.__setattr__(self, name, real_array(getattr(self, name), name))
        object.__setattr__(self, "held_out", np.asarray(self.held_out, bool))
        shape = self.times.shape
        if len(shape) != 2 or {self.uncertainties.shape, self.held_out.shape} != {shape}:
            raise InputError("picks, uncertainties and held_out need one shape: (shots, channels)")
        moving = (*shape, *self.sources.shape[1:])  # the receivers' shape, if each shot has its own
        sources_fit = self.sources.shape == (shape[0], moving[-1])
        if not sources_fit or self.receivers.shape not in (moving, moving[1:]):
            raise InputError(
                f"sources {self.sources.shape} and receivers {self.receivers.shape} "
                f"do not match picks of shape {shape}"
            )
        if not 0 < self.period < np.inf:
            raise InputError(f"the period must be positive and finite, not {self.period}")
        if not (self.uncertainties[self.picked] >= 0).all():
            raise InputError("every pick needs an uncertainty of zero or more")

    @cached_property
    def ends(self) -> tuple[Reals, Reals]:
        """The source and the receiver of each trace, both (K, L, axes)."""
        sources, receivers = np.broadcast_arrays(self.sources[:, None], self.receivers)
        return sources, receivers

    @cached_property
    def offsets(self) -> Reals:
        sources, receivers = self.ends
        return np.linalg.norm(receivers - sources, axis=-1)

    @cached_property
    def picked(self) -> Flags:
        return np.isfinite(self.times) & np.isfinite(self.offsets) & ~np.isinf(self.uncertainties)

    @cached_property
    def fitted(self) -> Flags:
        return self.picked & ~self.held_out

    @cached_property
    def unseen(self) -> Flags:
        """The picks that are held out. `held_out` also flags traces that have none."""
        return self.picked & self.held_out

    @cached_property
    def fitted_off_source(self) -> Flags:
        """The fitted picks at an offset above zero, whose rays have a length."""
        return self.fitted & (self.offsets > 0)

    @cached_property
    def gathers(self) -> list[Gather]:
        """By reciprocity either end will do, so they start from the side that has fewer places."""
        channels = self.times.shape[1]
        traces = np.flatnonzero(np.isfinite(self.offsets))
        if not len(traces):
            return []
        sides = [
            (self.sources, traces // channels),
            (self.receivers.reshape(-1, self.sources.shape[1]), traces),
        ]
        if self.receivers.ndim == 2:
            sides[1] = self.receivers, traces % channels
        labels = [_place_numbers(places)[rows] for places, rows in sides]
        counts = [np.bincount(each) for each in labels]
        side = int(np.count_nonzero(counts[1]) < np.count_nonzero(counts[0]))
        (origins, origin_rows), (ends, end_rows) = sides[side], sides[1 - side]
        cuts = np.cumsum(counts[side][counts[side] > 0])[:-1]
        return [
            Gather(number, origins[origin_rows[own[0]]], ends[end_rows[own]], traces[own])
            for number, own in enumerate(np.split(np.argsort(labels[side], kind="stable"), cuts))
        ]

    @cached_property
    def reaches(self) -> Reals:
        """(2, gathers, axes): the least and the greatest coordinates of each one's rays."""
        return np.stack([reach_of(each.origin, each.ends) for each in self.gathers], axis=1)


def _place_numbers(places: Reals) -> Array:
    """Equal rows get one number. Those rise with x first, so that a run of them lies together."""
    order = np.lexsort(places.T)
    ranked, numbers = places[order], np.zeros(len(places), int)
    numbers[order[1:]] = np.cumsum((ranked[1:] != ranked[:-1]).any(axis=1))
    return numbers
