"""The automatic method's choices, as the lines that make a job explicit."""

import json
import tomllib
from dataclasses import replace

from distwri.automatic.attempts import Kind, Result
from distwri.job.job import Job, fits_muted_records

# Those of [inversion], in the order in which they are written, where they are set.
_KEYS = (
    "method",
    "total_variation",
    "misfit",
    "gains",
    "edit",
    "held_out",
    "set_aside",
    "first_arrivals",
    "scan",
)


def job_leading_to(job: Job, result: Result) -> Job:
    """The outlined job with the stages that led to a result, each as long as it was kept."""
    lineage, planned = result.lineage(), job.inversion.schedule or ()
    kept = {each.attempt.kind for each in lineage if each.outcome.steps}
    schedule = [
        each.attempt.step.replace(iterations=each.outcome.steps)
        for each in lineage
        if each.attempt.kind in (Kind.OPENING, Kind.WAVEFORMS)
    ]
    settings = job.inversion.replace(
        schedule=schedule or [step.replace(iterations=0) for step in planned[:1]],
        first_arrivals=job.inversion.first_arrivals and Kind.FIRST_ARRIVALS in kept,
    )
    return replace(job, inversion=settings, source=result.attempt.source)


def choices_as_toml(job: Job) -> str:
    settings = job.inversion.stored()
    if job.inversion.set_aside is not None:  # else see `Dataset.asked_for`
        job = _with_near_field_in_steps(job)
    lines = ["[survey]"] + ([] if job.min_offset is None else [f"min_offset = {job.min_offset}"])
    if job.inversion.held_out is not None:
        lines.append(f'source = "{job.source}"')
    lines += ["", "[physics]", f"points_per_wavelength = {job.physics.points_per_wavelength}"]
    if job.physics.lateral_points:
        lines.append(f"lateral_points = {job.physics.lateral_points}")
    if job.physics.local_stencil:
        lines.append("local_stencil = true")
    if job.solver.precision == "mixed":
        lines += ["", "[solver]", 'precision = "mixed"']
    lines += ["", "[inversion]"]
    lines += [f"{k} = {json.dumps(settings[k])}" for k in _KEYS if settings.get(k) is not None]
    if any(step.extends for step in job.inversion.schedule or ()):
        lines.append(f"iterations = {job.inversion.iterations}")
    lines.append("schedule = [")
    for step in job.inversion.schedule or ():
        keys = step.model_dump(exclude_none=True).items()
        lines.append(f"    {{{', '.join(f'{key} = {json.dumps(value)}' for key, value in keys)}}},")
    return "\n".join([*lines, "]", ""])


def with_choices(job: Job, choices: str) -> Job:
    """The job with a run's stored choices in it; a named method has none."""
    if not choices:
        return job
    tables = tomllib.loads(choices)
    return replace(
        job,
        physics=job.physics.replace(**tables["physics"]),
        solver=job.solver.replace(**tables.get("solver", {})),
        inversion=job.inversion.replace(**tables["inversion"]),
        **tables["survey"],
    )


def _with_near_field_in_steps(job: Job) -> Job:
    """The `min_offset` that was chosen is for waveforms. The job's own would cost picks too."""
    if not (job.min_offset and job.inversion.schedule and fits_muted_records(job)):
        return job
    schedule = [
        step.replace(min_offset=job.min_offset) if step.min_offset is None else step
        for step in job.inversion.schedule
    ]
    return replace(job, min_offset=None, inversion=job.inversion.replace(schedule=schedule))
