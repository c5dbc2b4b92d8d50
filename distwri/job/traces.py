"""Sort a flat list of traces into a survey's sources and receivers."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Flags, Reals
from distwri.errors import InputError
from distwri.job.survey import Survey


def first_seen_ids(rows: Array) -> Array:
    """Number equal rows alike, from zero, in the order in which they first appear."""
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def repeats(ids: Array) -> Array:
    """How often each id has appeared before."""
    order = np.argsort(ids, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(ids)) - np.searchsorted(ids[order], ids[order])
    return counts


def station_ids(shots: Array, receivers: Reals) -> Array:
    """Number the receiver positions. Two in one place in one shot differ, so all traces count."""
    places = first_seen_ids(receivers)
    return first_seen_ids(np.column_stack([places, repeats(places * (shots.max() + 1) + shots)]))


@dataclass(frozen=True)
class Layout:
    """Where each of a flat list of traces goes among K shots and L receivers."""

    shots: Array
    columns: Array
    sources: Reals  # (K, axes)
    receivers: Reals  # (L, axes), or (K, L, axes) for a moving spread

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), self.receivers.shape[-2]

    def arrange(self, flat: Array, absent: float) -> Array:
        """Turn (..., traces) into (..., K, L)."""
        arranged = np.full((*flat.shape[:-1], *self.shape), absent, flat.dtype)
        arranged[..., self.shots, self.columns] = flat
        return arranged

    def by_column(self, flat: Array) -> Array:
        """Turn (traces,) values that all shots share into (L,)."""
        return flat[np.unique(self.columns, return_index=True)[1]]

    def fill(self, flat: Array) -> Array:
        """Turn (traces,) into (K, L), with a shot's first value where it has no trace."""
        first_traces = np.unique(self.shots, return_index=True)[1]
        filled = np.repeat(flat[first_traces, None], self.shape[1], axis=1)
        filled[self.shots, self.columns] = flat
        return filled


def lay_out(
    shots: Array, sources: Reals, receivers: Reals, frequency_count: int, kinds: Array | None = None
) -> Layout:
    """Sort traces by their shot numbers and positions. Each column keeps to one of the `kinds`."""
    components = np.zeros_like(shots) if kinds is None else np.unique(kinds, return_inverse=True)[1]
    stations = station_ids(shots, np.column_stack([receivers, components]))
    turns = repeats(components * (shots.max() + 1) + shots)
    widths = np.array([turns[components == each].max() + 1 for each in range(components.max() + 1)])
    widest = widths.sum()
    if max(frequency_count, 1) * (shots.max() + 1) * widest > MOST_VALUES:
        raise InputError(f"frequencies × sources × receivers is past the limit of {MOST_VALUES:,}")
    first_traces = np.unique(shots, return_index=True)[1]
    if stations.max() < widest:
        columns, positions = stations, receivers[np.unique(stations, return_index=True)[1]]
    else:  # a moving spread; a short shot is filled up with unrecorded copies of its first receiver
        columns = (np.cumsum(widths) - widths)[components] + turns
        positions = np.repeat(receivers[first_traces, None], widest, axis=1)
        positions[shots, columns] = receivers
    return Layout(shots, columns, sources[first_traces], positions)


def copies_of_first_receiver(survey: Survey) -> Flags:
    """(K, L): the places at which `lay_out` may have filled up a moving spread's short shots."""
    copies = np.zeros(survey.shape[1:], bool)
    if survey.receivers.ndim == 3:
        copies[:, 1:] = (survey.receivers[:, 1:] == survey.receivers[:, :1]).all(axis=-1)
    return copies
