"""The choices of `method = "auto"`: which traces count how much, and the schedule of stages.

Every length is a share of the wavelength or the cell, so nothing depends on a survey's scale.
"""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Array, Reals
from distwri.job.job import Job
from distwri.job.settings import Step

_MUTED_CELLS = 5  # nearer than this, a trace says more about the grid than about the medium
_POINTS_PER_WAVELENGTH = 8.0
_PENALTY, _TOTAL_VARIATION = 0.01, 0.02
# Blur in wavelengths, its stretch along a surface survey, and iterations.
_OPENING = ((0.18, 3.0, 15), (0.09, 2.5, 20))
_PASSES = ((0.08, 2.0, 25), (0.045, 2.0, 35))
_MOST_FREQUENCIES = 6  # in one pass


def resolved(job: Job) -> Job:
    """Fill in the choices that the job leaves open. Run as it is, the result gives the same run."""
    if job.inversion.method != "auto" or job.physics.equation != "helmholtz":
        return job
    if job.min_offset is None:
        muted = _MUTED_CELLS * max(job.model.grid.spacing)
        job = replace(job, min_offset=muted if np.median(job.survey.offsets) > muted else 0.0)
    physics, settings = job.physics, job.inversion
    if physics.points_per_wavelength is None:
        points = _POINTS_PER_WAVELENGTH if physics.scheme == "compact" else 0.0
        physics = physics.replace(points_per_wavelength=points)
    if settings.total_variation is None:
        settings = settings.replace(total_variation=_TOTAL_VARIATION)
    settings = settings.replace(schedule=settings.schedule or _schedule(job))
    return replace(job, physics=physics, inversion=settings)


def balancing_weights(job: Job, data: Array) -> Reals:
    """Undo geometric spreading, unless weights are given; then give each frequency unit norm."""
    weights = job.survey.weights
    if weights is None:
        offsets = np.maximum(job.survey.offsets, min(job.model.grid.spacing))
        weights = np.broadcast_to(offsets ** ((job.model.values.ndim - 1) / 2), data.shape)
    return weights / np.sqrt(np.nansum(abs(weights * data) ** 2, axis=(1, 2), keepdims=True))


def remoteness(job: Job) -> Reals:
    """Each node's distance from the nearest station: the data sees far nodes faintly."""
    nodes = np.stack(np.meshgrid(*job.model.grid.coordinates().values(), indexing="ij"), axis=-1)
    distances = KDTree(_stations(job)).query(nodes)[0] + max(job.model.grid.spacing)
    return distances / distances.max()


def _schedule(job: Job) -> list[Step]:
    """A smooth model by the penalty method, then the reduced one from low to high."""
    model, frequencies = job.model, np.sort(job.survey.frequencies).tolist()
    depths, speed = model.grid.in_cells(_stations(job))[:, 0], model.values.mean()
    on_surface = depths.max() < model.grid.shape[0] / 4

    def step(
        group: list[float], share: float, stretch: float, iterations: int, **method: float
    ) -> Step:
        across = share * speed / max(group)
        blur = [across] + [across * stretch if on_surface else across] * (model.values.ndim - 1)
        rounded = tuple(float(f"{length:.3g}") for length in blur)
        return Step(frequencies=tuple(group), blur=rounded, iterations=iterations, **method)

    given = [list(group) for group in job.inversion.stages or ()]
    opening = given[0] if given else frequencies[:1]
    steps = [step(opening, *settings, penalty=_PENALTY) for settings in _OPENING]
    stride = -(-len(frequencies) // _MOST_FREQUENCIES)
    for number, settings in enumerate(_PASSES):  # with many frequencies, each pass takes others
        chosen = sorted({*frequencies[number % stride :: stride], frequencies[-1]})
        groups = given or [list(pair) for pair in pairwise(chosen)] or [chosen]
        steps += [step(group, *settings) for group in groups]
    if not given and len(chosen) > 2:  # so that the result fits the low frequencies too
        steps.append(step(chosen, *_PASSES[-1]))
    return steps


def _stations(job: Job) -> Reals:
    survey = job.survey
    return np.vstack([survey.sources, survey.receivers.reshape(-1, survey.sources.shape[1])])


def choices_as_toml(job: Job) -> str:
    """What `resolved` chose, as the lines that make a job explicit."""
    job = resolved(job)
    lines = ["[survey]", f"min_offset = {job.min_offset}", ""]
    lines += ["[physics]", f"points_per_wavelength = {job.physics.points_per_wavelength}", ""]
    lines += [
        "[inversion]",
        'method = "auto"',
        f"total_variation = {job.inversion.total_variation}",
    ]
    lines += [f"scan = {json.dumps(job.inversion.scan)}", "schedule = ["]
    for step in job.inversion.schedule or ():
        keys = step.model_dump(exclude_none=True).items()
        lines.append(f"    {{{', '.join(f'{key} = {json.dumps(value)}' for key, value in keys)}}},")
    return "\n".join([*lines, "]", ""])
