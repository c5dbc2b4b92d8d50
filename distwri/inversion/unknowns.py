"""Between a job's unknowns and the optimiser's model, which has one layer for each."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.inversion.media import material_of, medium_of
from distwri.job.job import Job
from distwri.job.model import limits_of

_LOWEST_QUALITY = 5.0  # below this a wave dies within two cycles
_LOSSLESS = 1e4  # a finite Q, so that every format can hold it
_DENSITY_RANGE = 3.0  # without bounds, it may be so many times its start, or that much less
_WIDEST_RANGE = 100.0  # likewise for the squared slowness, as in any positive problem


class Unknowns:
    """`physics/material.py` defines the layers. With velocity alone, there is no axis of layers."""

    def __init__(self, job: Job) -> None:
        self._model, self._medium, self._material = job.model, medium_of(job), material_of(job)
        self._moving = job.inversion.unknowns
        self.others = self._material.layers[1:]

    @property
    def units(self) -> dict[str, str]:
        """Of the others. A given density may be in any unit."""
        return {
            name: "kg/m3" if name == "density" and self._model.follows_gardner else ""
            for name in self.others
        }

    @cached_property
    def start(self) -> Reals:
        return self.model_of({self._medium.variable: self._model.values})

    @property
    def free(self) -> Flags:
        free = self._model.free
        if not self.others:
            return free
        return np.array([free & (name in self._moving) for name in self._material.layers])

    @property
    def node_bounds(self) -> Reals | None:
        """(2, *start's shape); None where the model's own two numbers say it all."""
        if self._model.node_bounds is None and not self.others:
            return None
        if (limits := limits_of(self._model)) is None:
            ends = self.start[0].min() / _WIDEST_RANGE, self.start[0].max() * _WIDEST_RANGE
            first = self._on_nodes(*ends)
        else:
            first = self._medium.to_parameters(self._on_nodes(*limits))
        layers = np.stack([first, *map(self._bounds_of, self.others)], axis=1)
        return np.sort(layers if self.others else first, axis=0)

    def model_of(self, values: Mapping[str, Reals]) -> Reals:
        """From values by name. Any of the others that is left out is at its start."""
        first, unit = self._medium.to_parameters(values[self._medium.variable]), self._material.unit
        layers = [first]
        if "quality" in self.others:
            layers.append(unit * (1 + 1 / values.get("quality", self._first_quality)))
        if "density" in self.others:
            base = self._material.base_density(first.ravel()).reshape(first.shape)
            layers.append(unit * values.get("density", base) / base)
        return np.array(layers) if self.others else first

    def widened(self, model: Reals) -> Reals:
        """A flat model with all the layers, from one that may have only the first."""
        return np.append(model, self.start.ravel()[len(model) :])

    def values_of(self, model: Reals) -> dict[str, Reals]:
        """By name. Converting back must neither move a fixed node nor cross a bound by rounding."""
        own, material, model = self._model, self._material, self.widened(model)
        shape, variable = own.grid.shape, self._medium.variable
        layers, starts = (each.reshape(-1, *shape) for each in (model, self.start))
        unmoved = dict(zip(material.layers, (layers == starts) | own.air, strict=True))
        first = self._medium.to_values(layers[0]).clip(*limits_of(own) or (0, np.inf))
        values = {variable: np.where(unmoved["velocity"], own.values, first)}
        if "quality" in self.others:
            with np.errstate(divide="ignore"):
                quality = (1 / material.loss(model).clip(0)).clip(*self._quality_bounds)
            start = self._first_quality
            values["quality"] = np.where(unmoved["quality"], start, quality.reshape(shape))
        if "density" in self.others:
            density = material.density(model).reshape(shape)
            within = density.clip(*own.density_bounds or (0, np.inf))
            values["density"] = np.where(own.free, within, density)
        return values

    @property
    def _first_quality(self) -> Reals:
        if self._model.quality is not None:
            return np.asarray(self._model.quality)
        return np.where(self._model.free, self._quality_bounds[1], _LOSSLESS)

    @property
    def _quality_bounds(self) -> tuple[float, float]:
        model = self._model
        if model.quality_bounds is not None:
            return model.quality_bounds[0], model.quality_bounds[1]
        given = np.asarray(_LOSSLESS if model.quality is None else model.quality)
        given = np.broadcast_to(given, model.grid.shape)[model.free]
        return given.min(initial=_LOWEST_QUALITY), given.max(initial=_LOSSLESS)

    def _bounds_of(self, name: str) -> Reals:
        model = self._model
        if name == "quality":
            shares = 1 + 1 / self._on_nodes(*self._quality_bounds)
        elif model.density_bounds is None:
            shares = self._on_nodes(1 / _DENSITY_RANGE, _DENSITY_RANGE)
        else:
            shares = self._on_nodes(*model.density_bounds) / np.asarray(model.density)
        return self._material.unit * shares

    def _on_nodes(self, *ends: Reals | float) -> Reals:
        return np.array([np.broadcast_to(end, self._model.grid.shape) for end in ends], float)
