"""A survey's sources and receivers: explosions or forces, hydrophones or geophones."""

import logging
from functools import partial
from typing import Any

from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse
from distwri.errors import InputError
from distwri.job.instruments import RECEIVER_AXES, SOURCE_AXES
from distwri.job.job import Job
from distwri.job.model import surface_of
from distwri.job.survey import components_of
from distwri.physics.devices import Devices
from distwri.wording import counted

log = logging.getLogger(__name__)

_ON_LEVEL_SURFACE = 1e-6  # cells
_ON_GROUND = 0.01  # cells; a survey of the ground is no more exact than this


def is_directional(job: Job) -> bool:
    """Whether any station senses or pushes along an axis."""
    return any(axis is not None for axis in (*_receiver_axes(job), *_source_axes(job)))


def devices(job: Job) -> tuple[Devices, Devices]:
    """With `reciprocal`, the real receivers emit and the real sources listen."""
    survey, pushed = job.survey, _source_axes(job)
    sensed = [_axis_number(job, RECEIVER_AXES[kind]) for kind in components_of(survey)]
    emit = partial(_emit, exchanged=survey.reciprocal, into_geophones=None not in sensed)
    if survey.reciprocal:
        if len(set(pushed)) > 1:
            raise InputError(
                "with `reciprocal`, all sources must be of one kind; set `source_type`"
            )
        pushed, sensed = sensed[:1], pushed[:1]
    sense = partial(_sense, exchanged=survey.reciprocal)
    return Devices.of(survey.sources, pushed, emit), Devices.of(survey.receivers, sensed, sense)


def require_audible_stations(job: Job) -> None:
    """Refuse those that the free surface silences, and kinds that cannot share a survey."""
    (sources, receivers), sensed = real_stations(job), _receiver_axes(job)
    if len(sensed) > 1 and (None in sensed or job.survey.reciprocal):
        raise InputError(
            "acoustic waves take geophones along several axes together, but not beside pressure "
            "receivers, nor with `reciprocal`; keep one kind with `receiver` under [survey]"
        )
    if None in sensed and _on_surface(job, receivers).any():
        raise InputError(
            f"receivers lie on the free surface{_where(job)}, where the pressure is zero; give "
            'them their true depths, or for geophones set receiver = "vertical" under [survey]'
        )
    explosions = [axis is None for axis in _source_axes(job)]
    if (_on_surface(job, sources) & explosions).any():
        raise InputError(
            f"sources lie on the free surface{_where(job)}, where the pressure is zero; give them "
            'their true depths, or for a hammer set source_type = "force" under [survey]'
        )


def announce_instruments(job: Job) -> None:
    if job.survey.source_type is None and (forces := _source_axes(job).count(0)):
        log.info("%s on the surface will be vertical forces", counted(forces, "source"))


def describe_instruments(job: Job) -> str:
    """The kinds of the real sources and receivers, in words."""
    axes, pushed = job.model.grid.axes, dict.fromkeys(_source_axes(job))
    along = {axes.index(axis): kind for kind, axis in RECEIVER_AXES.items() if axis in axes}
    sources = ["explosions" if axis is None else f"{along[axis]} forces" for axis in pushed]
    receivers = " and ".join(
        "pressure receivers" if axis is None else f"{along[axis]} geophones"
        for axis in _receiver_axes(job)
    )
    exchanged = ", exchanged by reciprocity" if job.survey.reciprocal else ""
    return f"{' and '.join(sources)} into {receivers}{exchanged}"


def _emit(
    equation: Any, points: Reals, along: int | None, exchanged: bool, into_geophones: bool
) -> Sparse:
    stations = equation.stations
    rows = stations.sources(points, along).T
    if exchanged and along is None:  # only a hydrophone has no factor 1/ρ
        rows = sparse.diags_array(1 / stations.buoyancy_at(points)) @ rows
    # A geophone records v = ∇p/(iωρ). The factor goes to the sources, so that P stays real.
    return rows * stations.velocity_factor if into_geophones else rows


def _sense(equation: Any, points: Reals, along: int | None, exchanged: bool) -> Sparse:
    rows = equation.stations.receivers(points, along)
    if exchanged and along is None:
        return sparse.diags_array(equation.stations.buoyancy_at(points)) @ rows
    return rows


def real_stations(job: Job) -> tuple[Reals, Reals]:
    """Where the sources and the receivers stood in the field."""
    survey = job.survey
    listed = survey.sources, survey.receivers.reshape(-1, survey.sources.shape[1])
    return (listed[1], listed[0]) if survey.reciprocal else listed


def _receiver_axes(job: Job) -> list[int | None]:
    """Each once."""
    kinds = dict.fromkeys(components_of(job.survey))
    return [_axis_number(job, RECEIVER_AXES[kind]) for kind in kinds]


def _source_axes(job: Job) -> list[int | None]:
    """For each real source. On land, one on the surface is a force unless the survey says not."""
    sources, _ = real_stations(job)
    if job.survey.source_type is not None:
        return [_axis_number(job, SOURCE_AXES[job.survey.source_type])] * len(sources)
    on_land = job.model.surface is not None or _receiver_axes(job) != [None]
    return [0 if on_land and struck else None for struck in _on_surface(job, sources)]


def _axis_number(job: Job, name: str | None) -> int | None:
    axes = job.model.grid.axes
    if name is not None and name not in axes:
        raise InputError(
            f"a model with the axes ({', '.join(axes)}) has no motion along {name}; choose another "
            "`receiver` or `source_type` under [survey]"
        )
    return None if name is None else axes.index(name)


def _on_surface(job: Job, points: Reals) -> Flags:
    grid = job.model.grid
    if (surface := surface_of(job.model)) is not None:
        return surface.burial(points) < _ON_GROUND * grid.spacing[0]
    return (grid.in_cells(points)[:, 0] < _ON_LEVEL_SURFACE) & job.physics.free_surface


def _where(job: Job) -> str:
    return f", at z = {job.model.grid.origin[0]:g} m" if job.model.surface is None else ""
