"""How the automatic method brings in quality and density: after velocity, and with it."""

from collections.abc import Sequence

from distwri.job.job import Job
from distwri.job.settings import VELOCITY_ALONE, Step, other_unknowns, uses_amplitudes

_ITERATIONS = 30


def joint_steps(job: Job, steps: Sequence[Step], misfit: str | None = None) -> list[Step]:
    """Three stages for all of the job's unknowns, to follow `steps` for velocity alone.

    They repeat the last of those steps, the one before it, and the last again.
    """
    settings = job.inversion
    if not other_unknowns(settings) or not uses_amplitudes(settings):
        return []
    keys = {"unknowns": settings.unknowns, "misfit": misfit, "iterations": _ITERATIONS}
    before, last = steps[-2:]
    return [step.replace(**keys) for step in (last, before, last)]


def is_joint(step: Step) -> bool:
    return step.unknowns != VELOCITY_ALONE
