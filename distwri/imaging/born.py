"""The Born operator: from a reflectivity r to the weighted waves that it scatters once.

A reflector of strength r stands for a change of squared slowness m of

    δm = m (−∇²)(v³ r) / (2iω³).

The factor 1/iω makes an interface a peak, where δm has a step. The rest is cos² of the angle of
incidence, which keeps out the haze that waves leave along their paths.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter

from distwri.arrays import Array, Reals
from distwri.cluster.pool import Pool
from distwri.inversion.observed import Observed
from distwri.job.fourier import complex_frequencies
from distwri.media.waves import waves_of
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Stage
from distwri.objectives.block import Block
from distwri.objectives.jacobian import jacobian_product
from distwri.objectives.problem import Problem
from distwri.planning.request import Hessians, Needs

_CURVATURE = np.array([1, -16, 30, -16, 1]) / 12  # −∂², to fourth order


@dataclass(frozen=True, eq=False)
class Born:
    """At a few frequencies. Traces are (F, K, L), and models flat."""

    observed: Observed  # whose data and weights fit the sources, unless those are given
    weights: Reals  # of the scattered waves
    blur: Reals  # in cells along each axis: what is finer, no wave can have made
    pool: Pool

    def scattered(self, model: Reals, reflectivity: Reals) -> Array:
        layers = self.observed.medium.layers(model)
        change = np.zeros(layers.shape)
        change[0] = layers[0] * self._curvature(self._cubes(model) * reflectivity)
        parts = self._total(partial(_scattered, model, change.ravel()), whole_fields=True)
        traces = np.zeros(self.weights.shape, complex)
        values = [own for _, own in sorted(parts, key=itemgetter(0))]
        traces[~np.isnan(self.observed.data)] = np.concatenate(values)
        return self._factors * traces

    def images(self, models: Sequence[Reals], traces: Array, classes: Array | None = None) -> Reals:
        """The adjoint in each model, as (models, classes, *shape).

        Each trace goes to the class of its (K, L) number, or else all go to one.
        """
        medium, recorded = self.observed.medium, ~np.isnan(self.observed.data)
        classes = np.zeros(traces.shape[1:], np.int8) if classes is None else classes
        loads = dict(enumerate(np.where(recorded, self._factors.conj() * traces, np.nan)))
        single, count = medium.job.solver.precision != "double", classes.max() + 1
        call = partial(_back_projected, models, loads, classes, count, medium.grid.size, single)
        sums = self._total(call).reshape(len(models), count, *medium.grid.shape)
        return np.array(
            [
                [
                    self._cubes(model) * self._curvature(medium.layers(model)[0] * each)
                    for each in own
                ]
                for model, own in zip(models, sums, strict=True)
            ]
        )

    @property
    def _factors(self) -> Array:
        selection = self.observed.selection
        omega = 2 * np.pi * complex_frequencies(selection.frequencies, selection.damping)
        return self.weights / (2j * omega[:, None, None] ** 3)

    def _cubes(self, model: Reals) -> Reals:
        return waves_of(self.observed.medium, "migration").arrival_speeds(model) ** 3

    def _curvature(self, values: Reals) -> Reals:
        """−∇² after the blur. Both are between mirrors, so that this is its own transpose."""
        values, steps = (
            gaussian_filter(values, self.blur),
            enumerate(self.observed.medium.grid.spacing),
        )
        return np.sum([correlate1d(values, _CURVATURE / step**2, axis) for axis, step in steps], 0)

    def _total(self, call: Callable[[Block], Any], whole_fields: bool = False) -> Any:
        medium, sets = self.observed.medium, self.observed.experiments()
        is_double = whole_fields or medium.job.solver.precision == "double"
        solver = medium.job.solver.replace(
            precision="double" if is_double else "mixed", compression=0.0
        )
        needs = Needs(
            penalty=False, hessians=Hessians.ON_REQUEST if whole_fields else Hessians.NEVER
        )
        with closing(Evaluator(Problem(medium.start, sets, solver=solver), self.pool, needs)) as on:
            on.announces = False
            on.enter(Stage(tuple(range(len(sets))), math.inf))
            return on.total(call, shared=True)


def _scattered(model: Reals, change: Reals, block: Block) -> list[tuple[int, Array]]:
    with closing(block):
        return jacobian_product(model, change, block)


def _back_projected(
    models: Sequence[Reals],
    loads: Mapping[int, Array],
    classes: Array,
    count: int,
    nodes: int,
    single: bool,
    block: Block,
) -> Reals:
    """Of the first layer. A block has only the receivers that its own sources were heard at."""
    recorded = ~np.isnan(block.experiments.data)
    shots = slice(block.first_source, block.first_source + len(recorded))
    given = ~np.isnan(loads[block.group][shots])
    traces, own = np.zeros(recorded.shape, complex), np.zeros(recorded.shape, classes.dtype)
    traces[recorded], own[recorded] = loads[block.group][shots][given], classes[shots][given]
    parts = [np.where(own == number, traces, 0).T for number in range(count)]
    with closing(block):
        return np.array([block.back_projected(each, parts, single)[:, :nodes] for each in models])
