"""The wave equation stepped through time, as one block lower triangular system."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.errors import InputError
from distwri.physics.five_point import absorbing_stencil
from distwri.physics.grid import Grid
from distwri.solvers.sparsity import Sparsity

# Weights on the time levels n + 1, n and n − 1.
_ACCELERATION, _VELOCITY = np.array([1.0, -2.0, 1.0]), np.array([0.5, 0.0, -0.5])
_STABLE_PRODUCT = 1e6 * (1 - 1e-12)  # m v² is 10⁶ at the limit, less some room for round-off


@dataclass(frozen=True)
class TimeStepping:
    """a m ∂²u/∂t² + b √m ∂u/∂t + DᵀD u = q by central differences, starting from rest.

    m is in s²/km², and a, b and D are those of the five-point scheme. The state holds the whole
    grid at each of `times`, one time after the other. It suits 1-D and small 2-D grids.
    """

    grid: Grid
    time_step: float  # s
    steps: int

    def __post_init__(self) -> None:
        if not self.time_step > 0 or self.steps < 3:
            raise InputError("time stepping needs a positive time step and at least 3 steps")

    @property
    def times(self) -> Array:
        return self.time_step * np.arange(1, self.steps + 1)

    @property
    def fastest(self) -> float:
        """The highest velocity, in m/s, at which the scheme is sure to be stable."""
        # A boundary node has half the mass, and on one axis half the neighbours.
        rates = [step**-2 for step in self.grid.spacing]
        return 1 / (self.time_step * math.sqrt(2 * sum(rates) - min(rates)))

    @property
    def sparsity(self) -> Sparsity:
        shape = (self.steps, *self.grid.shape)
        return Sparsity(shape, 2 * len(shape) + 1, on_grid=False, time_stepped=True)

    def receivers(self, points: Reals) -> Sparse:
        """Return P. A source's data is then its (times, points) record, flattened."""
        return sparse.kron(
            sparse.eye_array(self.steps), self.grid.interpolation(points), format="csr"
        )

    def sources(self, points: Reals, wavelet: Reals) -> Sparse:
        """Return point sources, one a column, for a wavelet that is sampled at `times`."""
        if np.shape(wavelet) != (self.steps,):
            raise InputError(f"the wavelet needs {self.steps} samples, not {np.shape(wavelet)}")
        one_step_earlier = np.append(0.0, wavelet[:-1])[:, None]  # each row is centred there
        weights = self.grid.interpolation(points).T / self.grid.cell_volume
        return sparse.kron(one_step_earlier, weights, format="csc")

    def matrix(self, model: Reals) -> Sparse:
        stable = model.min() * self.fastest**2 >= _STABLE_PRODUCT
        if not stable:
            raise InputError(
                f"time stepping is unstable above {self.fastest:.0f} m/s, which the model passes; "
                "shorten the time step, or set bounds"
            )
        rows, columns, _ = self._places
        local = sparse.csr_array((self._values(model, np.sqrt(model)), (rows, columns)))
        _, _, stiffness = self._stencil
        return local + sparse.kron(sparse.eye_array(self.steps, k=-1), stiffness, format="csr")

    def derivative(self, model: Reals) -> sparse.coo_array:
        return self._tensor(self._values(np.ones_like(model), 0.5 / np.sqrt(model)))

    def second_derivative(self, model: Reals, direction: Reals) -> sparse.coo_array:
        return self._tensor(self._values(np.zeros_like(model), -0.25 * direction / model**1.5))

    @cached_property
    def _stencil(self) -> tuple[Reals, Reals, Sparse]:
        return absorbing_stencil(self.grid)

    @cached_property
    def _lags(self) -> tuple[Array, ...]:
        """Each pair of a time level and how far back it looks."""
        return np.nonzero(np.arange(self.steps)[:, None] >= np.arange(3))

    @cached_property
    def _places(self) -> tuple[Array, ...]:
        """The row, column and parameter of each entry that depends on the model."""
        (levels, lags), size = self._lags, self.grid.size
        blocks = levels, levels - lags, np.zeros_like(levels)
        return tuple((size * block[:, None] + np.arange(size)).ravel() for block in blocks)

    def _values(self, inertia: Reals, friction: Reals) -> Reals:
        """Those entries, with `inertia` in the place of m and `friction` in that of √m."""
        (mass, absorption, _), lags = self._stencil, self._lags[1]
        step = 1e3 * self.time_step  # in ms, as √m is in ms/m
        accelerating = np.outer(_ACCELERATION[lags], mass * inertia) / step**2
        return (accelerating + np.outer(_VELOCITY[lags], absorption * friction) / step).ravel()

    def _tensor(self, values: Reals) -> sparse.coo_array:
        unknowns = self.steps * self.grid.size
        return sparse.coo_array((values, self._places), (unknowns, unknowns, self.grid.size))
