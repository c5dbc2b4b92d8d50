"""The spacing and origin that a SEG-Y or SU model's headers give, where they can be believed."""

import math
import re
from pathlib import Path

import numpy as np
from segyio import TraceField

from distwri.arrays import Reals
from distwri.formats.kinds.segy.decoding import read_fields
from distwri.formats.kinds.segy.headers import factors_of
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.kinds.segy.standard import SHORT_RANGE
from distwri.formats.kinds.segy.text_header import own_lines
from distwri.formats.labelled import Axis
from distwri.formats.units import FOOT
from distwri.physics.grid import Grid

_COORDINATES = (  # (x, y), in the order in which they are tried
    (TraceField.CDP_X, TraceField.CDP_Y),
    (TraceField.SourceX, TraceField.SourceY),
    (TraceField.GroupX, TraceField.GroupY),
)
_UNEVEN = 0.1  # of a step, by which a trace may lie off a regular grid, as rounding leaves it
_MOST_ASPECT = 4.5  # of a cell; an interval that makes it flatter is a time, or a program's default
_NUMBER = r"-?\d{1,15}(?:\.\d+)?(?:e[-+]\d\d)?"


def grid_notes(grid: Grid) -> list[str]:
    """Lines for the text header, which holds the grid more exactly than any field."""
    return [
        f"axes {' '.join(grid.axes)}; nodes {' '.join(map(str, grid.shape))}",
        f"spacing in m: {' '.join(f'{step:.10g}' for step in grid.spacing)}",
        f"origin in m: {' '.join(f'{first:.12g}' for first in grid.origin)}",
    ]


def model_axes(path: Path, layout: FileLayout, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """One for each axis of `shape`, whose last runs along the traces."""
    if noted := _noted_axes(layout, shape):
        return noted
    others = (TraceField.SourceGroupScalar, TraceField.TRACE_SAMPLE_INTERVAL)
    raw = read_fields(path, layout, [*np.ravel(_COORDINATES), *others])
    unit, word = (FOOT, "ft") if layout.in_feet else (1.0, "")
    scale = unit * factors_of(raw[TraceField.SourceGroupScalar])
    for x, y in _COORDINATES:
        points = (scale * np.array([raw[x], raw[y]])).T.reshape(*shape[:-1], 2)
        if steps := _regular_steps(points):
            in_first_trace = raw[TraceField.TRACE_SAMPLE_INTERVAL][0] % SHORT_RANGE
            stated = layout.exact_interval or layout.interval or in_first_trace
            depth_step = _depth_step(unit * stated, steps[-1])
            return tuple(Axis(step=step, unit=word) for step in (*steps, depth_step))
    return (Axis(unit=word),) * len(shape)


def _noted_axes(layout: FileLayout, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """Those of a model that we exported, unless another program has cut it since."""
    lines = own_lines(layout.text)[1:4]
    if not lines or not lines[0].startswith("axes "):
        return ()
    nodes, steps, firsts = (
        np.roll([float(number) for number in re.findall(_NUMBER, line)], -1).tolist()
        for line in lines
    )
    if nodes != list(shape) or not len(nodes) == len(steps) == len(firsts):
        return ()
    return tuple(Axis(step=step, first=first) for step, first in zip(steps, firsts, strict=True))


def _regular_steps(points: Reals) -> list[float]:
    """The distance between neighbours along each axis of (..., 2) points, if they form a grid."""
    steps = []
    for axis, count in enumerate(points.shape[:-1]):
        lines = np.moveaxis(points, axis, 0)
        even = np.linspace(lines[0], lines[-1], count)
        step = float(np.linalg.norm(lines[-1] - lines[0], axis=-1).mean()) / max(count - 1, 1)
        if not step or np.abs(lines - even).max() > _UNEVEN * step:
            return []
        steps.append(step)
    return steps


def _depth_step(stated: float, across: float) -> float:
    """Programs write it in metres or in millimetres, so take whichever suits the traces' step."""
    likely = (step for step in (stated, 1e-3 * stated) if step <= _MOST_ASPECT * across)
    return next((float(step) for step in likely if across <= _MOST_ASPECT * step), math.nan)
