"""Settle where each trace's source and receiver stood: by the headers, a table, and the ground."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.geometry.matching import SIDES, TraceLabels, look_up_positions
from distwri.formats.options import ReadingOptions
from distwri.formats.remote import AnyPath
from distwri.formats.shots.line import project
from distwri.formats.shots.trace_list import TraceList
from distwri.job.frame import Line
from distwri.job.misread import look_like_degrees
from distwri.physics.surface import Surface

log = logging.getLogger(__name__)

_DECIMALS = 9  # of metres; stations in one place must stay equal after a subtraction


def placed(
    traces: TraceList,
    paths: Sequence[AnyPath],
    options: ReadingOptions,
    dimensions: int,
    surface: Surface | None,
) -> tuple[TraceList, Line | None]:
    """The traces in the model's axes, and any line of a 2-D survey on the map.

    The given positions are overwritten.
    """
    points = {side: getattr(traces, f"{side}s") for side in SIDES}
    depths = {side: getattr(traces, f"{side}_depths") for side in SIDES}
    has_elevations = any((points[side][:, 0] != depths[side]).any() for side in SIDES)
    given: dict[str, dict[str, Reals]] = {side: {} for side in SIDES}
    if options.geometry is not None:
        labels = TraceLabels(paths, traces.files, traces.shots, traces.numbers)
        given = look_up_positions(options, labels)
    if dimensions == 2 and all("x" in each and "y" not in each for each in given.values()):
        for side in SIDES:  # the table measures x along the line, whatever the headers' map says
            points[side][:, 1] = 0
    burials = {}
    for side in SIDES:
        stated = getattr(options, f"{side}_depth")
        depth = _apply(points[side], depths[side], given[side], stated)
        on_its_own_level = given[side].keys() & {"z", "ground"}
        if not on_its_own_level and (stated is not None or not has_elevations):
            burials[side] = depth
    _require_positions(points, traces, paths, bool(given["receiver"]))
    if options.coordinate_scale is None:
        _require_no_degrees(points)
    line = None
    if dimensions == 2:
        along, line = project(points["source"], points["receiver"], options.line)
        points = dict(zip(SIDES, along, strict=True))
    if surface is not None:
        for side, depth in burials.items():
            points[side] = draped(points[side], depth, surface, side)
    else:
        for side, other in (SIDES, SIDES[::-1]):
            forgotten = side in burials and getattr(options, f"{side}_depth") is None
            if forgotten and "ground" in given[other]:
                log.warning("the %ss have elevations, but the %ss none; add them", other, side)
    return replace(traces, sources=points["source"], receivers=points["receiver"]), line


def draped(points: Reals, depths: Reals | float, surface: Surface, side: str) -> Reals:
    """Move (..., axes) points up or down to their depths below the ground."""
    moved = points.copy()
    moved[..., 0] = surface.depth_at(points[..., 1:]) + depths
    least, most = np.min(depths), np.max(depths)
    below = f"{least:g} m below" if least == most else f"{least:g} to {most:g} m below"
    log.info(
        "the %ss take their elevations from the model's surface, and lie %s it",
        side,
        below if np.any(depths) else "on",
    )
    return moved


def _apply(points: Reals, depths: Reals, given: dict[str, Reals], stated: float | None) -> Reals:
    """Change (z, y, x) points to what a table and a depth key give. Return their depths."""
    for axis, name in enumerate("zyx"):
        if name in given:
            points[:, axis] = given[name]
    if stated is not None:
        depths = np.full(len(points), stated)
        points[:, 0] = given.get("ground", 0.0) + depths
    elif given.keys() & {"ground", "depth"}:
        ground = given.get("ground", np.round(points[:, 0] - depths, _DECIMALS))
        depths = given.get("depth", depths)
        points[:, 0] = ground + depths
    return depths


def _require_no_degrees(points: dict[str, Reals]) -> None:
    ends = [end(points[side][:, 1:], axis=0) for side in SIDES for end in (np.min, np.max)]
    if look_like_degrees(np.array(ends)):
        y, x = ends[0]
        raise InputError(
            f"the stations lie close around x = {x:.7g}, y = {y:.7g}, which looks like degrees of "
            "longitude and latitude; give metres, such as UTM's, in a `geometry` table. If they "
            "are metres, set `coordinate_scale`, or count them from a point nearby"
        )


def _require_positions(
    points: dict[str, Reals], traces: TraceList, paths: Sequence[AnyPath], tabled_receivers: bool
) -> None:
    for side in SIDES:
        if (unknown := np.isnan(points[side]).any(axis=1)).any():
            first = np.argmax(unknown)
            raise InputError(
                f"{paths[traces.files[first]]}: its headers give no {side} position for channel "
                f"{traces.numbers[first]}; give {side}_x in a `geometry` table"
            )
    counts = np.bincount(traces.files)
    located = {side: np.bincount(traces.files, points[side].any(axis=1)) > 0 for side in SIDES}
    blank = (counts > 0) & ~located["receiver"] & ((counts > 1) | ~located["source"])
    if blank.any() and not tabled_receivers:
        raise InputError(
            f"{paths[int(blank.argmax())]}: its trace headers hold no receiver coordinates; give "
            'them in a `geometry` table, or name other `headers`, such as {receiver_x = "offset"}'
        )
    if tabled_receivers and not points["source"][:, 1:].any() and np.ptp(traces.shots):
        log.warning("all shots lie at x = 0; if they did not, give source_x in `geometry`")
