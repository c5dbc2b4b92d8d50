"""The keys that a job sets, and that its method has no use for."""

import logging
from collections.abc import Iterable

from distwri.job.job import Job
from distwri.job.settings import Inversion, Physics, Solver, Table, is_automatic
from distwri.job.survey import has_only_picks
from distwri.wording import listed

log = logging.getLogger(__name__)

_OF_NAMED_METHODS = ("optimizer", "penalty", "cg_tolerance", "precondition")
_OF_PICKS_ALONE = {"method", "iterations", "held_out", "set_aside", "first_arrivals", "unknowns"}
PICKS_ALONE = "picks alone need no waveforms"


def warn_of_unused_keys(job: Job) -> None:
    settings, model = job.inversion, job.model
    is_isotropic = model.epsilon is None and model.delta is None
    if model.tilt is not None and is_isotropic and "anisotropy" not in settings.unknowns:
        warn_unused(["tilt"], 'give `epsilon` or `delta`, or add "anisotropy" to `unknowns`')
    if has_only_picks(job.survey):
        keys = [
            *(key for key in ("density", "quality") if getattr(model, key) is not None),
            *(["source"] if job.source == "estimate" else []),
            *(key for key in ("band", "element_width", "element_facing") if getattr(job, key)),
            *changed(job.physics, Physics.model_fields.keys() - {"equation", "free_surface"}),
            *changed(settings, Inversion.model_fields.keys() - _OF_PICKS_ALONE),
            *changed(job.solver, Solver.model_fields),
        ]
        warn_unused(keys, PICKS_ALONE)
    elif is_automatic(settings):
        reason = 'method = "auto" chooses for itself. Name a method, or give a `schedule`'
        warn_unused(changed(settings, _OF_NAMED_METHODS), reason)
        if settings.schedule:
            warn_unused(changed(settings, ["stages"]), "the `schedule` has its own frequencies")
    else:
        warn_unused(changed(settings, ["scan"]), 'only method = "auto" scans')


def changed(table: Table, keys: Iterable[str]) -> list[str]:
    """Those of the keys that are not at their defaults, in the table's order."""
    return [key for key in table.model_dump(exclude_defaults=True) if key in set(keys)]


def warn_unused(keys: list[str], reason: str) -> None:
    if keys:
        names, verb = listed(f"`{key}`" for key in keys), "has" if len(keys) == 1 else "have"
        log.warning("%s %s no effect: %s", names, verb, reason)
