"""Give a user's picks to the traces that lie where they do."""

import logging
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.job.survey import Survey
from distwri.job.traces import first_seen_ids, repeats
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)

TOLERANCE = 0.25  # of the station spacing, along each axis; half of it would reach the next station
_LONE_TRACE_SPACING = 0.01  # of the offset, where there is no second station to go by
_SPREAD_OUT = 0.5  # of the spacing: stations so far apart on the map need no depths to tell them by
_MOST_SPREADS = 50  # whose spacing is measured
_NO_TRACE = -1


def with_picks(survey: Survey, picked: Survey) -> Survey:
    """The survey of time records, with the picks of a survey that holds only those."""
    assert picked.picks is not None
    if survey.records is None:
        raise InputError(
            "`picks` go with time records, which the survey lacks; to invert the picks alone, "
            "leave `file` out"
        )
    axes = survey.sources.shape[1]
    if picked.sources.shape[1] != axes:
        raise InputError(f"the picks are {picked.sources.shape[1]}-D, but the records {axes}-D")
    rows = np.isfinite(picked.picks)
    wanted, present = _ends(picked)[rows.ravel()], _ends(survey)
    tolerance = TOLERANCE * _spacing(survey, slice(None))
    traces = _best_matches(survey, present, wanted, tolerance)
    matched = traces != _NO_TRACE
    _announce(matched, wanted, present, tolerance)

    def by_trace(values: Reals) -> Reals:
        arranged = np.full(survey.shape[1:], np.nan)
        arranged.flat[traces[matched]] = values[rows][matched]
        return arranged

    errors = None if picked.pick_errors is None else by_trace(picked.pick_errors)
    return replace(survey, picks=by_trace(picked.picks), pick_errors=errors)


def _ends(survey: Survey) -> Reals:
    """(traces, 2, axes): each one's source and receiver."""
    ends = np.stack(np.broadcast_arrays(survey.sources[:, None], survey.receivers), axis=2)
    return ends.reshape(-1, *ends.shape[2:])


def _spacing(survey: Survey, axes: slice) -> float:
    """The usual step between sources or between a shot's receivers, whichever is the shorter."""
    spreads = survey.receivers.reshape(-1, *survey.receivers.shape[-2:])[:_MOST_SPREADS]
    medians = []
    for groups in ([survey.sources], list(spreads)):
        steps = np.concatenate([_steps(np.unique(group, axis=0)[:, axes]) for group in groups])
        if len(steps):
            medians.append(float(np.median(steps)))
    return min(medians, default=_LONE_TRACE_SPACING * float(survey.offsets.max()))


def _steps(points: Reals) -> Reals:
    """From each point to the nearest other."""
    return KDTree(points).query(points, 2)[0][:, 1] if len(points) > 1 else np.empty(0)


def _best_matches(survey: Survey, present: Reals, wanted: Reals, tolerance: float) -> Array:
    """Each pick's trace. Depths are passed over where that matches more, as datums often differ."""
    choices, on_map = [slice(None)], slice(1, None)
    if present.shape[2] > 1 and _spacing(survey, on_map) >= _SPREAD_OUT * tolerance / TOLERANCE:
        choices.append(on_map)
    orders = [wanted, wanted[:, ::-1]] if survey.reciprocal else [wanted]
    tries = [
        _matches(present[..., axes], ends[..., axes], tolerance)
        for axes in choices
        for ends in orders
    ]
    return max(tries, key=lambda traces: np.count_nonzero(traces != _NO_TRACE))


def _matches(present: Reals, wanted: Reals, tolerance: float) -> Array:
    """Where several traces share their positions, the picks go to them in turn."""
    present, wanted = (ends.reshape(len(ends), -1) for ends in (present, wanted))
    places = first_seen_ids(present)
    counts, by_place = np.bincount(places), np.argsort(places, kind="stable")
    firsts = np.cumsum(counts) - counts
    distances, found = KDTree(present[by_place[firsts]]).query(wanted, p=np.inf)
    near = np.flatnonzero(distances <= tolerance)
    turns = repeats(found[near])
    fits = turns < counts[found[near]]
    traces = np.full(len(wanted), _NO_TRACE)
    traces[near[fits]] = by_place[firsts[found[near[fits]]] + turns[fits]]
    return traces


def _announce(matched: Array, wanted: Reals, present: Reals, tolerance: float) -> None:
    count = f"{matched.sum():,} of the {len(matched):,} picks match a trace, to {tolerance:.3g} m"
    if matched.all():
        log.info("%s", count)
        return
    stray = wanted[np.argmin(matched)]
    nearest = present[np.argmin(np.abs(present - stray).sum(axis=(1, 2)))]
    text = f"{count}; one that is left runs {_path(stray)}, and the nearest trace {_path(nearest)}"
    if not matched.any():
        raise InputError(f"{text}. Give the picks in the model's coordinates, with z down")
    log.warning("%s", text)


def _path(ends: Reals) -> str:
    axes = AXIS_NAMES[ends.shape[1]]
    source, receiver = (
        ", ".join(f"{axis} = {value:.10g}" for axis, value in zip(axes, end, strict=True))
        for end in ends
    )
    return f"from ({source}) to ({receiver})"
