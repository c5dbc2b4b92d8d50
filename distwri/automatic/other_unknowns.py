"""How the automatic method brings in quality and density: after velocity, and with it."""

from collections.abc import Sequence

from distwri.job.job import Job
from distwri.job.settings import VELOCITY_ALONE, Step, other_unknowns, uses_amplitudes

_ITERATIONS = 30
_STAGES = 3


def joint_steps(job: Job, steps: Sequence[Step], misfit: str | None = None) -> list[Step]:
    """Those for all of the job's unknowns, which follow these for velocity alone."""
    settings = job.inversion
    if not other_unknowns(settings) or not uses_amplitudes(settings):
        return []
    keys = {"unknowns": settings.unknowns, "misfit": misfit, "iterations": _ITERATIONS}
    return [step.replace(**keys) for step in (list(steps[-2:]) * _STAGES)[-_STAGES:]]


def is_joint(step: Step) -> bool:
    return step.unknowns != VELOCITY_ALONE
