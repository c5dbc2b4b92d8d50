"""Sort a flat list of traces into a survey's sources and receivers."""

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Reals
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


def gather_shots(
    frequencies: Reals, shots: Array, sources: Reals, receivers: Reals, **values: Array | None
) -> Survey:
    """Build a survey from each trace's shot number, its positions, and (F, traces) values."""
    stations, count, widest = (
        station_ids(shots, receivers),
        shots.max() + 1,
        np.bincount(shots).max(),
    )
    if len(frequencies) * count * widest > MOST_VALUES:
        raise InputError(f"frequencies × sources × receivers is past the limit of {MOST_VALUES:,}")
    first_traces = np.unique(shots, return_index=True)[1]
    if stations.max() < widest:
        columns, positions = stations, receivers[np.unique(stations, return_index=True)[1]]
    else:  # a moving spread; a short shot is filled up with unrecorded copies of its first receiver
        columns, positions = (
            repeats(shots),
            np.repeat(receivers[first_traces, None], widest, axis=1),
        )
        positions[shots, columns] = receivers
    arrays = {}
    for name, flat in values.items():
        if flat is not None:
            arrays[name] = np.full(
                (len(frequencies), count, widest), np.nan if name == "data" else 0, flat.dtype
            )
            arrays[name][:, shots, columns] = flat
    return Survey(frequencies, sources[first_traces], positions, **arrays)
