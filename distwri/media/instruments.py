"""A survey's sources and receivers as matrices: explosions or forces, hydrophones or geophones."""

import logging
from collections.abc import Callable

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse
from distwri.errors import InputError
from distwri.job.instruments import RECEIVER_AXES, SOURCE_AXES
from distwri.job.job import Job
from distwri.job.model import surface_of
from distwri.job.survey import components_of
from distwri.physics.stations import Stations
from distwri.records.traces import Traces
from distwri.wording import counted

log = logging.getLogger(__name__)

_ON_LEVEL_SURFACE = 1e-6  # cells
_ON_GROUND = 0.01  # cells; a survey of the ground is no more exact than this


def is_directional(job: Job) -> bool:
    """Whether any station senses or pushes along an axis."""
    return any(axis is not None for axis in (*_receiver_axes(job), *_source_axes(job)))


def station_matrices(job: Job, traces: Traces, stations: Stations) -> tuple[Sparse, Sparse]:
    """Return the (N, K) sources, and the (sensors, N) sampling."""
    if job.survey.reciprocal:
        sources, sampling = _exchanged(job, stations, traces.sensor_places)
    else:
        sensed = [_axis_number(job, RECEIVER_AXES[kind]) for kind in traces.sensor_kinds]
        sampling = by_axis(stations.receivers, traces.sensor_places, sensed)
        sources = by_axis(
            lambda *where: stations.sources(*where).T, job.survey.sources, _source_axes(job)
        ).T
    if None in _receiver_axes(job):
        return sources, sampling
    # A geophone records v = ∇p/(iωρ). The factor goes to the sources, so that P stays real.
    return sources * stations.velocity_factor, sampling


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


def by_axis(
    rows_of: Callable[[Reals, int | None], Sparse], points: Reals, axes: list[int | None]
) -> Sparse:
    """One row for each point, which acts along its own axis."""
    groups = {axis: np.flatnonzero([own == axis for own in axes]) for axis in dict.fromkeys(axes)}
    rows = sparse.vstack([rows_of(points[own], axis) for axis, own in groups.items()], format="csr")
    return rows[np.argsort(np.concatenate(list(groups.values())))]


def _exchanged(job: Job, stations: Stations, shots: Reals) -> tuple[Sparse, Sparse]:
    """The real receivers emit, and the real `shots` listen. Only a hydrophone has no factor 1/ρ."""
    nodes, (sensed,) = job.survey.sources, _receiver_axes(job)
    sources = stations.sources(nodes, sensed)
    if sensed is None:
        sources = sources @ sparse.diags_array(1 / stations.buoyancy_at(nodes))
    axes = set(_source_axes(job))
    if len(axes) > 1:
        raise InputError("with `reciprocal`, all sources must be of one kind; set `source_type`")
    sampling = stations.receivers(shots, pushed := axes.pop())
    if pushed is None:
        sampling = sparse.diags_array(stations.buoyancy_at(shots)) @ sampling
    return sources, sampling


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
        raise InputError(f"a model with the axes ({', '.join(axes)}) has no motion along {name}")
    return None if name is None else axes.index(name)


def _on_surface(job: Job, points: Reals) -> Flags:
    grid = job.model.grid
    if (surface := surface_of(job.model)) is not None:
        return surface.burial(points) < _ON_GROUND * grid.spacing[0]
    return (grid.in_cells(points)[:, 0] < _ON_LEVEL_SURFACE) & job.physics.free_surface


def _where(job: Job) -> str:
    return f", at z = {job.model.grid.origin[0]:g} m" if job.model.surface is None else ""
