"""A survey's traces as a list, grouped by shot: each has a station, a component and a channel."""

from functools import cached_property

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Flags, Reals
from distwri.errors import InputError
from distwri.job.survey import Survey, components_of
from distwri.job.traces import first_seen_ids, station_ids
from distwri.records.neighbours import nearest_receivers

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

    @cached_property
    def sensors(self) -> Array:
        """(K, L) numbers among the whole survey's sensors, so that all shots share one factor."""
        if self._survey.receivers.ndim == 2:
            return np.broadcast_to(np.arange(self.shape[1]), self.shape)
        places = self._survey.receivers.reshape(-1, self._survey.receivers.shape[-1])
        shots = np.arange(self.shape[0]).repeat(self.shape[1])
        numbers = station_ids(shots, np.column_stack([places, self.components.ravel()]))
        return numbers.reshape(self.shape)

    @cached_property
    def sensor_places(self) -> Reals:
        """(sensors, axes)."""
        receivers = self._survey.receivers
        return receivers.reshape(-1, receivers.shape[-1])[self._first_traces]

    @cached_property
    def sensor_kinds(self) -> Array:
        """(sensors,) names."""
        return self.kinds[self._first_traces % self.shape[1]]

    def require_room(self, frequencies: int) -> None:
        if (count := len(self.sensor_places)) * self.shape[0] * frequencies > MOST_VALUES:
            raise InputError(
                f"frequencies × sources × {count:,} distinct receiver positions is past the limit "
                f"of {MOST_VALUES:,}; round the positions to a common spacing, or use fewer shots"
            )

    def by_sensor(self, values: Array) -> Array:
        """Turn (K, L) values into (K, sensors), with NaN where a shot has no trace."""
        shape = self.shape[0], len(self.sensor_places)
        wide = np.full(shape, np.nan, np.result_type(values, float))
        np.put_along_axis(wide, self.sensors, values, axis=1)
        return wide

    def by_trace(self, wide: Array) -> Array:
        """Turn (K, sensors) values back into (K, L)."""
        return np.take_along_axis(wide, self.sensors, axis=1)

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
    def _first_traces(self) -> Array:
        """Of each sensor, as flat indices."""
        moving = self._survey.receivers.ndim == 3
        return np.unique(self.sensors if moving else self.sensors[0], return_index=True)[1]
