"""What is believed of one unknown without the data: a Gaussian for the logarithm of its layer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from distwri.arrays import Flags, Reals
from distwri.optimize.smoothing import squared_wavenumbers
from distwri.physics.grid import Grid

SLOWNESS_PER_VELOCITY = 2.0  # in size, between the changes of their logarithms
_ROUGHER = 8.0  # the truth than a run's change, which was blurred and regularised; fitted to trials


@dataclass(frozen=True, eq=False)
class Prior:
    """The covariance falls off about as exp(−r), with r the distance in correlation lengths.

    It is S Sᵀ, where S takes the coefficients of the grid's cosines to the free nodes.
    """

    grid: Grid
    free: Flags
    spread: float  # the standard deviation at each free node
    lengths: Sequence[float]  # in metres, along each axis

    @cached_property
    def spectrum(self) -> Reals:
        """The variance of each cosine, with a mean of one."""
        squares = squared_wavenumbers(self.grid.shape, np.divide(self.lengths, self.grid.spacing))
        powers = (1 + squares) ** (-(len(self.grid.shape) + 1) / 2)
        return powers / powers.mean()

    def fields(self, coefficients: Reals) -> Reals:
        """S, on (count, *shape)."""
        weighted = np.sqrt(self.spectrum) * coefficients
        return self._scale * fft.idctn(weighted, axes=self._axes, norm="ortho")

    def slopes(self, gradients: Reals) -> Reals:
        """Sᵀ, likewise."""
        transformed = fft.dctn(self._scale * gradients, axes=self._axes, norm="ortho")
        return np.sqrt(self.spectrum) * transformed

    def coefficients(self, field: Reals) -> Reals:
        """Some that S takes to this field, which is zero on the fixed nodes."""
        plain = np.divide(field, self._scale, out=np.zeros_like(field), where=self.free)
        return fft.dctn(plain, norm="ortho") / np.sqrt(self.spectrum)

    def variance(self, cosines: Flags) -> Reals:
        """The part of each node's that comes from these cosines."""
        return self._scale**2 * _variance_of(self.spectrum * cosines)

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(1, len(self.grid.shape) + 1))

    @cached_property
    def _scale(self) -> Reals:
        """Cosines alone would give the edges more variance than the middle."""
        return self.free * self.spread / np.sqrt(_variance_of(self.spectrum))


def measured_prior(
    grid: Grid, free: Flags, change: Reals, wavelength: float, least: float
) -> Prior:
    """Take what is still unknown to be as large as the `change` that the run made, but rougher.

    Roughness is measured over half a wavelength, which the waves resolve. A length is cut down no
    further than to one wavelength, and the spread is at `least` so.
    """
    size = math.sqrt(np.mean(change[free] ** 2))
    axes, shape = range(free.ndim), change / (size or 1.0)
    measured = (_length(grid, free, shape, wavelength / 2, axis) for axis in axes)
    lengths = [max(length / _ROUGHER, min(length, wavelength)) for length in measured]
    return Prior(grid, free, max(size, least), lengths)


def _length(grid: Grid, free: Flags, change: Reals, lag: float, axis: int) -> float:
    """That of the exponential covariance with the same variogram. `change` has unit size."""
    nodes, step = grid.shape[axis], grid.spacing[axis]
    cells = int(np.clip(round(lag / step), 1, max(nodes // 2, 1)))
    values, known = np.moveaxis(change, axis, 0), np.moveaxis(free, axis, 0)
    jumps = (values[cells:] - values[:-cells])[known[cells:] & known[:-cells]]
    if not jumps.any():
        return cells * step
    correlation = np.clip(1 - np.mean(jumps**2) / 2, math.exp(-cells), math.exp(-cells / nodes))
    return -cells * step / math.log(correlation)


def _variance_of(spectrum: Reals) -> Reals:
    for axis, nodes in enumerate(spectrum.shape):
        squares = fft.idct(np.eye(nodes), axis=0, norm="ortho") ** 2  # (node, cosine)
        spectrum = np.moveaxis(np.tensordot(squares, spectrum, (1, axis)), 0, axis)
    return spectrum
