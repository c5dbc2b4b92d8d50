"""Acoustic waves: the Helmholtz equation, with loss and density."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.job import Job
from distwri.job.model import Model, anisotropy_of, surface_of, tilt_of, water_of
from distwri.job.settings import USUAL_UNKNOWNS
from distwri.media import instruments
from distwri.media.acoustic_recipes import RECIPES
from distwri.media.further import further_parameters, map_of, unit_of
from distwri.media.thomsen import THOMSEN, finds_anisotropy, holds_delta, thomsen_parameters
from distwri.media.unknown import Unknown
from distwri.media.waves import Waves
from distwri.physics.anisotropic import Anisotropic
from distwri.physics.compact import Compact
from distwri.physics.devices import Devices
from distwri.physics.five_point import FivePoint
from distwri.physics.grid import Grid
from distwri.physics.layered_taps import REACH
from distwri.physics.maps import FASTEST_WATER, Affine, Fixed, Gardner, Map, gardner_density
from distwri.physics.resampling import resampling
from distwri.physics.varying import Varying

log = logging.getLogger(__name__)

_AIR_CONTRAST = 20.0  # of densities; rock under water has 3, and under air 2,000


class Acoustic(Waves):
    recipes = RECIPES

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if self.job.physics.scheme == "compact":
            self.scheme, self.good_points, self.has_own_grids = "compact", 5.0, True

    def further_parameters(self) -> list[Unknown]:
        unit = unit_of(self.job.model)
        return further_parameters(self.job, unit) + thomsen_parameters(self.job, unit)

    @property
    def moving_names(self) -> Sequence[str]:
        names = super().moving_names
        if "anisotropy" not in names:
            return names
        return [*names, "epsilon", *([] if holds_delta(self.job) else ["delta"])]

    def equation(self, frequency: float, damping: float, grid: Grid) -> Any:
        if not self.has_own_grids:
            return FivePoint(self.grid, frequency, damping)
        model, layers = self.job.model, len(self.parameters)
        inner, slowness = self._compact(frequency, damping, grid), Affine(0, layers)
        air = None if model.surface is None else model.air
        loss, density = (map_of(name, self.parameters) for name in ("quality", "density"))
        if model.follows_gardner and not density:
            density = Gardner(slowness, water_of(model).ravel())
        is_plain = grid is self.grid and air is None and not self.job.physics.local_stencil
        may_crop = self.job.survey.receivers.ndim == 3
        isotropic = Varying(inner, self.grid, air, slowness, loss, density)
        if thomsen := self._thomsen_maps():
            return Anisotropic.of(isotropic, *thomsen, tilt_of(model), model.values)
        return inner if is_plain and not (loss or density or may_crop) else isotropic

    def devices(self) -> tuple[Devices, Devices]:
        """The five-point scheme has only pressure."""
        return instruments.devices(self.job) if self.has_own_grids else super().devices()

    def instruments(self) -> str:
        return instruments.describe_instruments(self.job)

    def require(self) -> None:
        if not self.has_own_grids:
            refuse_compact_features(self.job, 'scheme = "five-point"')
        super().require()
        if self.job.physics.free_bottom:
            raise InputError('`free_bottom` needs equation = "elastic"')
        if self.has_own_grids:
            instruments.require_audible_stations(self.job)
            _refuse_air_as_density(self.job)

    def announce(self, frequencies: Sequence[float]) -> None:
        super().announce(frequencies)
        _check_water(self.job.model)
        instruments.announce_instruments(self.job)
        if finds_anisotropy(self.job) and holds_delta(self.job):
            log.warning(
                "data from the surface cannot tell δ from depth, so δ is held at its start and "
                "only ε is found; `wells` would decide it"
            )

    def _thomsen_maps(self) -> tuple[Map, Map] | None:
        epsilon, delta = (map_of(name, self.parameters) for name in THOMSEN)
        if epsilon and delta:
            return epsilon, delta
        given = anisotropy_of(self.job.model)
        return None if given is None else (Fixed(given.epsilon.ravel()), Fixed(given.delta.ravel()))

    def _compact(self, frequency: float, damping: float, grid: Grid) -> Compact:
        model, physics = self.job.model, self.job.physics
        quality, density = None if "quality" in self.names else model.quality, self._density

        def on_grid(values: Reals | float) -> Reals:
            if grid is self.grid:
                return np.asarray(values)
            return (resampling(self.grid, grid) @ np.ravel(values)).reshape(grid.shape)

        return Compact.tuned(
            grid,
            frequency,
            on_grid(model.values),
            self.job.survey.stations,
            physics.absorbing_cells,
            physics.free_surface,
            density=None if density is None else on_grid(density),
            quality=None if quality is None else 1 / on_grid(1 / quality),
            damping=damping,
            surface=surface_of(model),
            directional=instruments.is_directional(self.job),
            reference_frequency=physics.reference_frequency,
            local=bool(physics.local_stencil),
        )

    @cached_property
    def _density(self) -> Any:
        """The start's."""
        model = self.job.model
        if model.follows_gardner:
            return gardner_density(model.values, water_of(model))
        return model.density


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


def _check_water(model: Model) -> None:
    if (
        model.follows_gardner
        and model.surface is None
        and (model.values[0] < FASTEST_WATER).all()
        and not water_of(model).any()
    ):
        log.warning(
            "the top of the model is as slow as water, but is free and so gets rock's density; "
            "if it is water, hold it with `fixed_above` or `mask`"
        )


def refuse_compact_features(job: Job, choice: str) -> None:
    features = {
        "free_surface": job.physics.free_surface or None,
        "absorbing_cells": job.physics.absorbing_cells,
        "points_per_wavelength": job.physics.points_per_wavelength or None,
        "lateral_points": job.physics.lateral_points,
        "local_stencil": job.physics.local_stencil or None,
        "surface": job.model.surface,
        "receiver": None if job.survey.receiver == "pressure" else job.survey.receiver,
        "source_type": None if job.survey.source_type == "explosion" else job.survey.source_type,
        "density": job.model.density,
        "quality": job.model.quality,
        "reference_frequency": job.physics.reference_frequency,
        "unknowns": job.inversion.unknowns != USUAL_UNKNOWNS or None,
    }
    for name, value in features.items():
        if value is not None:
            raise InputError(f"`{name}` needs the compact Helmholtz scheme, not {choice}")
