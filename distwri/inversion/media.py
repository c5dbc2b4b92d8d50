"""What a job's model means for each equation that a job file can name."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.io.job import Job, state_grid
from distwri.io.model import squared_slowness, velocity_of
from distwri.physics.diffusion import Diffusion
from distwri.physics.five_point import FivePoint

log = logging.getLogger(__name__)

_FEWEST_POINTS = 2.0  # a wavelength; below this a grid cannot carry the wave at all
_GOOD_POINTS = {"five-point": 10.0}


@dataclass(frozen=True)
class Medium:
    variable: str
    units: str
    to_parameters: Callable[[Reals], Reals]  # from the model's values to the optimiser's m
    to_values: Callable[[Reals], Reals]
    equations: Callable[[Job], Sequence[FivePoint | Diffusion]]  # one for each frequency


def medium_of(job: Job) -> Medium:
    return _MEDIA[job.physics.equation]


def points_per_wavelength(job: Job) -> float:
    """At the highest frequency, for the slowest part of the model and the widest spacing."""
    slowest, frequency = job.model.values.min(), job.survey.frequencies.max()
    if job.physics.equation == "diffusion":
        slowest = np.sqrt(4 * np.pi * frequency * slowest)  # the speed of a diffusion wave
    return float(slowest / frequency / max(job.model.grid.spacing))


def _helmholtz_equations(job: Job) -> list[FivePoint]:
    if job.physics.scheme != "five-point":
        raise InputError(
            f'scheme = "{job.physics.scheme}", the default, is not available yet; '
            'set scheme = "five-point" under [physics]'
        )
    if job.physics.free_surface:
        raise InputError("free_surface = true is not available yet")
    _check_sampling(job, job.physics.scheme)
    return [FivePoint(job.model.grid, frequency) for frequency in job.survey.frequencies.tolist()]


def _diffusion_equations(job: Job) -> list[Diffusion]:
    if job.physics.free_surface:
        raise InputError("free_surface is for waves; diffusion has no flow across any boundary")
    _check_sampling(job, "five-point")
    return [Diffusion(state_grid(job), frequency) for frequency in job.survey.frequencies.tolist()]


def _check_sampling(job: Job, scheme: str) -> None:
    points, good = points_per_wavelength(job), _GOOD_POINTS[scheme]
    finding = (
        f"the grid has {points:.1f} points per wavelength at {job.survey.frequencies.max():g} Hz; "
        f"the {scheme} scheme needs {good:g} to be accurate, a spacing of "
        f"{max(job.model.grid.spacing) * points / good:.3g} m"
    )
    if points < _FEWEST_POINTS:
        raise InputError(f"{finding}. Refine the model, or choose lower `frequencies`")
    if points < good * (1 - 1e-9):
        log.warning("%s", finding)


_MEDIA = {
    "helmholtz": Medium("velocity", "m/s", squared_slowness, velocity_of, _helmholtz_equations),
    "diffusion": Medium("diffusivity", "m2/s", np.array, np.array, _diffusion_equations),
}
