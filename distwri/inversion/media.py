"""What a job's model means for each equation that a job file can name."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from distwri.arrays import Flags, Reals
from distwri.errors import InputError
from distwri.inversion.grids import grids_of
from distwri.inversion.instruments import is_directional, require_audible_stations
from distwri.inversion.units import check_scale
from distwri.job.job import Job, mutes_records, state_grid
from distwri.job.model import Model, squared_slowness, surface_of, velocity_of
from distwri.job.settings import other_unknowns
from distwri.physics.compact import Compact
from distwri.physics.diffusion import Diffusion
from distwri.physics.five_point import FivePoint
from distwri.physics.grid import Grid
from distwri.physics.layered_taps import REACH
from distwri.physics.material import FASTEST_WATER, Material, gardner_density
from distwri.physics.resampled import Resampled, resampling
from distwri.physics.varying import Varying

log = logging.getLogger(__name__)

_AIR_CONTRAST = 20.0  # of densities; rock under water has 3, and under air 2,000
FEWEST_POINTS = 2.0  # a wavelength; below this a grid cannot carry the wave at all
_GOOD_POINTS = {"compact": 5.0, "five-point": 10.0}
_RECORDED_SHARE = 0.88  # of those, which do beside the noise of a recording


@dataclass(frozen=True)
class Medium:
    variable: str
    units: str
    to_parameters: Callable[[Reals], Reals]  # from the model's values to the optimiser's m
    to_values: Callable[[Reals], Reals]
    equations: Callable[[Job, float], Sequence[Any]]  # one for each frequency, given the damping


def medium_of(job: Job) -> Medium:
    return _MEDIA[job.physics.equation]


def material_of(job: Job) -> Material:
    model, layers = job.model, ("velocity", *other_unknowns(job.inversion))
    unit = float(squared_slowness(model.values[~model.air]).mean())
    if model.follows_gardner:
        return Material(layers, unit, water=_water(model).ravel())
    return Material(layers, unit, 1.0 if model.density is None else np.ravel(model.density))


def points_per_wavelength(job: Job) -> float:
    """The fewest at any frequency, for the slowest part of the model and the widest spacing."""
    slowest, frequencies = job.model.values.min(), job.survey.frequencies
    if job.physics.equation == "diffusion":
        slowest = np.sqrt(4 * np.pi * frequencies * slowest)  # the speed of a diffusion wave
    return float(np.min(slowest / frequencies / [max(grid.spacing) for grid in grids_of(job)]))


def _helmholtz_equations(job: Job, damping: float) -> Sequence[Any]:
    model, survey, physics = job.model, job.survey, job.physics
    _require_sampling(job)
    if physics.scheme == "five-point":
        _refuse_compact_features(job, 'scheme = "five-point"')
        return [FivePoint(model.grid, each, damping) for each in survey.frequencies.tolist()]
    require_audible_stations(job)
    _refuse_air_as_density(job)
    stations = survey.stations
    return [
        _compact(job, stations, frequency, damping, grid)
        for frequency, grid in zip(survey.frequencies.tolist(), grids_of(job), strict=True)
    ]


def _compact(
    job: Job, stations: Reals, frequency: float, damping: float, grid: Grid
) -> Compact | Resampled | Varying:
    model, physics, material = job.model, job.physics, material_of(job)
    quality = None if "quality" in material.layers else model.quality
    water = _water(model)
    density: Any = gardner_density(model.values, water) if model.follows_gardner else model.density

    def on_grid(values: Reals | float) -> Reals:
        if grid is model.grid:
            return np.asarray(values)
        return (resampling(model.grid, grid) @ np.ravel(values)).reshape(grid.shape)

    equation = Compact.tuned(
        grid,
        frequency,
        on_grid(model.values),
        stations,
        physics.absorbing_cells,
        physics.free_surface,
        density=None if density is None else on_grid(density),
        quality=None if quality is None else 1 / on_grid(1 / quality),
        damping=damping,
        surface=surface_of(model),
        directional=is_directional(job),
        reference_frequency=physics.reference_frequency,
        local=bool(physics.local_stencil),
    )
    air = None if model.surface is None else model.air
    if model.follows_gardner or other_unknowns(job.inversion):
        return Varying(equation, model.grid, material, air)
    if grid is model.grid and air is None and not physics.local_stencil:
        return equation
    return Resampled(equation, model.grid, air)


def _refuse_air_as_density(job: Job) -> None:
    """The scheme cannot follow so large a jump, and the field beside it would be far off."""
    model = job.model
    if not isinstance(model.density, np.ndarray):
        return
    window = 2 * REACH + 1
    contrast = maximum_filter(model.density, window) / minimum_filter(model.density, window)
    largest = (model.grid.interpolation(job.survey.stations) @ contrast.ravel()).max()
    if largest > _AIR_CONTRAST:
        raise InputError(
            f"the density changes {largest:,.0f} times within {REACH} cells of a station; if that "
            "is air, give the ground's shape as `surface` under [model]"
        )


def _water(model: Model) -> Flags:
    return ~model.free & ~model.air & (model.values < FASTEST_WATER)


def check_water(model: Model) -> None:
    if (
        model.follows_gardner
        and model.surface is None
        and (model.values[0] < FASTEST_WATER).all()
        and not _water(model).any()
    ):
        log.warning(
            "the top of the model is as slow as water, but is free and so gets rock's density; "
            "if it is water, hold it with `fixed_above` or `mask`"
        )


def _diffusion_equations(job: Job, damping: float) -> list[Diffusion]:
    _refuse_compact_features(job, 'equation = "diffusion"')
    _require_sampling(job)
    return [Diffusion(state_grid(job), frequency) for frequency in job.survey.frequencies.tolist()]


def _refuse_compact_features(job: Job, choice: str) -> None:
    features = {
        "free_surface": job.physics.free_surface or None,
        "absorbing_cells": job.physics.absorbing_cells,
        "points_per_wavelength": job.physics.points_per_wavelength or None,
        "local_stencil": job.physics.local_stencil or None,
        "surface": job.model.surface,
        "receiver": None if job.survey.receiver == "pressure" else job.survey.receiver,
        "source_type": None if job.survey.source_type == "explosion" else job.survey.source_type,
        "density": job.model.density,
        "quality": job.model.quality,
        "reference_frequency": job.physics.reference_frequency,
        "unknowns": other_unknowns(job.inversion) or None,
    }
    for name, value in features.items():
        if value is not None:
            raise InputError(f"`{name}` needs the compact Helmholtz scheme, not {choice}")


def check_sampling(job: Job) -> None:
    """Refuse a grid that cannot carry the waves, and warn of one that is inaccurate."""
    _require_sampling(job)
    check_scale(job)
    good = _GOOD_POINTS[_scheme_of(job)] * (_RECORDED_SHARE if mutes_records(job) else 1.0)
    if points_per_wavelength(job) < good * (1 - 1e-9):
        log.warning("%s", _sampling_finding(job))


def _require_sampling(job: Job) -> None:
    if points_per_wavelength(job) < FEWEST_POINTS:
        raise InputError(
            f"{_sampling_finding(job)}. Refine the model, or choose lower `frequencies`"
        )


def _sampling_finding(job: Job) -> str:
    scheme = _scheme_of(job)
    points, good = points_per_wavelength(job), _GOOD_POINTS[scheme]
    spacing = max(grids_of(job)[job.survey.frequencies.argmax()].spacing)
    return (
        f"the grid has {points:.1f} points per wavelength at {job.survey.frequencies.max():g} Hz; "
        f"the {scheme} scheme needs {good:g} to be accurate, a spacing of "
        f"{spacing * points / good:.3g} m"
    )


def _scheme_of(job: Job) -> str:
    return job.physics.scheme if job.physics.equation == "helmholtz" else "five-point"


_MEDIA = {
    "helmholtz": Medium("velocity", "m/s", squared_slowness, velocity_of, _helmholtz_equations),
    "diffusion": Medium("diffusivity", "m2/s", np.array, np.array, _diffusion_equations),
}
