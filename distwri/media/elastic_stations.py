"""An elastic survey's stations: forces or explosions, into geophones."""

from typing import Any

import numpy as np

from distwri.arrays import Reals, Sparse
from distwri.errors import InputError
from distwri.job.job import Job
from distwri.job.model import burial_of
from distwri.job.survey import components_of
from distwri.media.instruments import real_stations
from distwri.physics.devices import Devices
from distwri.physics.elastic import ElasticEquation
from distwri.wording import listed

_ON_GROUND = 0.5  # cells
# The component of the field on which each kind acts; an explosion acts on the divergence.
_COMPONENTS = {"vertical": 0, "horizontal": 1, "crossline": 0, "explosion": None}
_DIRECTIONS = {
    "force": "vertical",
    "horizontal-force": "horizontal",
    "crossline-force": "crossline",
}


def is_antiplane(job: Job) -> bool:
    return "crossline" in components_of(job.survey)


def has_free_top(job: Job) -> bool:
    """Stations on the model's first row stand on the ground, whether the job says so or not."""
    is_given = job.physics.free_surface or job.model.surface is not None
    return is_given or bool(_on_ground(job, job.survey.stations).any())


def devices(job: Job) -> tuple[Devices, Devices]:
    """A is symmetric, so by reciprocity the two kinds simply change places."""
    survey = job.survey
    emitting, sensing = _source_kinds(job), components_of(survey).tolist()
    if survey.reciprocal:
        emitting, sensing = sensing[:1], emitting[:1]
    return (
        Devices.of(survey.sources, map(_COMPONENTS.get, emitting), _emit),
        Devices.of(survey.receivers, map(_COMPONENTS.get, sensing), ElasticEquation.receivers),
    )


def _emit(equation: ElasticEquation, points: Reals, along: int | None) -> Sparse:
    return equation.sources(points, along).T


def require_solid_stations(job: Job) -> None:
    survey, sources, receivers = job.survey, set(_source_kinds(job)), _receiver_kinds(job)
    if "pressure" in receivers:
        raise InputError(
            'equation = "elastic" takes geophones, since it cannot solve for water; set '
            'receiver = "vertical", "horizontal" or "crossline" under [survey]'
        )
    kinds = sources | set(receivers)
    if "crossline" in kinds and len(kinds) > 1:
        raise InputError(
            f"the survey has {described(job)}, but in 2-D crossline motion is a wave of its own; "
            'use receiver = "crossline" and source_type = "crossline-force" together, or neither'
        )
    if survey.reciprocal and max(len(sources), len(receivers)) > 1:
        raise InputError("`reciprocal` needs one `source_type`, and one kind of `receiver`")


def described(job: Job) -> str:
    sources = (
        "explosions" if kind == "explosion" else f"{kind} forces"
        for kind in dict.fromkeys(_source_kinds(job))
    )
    exchanged = ", exchanged by reciprocity" if job.survey.reciprocal else ""
    return f"{listed(sources)} into {listed(_receiver_kinds(job))} geophones{exchanged}"


def _receiver_kinds(job: Job) -> list[str]:
    return list(dict.fromkeys(components_of(job.survey).tolist()))


def _source_kinds(job: Job) -> list[str]:
    """For each real source: "explosion", or the direction of its force."""
    (sources, _), named = real_stations(job), job.survey.source_type
    if named is not None or is_antiplane(job):
        return [_DIRECTIONS.get(named or "crossline-force", "explosion")] * len(sources)
    return ["vertical" if struck else "explosion" for struck in _on_ground(job, sources)]


def _on_ground(job: Job, points: Reals) -> Any:
    return np.asarray(burial_of(job.model, points) < _ON_GROUND * job.model.grid.spacing[0])
