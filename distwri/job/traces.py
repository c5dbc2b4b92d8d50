"""Sort a flat list of traces into a survey's sources and receivers."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Flags, Reals, unrepeated
from distwri.errors import InputError
from distwri.job.limits import require_room_for_traces
from distwri.job.survey import Survey

_MOST_FILLING = 8  # places in the gathers for each trace, once they are past MOST_VALUES


def first_seen_ids(*parts: Array) -> Array:
    """Number equal rows alike, from zero, in the order in which they first appear.

    A row goes through all the parts, which are (rows,) or (rows, columns).
    """
    count = len(parts[0])
    columns = [column for part in parts for column in np.atleast_2d(np.transpose(part))]
    columns = [column for column in columns if (column != column[:1]).any()]
    if not columns:
        return np.zeros(count, int)
    order = np.lexsort(columns)
    is_new = np.arange(count) == 0
    for column in columns:
        in_order = column[order]
        is_new[1:] |= in_order[1:] != in_order[:-1]
    firsts = order[is_new]  # the sort is stable
    is_first = np.zeros(count, bool)
    is_first[firsts] = True
    ids = np.empty(count, int)
    ids[order] = (np.cumsum(is_first)[firsts] - 1)[np.cumsum(is_new) - 1]
    return ids


def repeats(ids: Array) -> Array:
    """How often each id has appeared before."""
    order = np.argsort(ids, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(ids)) - np.searchsorted(ids[order], ids[order])
    return counts


def station_ids(shots: Array, *positions: Array) -> Array:
    """Number the receiver positions. Two in one place in one shot differ, so all traces count."""
    places = first_seen_ids(*positions)
    return first_seen_ids(places, repeats(shots * (places.max() + 1) + places))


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
        if unrepeated(flat).size == 1:
            return np.broadcast_to(flat[0], self.shape)
        first_traces = np.unique(self.shots, return_index=True)[1]
        filled = np.repeat(flat[first_traces, None], self.shape[1], axis=1)
        filled[self.shots, self.columns] = flat
        return filled


def lay_out(
    shots: Array, sources: Reals, receivers: Reals, frequency_count: int, kinds: Array | None = None
) -> Layout:
    """Sort traces by their shot numbers and positions. Each column keeps to one of the `kinds`."""
    components = np.zeros_like(shots) if kinds is None else kind_numbers(kinds)[1]
    stations = station_ids(shots, receivers, components)
    turns = repeats(components * (shots.max() + 1) + shots)
    widths = np.array([turns[components == each].max() + 1 for each in range(components.max() + 1)])
    widest = widths.sum()
    _require_room(len(shots), int(shots.max()) + 1, int(widest), frequency_count)
    first_traces = np.unique(shots, return_index=True)[1]
    if stations.max() < widest:
        columns, positions = stations, receivers[np.unique(stations, return_index=True)[1]]
    else:  # a moving spread; a short shot is filled up with unrecorded copies of its first receiver
        columns = (np.cumsum(widths) - widths)[components] + turns
        positions = np.repeat(receivers[first_traces, None], widest, axis=1)
        positions[shots, columns] = receivers
    return Layout(shots, columns, sources[first_traces], positions)


def kind_numbers(kinds: Array) -> tuple[Array, Array]:
    """The distinct names in order, and each trace's place among them."""
    names = np.unique(unrepeated(kinds))
    return names, np.broadcast_to(np.searchsorted(names, unrepeated(kinds)), kinds.shape)


def _require_room(traces: int, shots: int, widest: int, frequencies: int) -> None:
    """A small file with one long shot among many short ones must not claim a huge array."""
    places = shots * widest
    if max(frequencies, 1) * places > MOST_VALUES and places > _MOST_FILLING * traces:
        raise InputError(
            f"{shots:,} shots of up to {widest:,} traces hold only {traces:,} in all, and to fill "
            f"them up is past the limit of {MOST_VALUES:,} values; check the shots' numbers and "
            "positions"
        )
    require_room_for_traces(places, frequencies)


def copies_of_first_receiver(survey: Survey) -> Flags:
    """(K, L): the places at which `lay_out` may have filled up a moving spread's short shots."""
    copies = np.zeros(survey.shape[1:], bool)
    if survey.receivers.ndim == 3:
        copies[:, 1:] = (survey.receivers[:, 1:] == survey.receivers[:, :1]).all(axis=-1)
    return copies
