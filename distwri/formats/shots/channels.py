"""Tell which instrument recorded each trace: a station on the ground, or a place on a cable."""

from dataclasses import replace

import numpy as np

from distwri.arrays import Array, Reals
from distwri.job.traces import Layout, first_seen_ids, kind_numbers, repeats, station_ids

_MOST_PLACES = 1.25  # times the largest shot's traces, on a cable of which each shot lacks a few
_MOST_DRIFT = 0.25  # of the group interval, by which a place on a cable changes its offset


def channels_of(layout: Layout, numbers: Array, kinds: Array | None) -> Array | None:
    """(K, L) channels, given the trace numbers within the field records. None on a fixed spread."""
    if layout.receivers.ndim == 2:
        return None
    if kinds is None:
        return layout.fill(_by_station_or_place(layout, numbers, geophones=False))
    names, components = kind_numbers(kinds)
    channels = np.empty(len(kinds), int)
    for component, name in enumerate(names):
        own = components == component if len(names) > 1 else slice(None)
        part = replace(layout, shots=layout.shots[own], columns=layout.columns[own])
        found = _by_station_or_place(part, numbers[own], geophones=name != "pressure")
        channels[own] = len(names) * found + component
    return layout.fill(channels)


def _by_station_or_place(layout: Layout, numbers: Array, geophones: bool) -> Array:
    """For each trace of one component."""
    shots = layout.shots
    receivers = layout.receivers[shots, layout.columns]
    stations = station_ids(shots, receivers)
    offsets = receivers[:, 1:] - layout.sources[shots, 1:]
    distances = np.linalg.norm(offsets, axis=1)
    interval = _group_interval(shots, distances)
    most_places = _MOST_PLACES * np.bincount(shots).max()

    places = numbers
    if numbers.min() < 0 or _repeated(shots, numbers).any() or _count(numbers) > most_places:
        places = _places_by_offset(shots, distances, np.sign(offsets[:, -1]), interval)
    if _count(stations) > len(stations) / 2:  # few positions come twice, so receivers move
        return places if _count(places) < _count(stations) else stations
    # A rolling spread on land can keep its offsets as a cable does, but follows the ground.
    towed = (
        not geophones
        and _count(places) <= most_places
        and _drift(places, distances) <= _MOST_DRIFT * interval
        and _drift(places, receivers[:, 0]) == 0
    )
    return places if towed else stations


def _places_by_offset(shots: Array, distances: Reals, sides: Reals, interval: float) -> Array:
    """Number the places on a cable by their offsets, where the trace numbers cannot tell."""
    places = np.rint((distances - distances.min()) / interval).astype(int)
    if _repeated(shots, places).any():  # a split spread, or several cables
        places = first_seen_ids(places, sides)
        places = first_seen_ids(places, _repeated(shots, places))
    return places


def _group_interval(shots: Array, distances: Reals) -> float:
    """The usual distance between neighbouring receivers; infinite if no shot has two."""
    order = np.lexsort((distances, shots))
    gaps = np.diff(distances[order])[np.diff(shots[order]) == 0]
    gaps = gaps[gaps > gaps.mean() / 2] if gaps.any() else gaps[:0]  # not between two sides
    return float(np.median(gaps)) if len(gaps) else np.inf


def _repeated(shots: Array, ids: Array) -> Array:
    """How often each id has appeared before in its shot."""
    return repeats(first_seen_ids(ids, shots))


def _drift(places: Array, values: Reals) -> float:
    """The typical change of a value between the traces of one place."""
    order = np.argsort(places, kind="stable")
    changes = np.diff(values[order])[np.diff(places[order]) == 0]
    return float(np.median(np.abs(changes))) if len(changes) else 0.0


def _count(ids: Array) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(ids))))
