"""A survey's traces as a list, grouped by shot: each has a station, a component and a channel."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Array, Flags, Reals
from distwri.job.survey import Survey, components_of
from distwri.job.traces import first_seen_ids, station_ids
from distwri.physics.spacing import spread_over
from distwri.records.neighbours import nearest_receivers

_SAME_PLACE = 1 / 8  # of the spacing within a shot
_MOST_INTERLEAVED = 3  # lattices of stations, which the shots take in turn
_MOST_CELLS = 2**20  # along an axis, so that three of them and a component fit in 64 bits
_SAMPLED_SHOTS = 9
GOLDEN_STEP = (3 - 5**0.5) / 2  # its multiples fill a circle evenly, however many there are


class Traces:
    """What follows from the geometry alone, so that a run works it out once.

    Row k of a (K, L) array lists the traces of shot k. A sensor is one component of one station.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey, self.shape = survey, survey.shape[1:]
        self.kinds = components_of(survey)  # (L,) names, such as "vertical"

    @cached_property
    def components(self) -> Array:
        """(K, L) numbers, which are equal for traces of one kind."""
        return np.broadcast_to(np.unique(self.kinds, return_inverse=True)[1], self.shape)

    @cached_property
    def channels(self) -> Array:
        """(K, L) numbers of the instruments. On a towed cable they move from station to station."""
        records = self._survey.records
        numbers = np.arange(self.shape[1]) if records is None else np.asarray(records.channels)
        return np.broadcast_to(numbers, self.shape)

    @cached_property
    def offsets(self) -> Reals:
        return self._survey.offsets

    @cached_property
    def shot_places(self) -> Array:
        """(K,) numbers from zero, which repeated blows at one place share."""
        return first_seen_ids(self._survey.sources)

    @cached_property
    def stations(self) -> Array:
        """(K, L) numbers of the places, from zero in each shot. Its components share one."""
        if not self.components.any():
            return np.broadcast_to(np.arange(self.shape[1]), self.shape)
        shots = self._survey.receivers.reshape(-1, *self._survey.receivers.shape[-2:])
        numbers = [station_ids(self.components[0], places) for places in shots]
        return np.broadcast_to(numbers, self.shape)

    @cached_property
    def neighbours(self) -> Array:
        """(K, L, some): the places along L of each trace's nearest others of its component."""
        receivers = self._survey.receivers
        apart = 2 * np.ptp(receivers) * self.components[0] * np.ones(receivers.shape[:-1])
        return nearest_receivers(np.concatenate([receivers, apart[..., None]], -1), self.shape[0])

    @property
    def move(self) -> bool:
        """Whether each shot has receivers of its own."""
        return self._survey.receivers.ndim == 3

    @cached_property
    def sensors(self) -> Array:
        """(K, L) numbers among the whole survey's sensors.

        Navigated traces never share a place. Then those within about a channel's spacing count as
        one sensor, so that there are no more of them than shots on a lattice would have.
        """
        if not self.move:
            return np.broadcast_to(np.arange(self.shape[1]), self.shape)
        fine, coarse = (self._cells(share * self._spacing) for share in (_SAME_PLACE, 1.0))
        return fine if fine.max() < _MOST_INTERLEAVED * (coarse.max() + 1) else coarse

    @cached_property
    def sensor_places(self) -> Reals:
        """(sensors, axes)."""
        receivers = self._survey.receivers
        return receivers.reshape(-1, receivers.shape[-1])[self._first_traces]

    @cached_property
    def sensor_kinds(self) -> Array:
        """(sensors,) names."""
        return self.kinds[self._first_traces % self.shape[1]]

    def held_out(self, share: float) -> Flags:
        """(K, L): a run of neighbouring stations in each shot, in another place from shot to shot.

        Single traces would be no test, since their neighbours and their other components say nearly
        the same. Whole shots would cost a small survey too much. Repeated blows say the same too,
        so they all lose the same stations.
        """
        along = (self.stations + 0.5) / (self.stations.max(axis=1, keepdims=True) + 1)
        shifts = GOLDEN_STEP * (self.shot_places + 1)
        return (along + shifts[:, None]) % 1 < share

    @cached_property
    def reach(self) -> tuple[Reals, Reals]:
        """(K, axes): the lowest and highest corner of the box around each shot's stations."""
        sources, receivers = self._survey.sources, self._survey.receivers
        return np.minimum(sources, receivers.min(-2)), np.maximum(sources, receivers.max(-2))

    @cached_property
    def _first_traces(self) -> Array:
        """Of each sensor, as flat indices."""
        return np.unique(self.sensors if self.move else self.sensors[0], return_index=True)[1]

    @cached_property
    def _spacing(self) -> float:
        """Between the neighbouring stations of some shots; 0 if each has only one."""
        distances = []
        for receivers in self._survey.receivers[spread_over(self.shape[0], _SAMPLED_SHOTS)]:
            if len(places := np.unique(receivers, axis=0)) > 1:
                distances.append(KDTree(places).query(places, 2)[0][:, 1])
        return float(np.median(np.concatenate(distances))) if distances else 0.0

    def _cells(self, size: float) -> Array:
        """(K, L) numbers from zero, which traces of one kind in a cell of this size share."""
        keys = self.components.astype(np.int64)
        for places in np.moveaxis(self._survey.receivers, -1, 0):
            step = max(size, np.ptp(places) / _MOST_CELLS) or 1.0
            cells = np.rint((places - places.flat[0]) / step).astype(np.int64)
            keys = keys * (_MOST_CELLS + 2) + cells - cells.min()
        return np.unique(keys, return_inverse=True)[1].reshape(self.shape).astype(np.int32)
