"""A misfit between the local slopes of two gathers, which has no cycles to skip.

Each gather is cut into overlapping windows of receivers, and each window is stacked along plane
waves: a local slant stack, or Gabor transform. Only the sizes of those stacks are compared. They
say how strong a wave arrives at each place from each direction, but not in which cycle.

Least squares would rather predict no wave than one on the wrong cycle, and so flattens a velocity
gradient that is too weak. Here a missing wave costs in full.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from distwri.arrays import Array, Reals, Sparse, safe_ratio
from distwri.physics.spacing import spaced_apart

_REACH = 3.0  # of a window, in its standard deviations
_FLAT = 0.25  # an axis along which a window's receivers spread less than this share is none
_FLOOR = 0.02  # of the mean power of the recorded stacks; weaker ones count as in least squares
_POWER = 0.25  # of a stack's power, so that weak arrivals have a say beside the direct wave


@dataclass(frozen=True, eq=False)
class _Stack:
    receivers: Array  # their numbers
    stacking: Array  # (plane waves, receivers)


@dataclass(frozen=True, eq=False)
class Slopes:
    """Each predicted gather is first scaled to the recorded one, so the source plays no part."""

    windows: Sequence[_Stack]
    floor: float = 0.0
    unit: float = 1.0  # the sum that predicting nothing gives
    sensors: Array | None = None  # (L, K) numbers of the windows' receivers, if the traces move

    @classmethod
    def of(
        cls,
        places: Reals,
        observed: Array,
        width: float,
        wavenumber: float,
        kinds: Array | None = None,
        sensors: Array | None = None,
    ) -> Self:
        """For (L, K) weighted data at (L, axes) places, or at their `sensors` among the places.

        Predicting nothing gives a half. `width` is a window's standard deviation in metres, and
        `wavenumber` the largest, in 1/m. Receivers of different `kinds` are stacked apart.
        """
        kinds, windows = np.zeros(len(places)) if kinds is None else kinds, []
        for own in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            found = _windows(places[own], width, wavenumber)
            windows += [_Stack(own[each.receivers], each.stacking) for each in found]
        gathers = sparse.csr_array(
            observed if sensors is None else _binned(observed, sensors, len(places))
        )
        parts = []
        for each in windows:
            own = gathers[each.receivers]
            parts.append(_power(each.stacking @ own[:, np.unique(own.indices)].toarray()).ravel())
        powers = np.concatenate(parts)
        floor = _FLOOR * float(powers[powers > 0].mean())
        unit = float(np.sum(((powers + floor) ** _POWER - floor**_POWER) ** 2))
        return cls(windows, floor, unit, sensors)

    def evaluate(self, predicted: Array, observed: Array) -> tuple[Reals, Array]:
        """A gather's value is shared equally among its traces."""
        sizes = np.linalg.norm(predicted, axis=0)
        factors = safe_ratio(np.linalg.norm(observed, axis=0), sizes)
        scaled, values = factors * predicted, np.zeros(predicted.shape[1])
        if self.sensors is not None:
            count = 1 + max([self.sensors.max(), *(each.receivers[-1] for each in self.windows)])
            scaled, observed = (
                _binned(a, self.sensors, count).toarray() for a in (scaled, observed)
            )
        slopes = np.zeros(scaled.shape, complex)
        for window in self.windows:
            stacks = window.stacking @ scaled[window.receivers]
            wanted = _power(window.stacking @ observed[window.receivers]) + self.floor
            powers = _power(stacks) + self.floor
            levels = powers**_POWER
            gaps = levels - wanted**_POWER
            values += np.sum(gaps**2, axis=0) / 2
            pulls = 2 * _POWER * gaps * levels / powers * stacks
            slopes[window.receivers] += window.stacking.conj().T @ pulls
        if self.sensors is not None:
            slopes = np.take_along_axis(slopes, self.sensors, axis=0)
        along = safe_ratio(np.sum(predicted.conj() * slopes, axis=0).real, sizes**2)
        shares = np.broadcast_to(values / len(predicted), predicted.shape)
        return shares / self.unit, factors * (slopes - along * predicted) / self.unit

    def stiffness(self, observed: Array) -> Reals:
        return np.ones(observed.shape)

    def at_receivers(self, used: Array) -> Self:
        """The same misfit for gathers that have only these receivers, in rising order."""
        windows = []
        for window in self.windows:
            if (kept := np.isin(window.receivers, used)).any():
                numbers = np.searchsorted(used, window.receivers[kept])
                windows.append(_Stack(numbers, window.stacking[:, kept]))
        return replace(self, windows=windows)


def of_sources(misfit: Any, sources: slice | Array) -> Any:
    """Any misfit, for some of the sources."""
    if not isinstance(misfit, Slopes) or misfit.sensors is None:
        return misfit
    used, sensors = np.unique(misfit.sensors[:, sources], return_inverse=True)
    return replace(misfit.at_receivers(used), sensors=sensors)


def _binned(values: Array, sensors: Array, count: int) -> Sparse:
    """(count, K) sums of the (L, K) traces at each sensor."""
    places = sensors.ravel(), np.indices(sensors.shape)[1].ravel()
    return sparse.csr_array((values.ravel(), places), (count, values.shape[1]))


def _windows(places: Reals, width: float, wavenumber: float) -> Iterator[_Stack]:
    tree = KDTree(places)
    spacing = float(np.median(tree.query(places, 2)[0][:, 1]))
    wavenumber = min(wavenumber, np.pi / max(spacing, 1e-9 * width))  # more would repeat others
    for centre in places[spaced_apart(places, width)]:
        receivers = np.sort(tree.query_ball_point(centre, _REACH * width))
        offsets = places[receivers] - centre
        taper = np.exp(-np.sum(offsets**2, axis=1) / (2 * width**2))
        along = _own_coordinates(offsets, taper)
        count = int(wavenumber * width)  # on either side, as far apart as the window resolves
        waves = np.array(list(product(range(-count, count + 1), repeat=along.shape[1]))) / width
        waves = waves[np.linalg.norm(waves, axis=1) <= wavenumber]
        yield _Stack(receivers, taper * np.exp(-1j * waves @ along.T))


def _own_coordinates(offsets: Reals, taper: Reals) -> Reals:
    """Places along the line or the sheet on which a window's receivers lie."""
    centred = offsets - np.average(offsets, axis=0, weights=taper)
    _, spreads, axes = np.linalg.svd(np.sqrt(taper)[:, None] * centred, full_matrices=False)
    count = np.count_nonzero(spreads > _FLAT * spreads[0])
    return offsets @ axes[: np.clip(count, 1, max(offsets.shape[1] - 1, 1))].T


def _power(values: Array) -> Reals:
    return values.real**2 + values.imag**2
