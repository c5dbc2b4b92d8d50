"""The surface waves of level layers on a half-space, by spectral elements in depth.

At one frequency, the squared wavenumbers k² of the modes solve (L + k²R) u = 0.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from distwri.arrays import Reals, Sparse
from distwri.physics.elements.axis import Axis
from distwri.physics.elements.rules import LOBATTO

_HEIGHT = 0.3  # of an element, in shear wavelengths of its layer
_GROWTH, _DEEP_ELEMENTS = 1.6, 12  # in the half-space, where a mode near its cut-off reaches far
_SLOWEST = 0.7  # of the least Vs: no mode is slower
_SPARE = 3  # eigenvalues, since complex ones may lie among the modes


@dataclass(frozen=True, eq=False)
class Layers:
    """Each array has one value for each layer. The last layer has no bottom."""

    tops: Reals  # m, from zero
    shear: Reals  # m/s
    pressure: Reals | None  # m/s; without it, the waves are Love's and not Rayleigh's
    density: Reals


def phase_velocities(layers: Layers, frequencies: ArrayLike, modes: int = 1) -> Reals:
    """(modes, frequencies) in m/s, the fundamental first; NaN where the layers trap no such one."""
    found = np.full((modes, np.size(frequencies)), np.nan)
    for column, frequency in zip(found.T, np.ravel(frequencies), strict=True):
        omega = 2 * np.pi * frequency
        largest = (omega / (_SLOWEST * layers.shear.min())) ** 2
        squares = _eigenvalues_near(*_matrices(layers, frequency), largest, modes + _SPARE)
        trapped = squares[squares > (omega / layers.shear[-1]) ** 2][:modes]
        column[: len(trapped)] = omega / np.sqrt(trapped)
    return found


def _matrices(layers: Layers, frequency: float) -> tuple[Sparse, Sparse]:
    """L and R. Rayleigh's motion is (U, iW) exp(ikx) along x and z, and u holds U and kW."""
    axis = Axis(_edges(layers, frequency), (0, 0), math.inf)
    layer = np.searchsorted(layers.tops, axis.edges[:-1] + axis.half_widths[:, 0]) - 1
    values, slopes = (axis.to_points(LOBATTO, slope)[:, :-1] for slope in (False, True))
    slopes = slopes / axis.half_widths.repeat(len(LOBATTO.points))[:, None]

    def integral(first: Sparse, factor: Reals, second: Sparse) -> Sparse:
        weights = (layers.density * factor)[layer, None] * axis.half_widths * LOBATTO.weights
        return first.T @ sparse.diags_array(weights.ravel()) @ second

    shear = layers.shear**2
    inertia = integral(values, np.full(len(shear), (2 * np.pi * frequency) ** 2), values)
    sliding, bending = integral(slopes, shear, slopes) - inertia, integral(values, shear, values)
    if layers.pressure is None:
        return sliding, bending
    pressure = layers.pressure**2
    coupling = integral(values, pressure - 2 * shear, slopes) - integral(slopes, shear, values)
    squeezing = integral(slopes, pressure, slopes) - inertia
    return (
        sparse.block_array([[sliding, coupling], [None, squeezing]]),
        sparse.block_array([[integral(values, pressure, values), None], [coupling.T, bending]]),
    )


def _edges(layers: Layers, frequency: float) -> Reals:
    heights = _HEIGHT * layers.shear / frequency
    within = (
        np.linspace(top, bottom, math.ceil((bottom - top) / height), endpoint=False)
        for (top, bottom), height in zip(pairwise(layers.tops), heights, strict=False)
    )
    below = np.cumsum(heights.min() * _GROWTH ** np.arange(_DEEP_ELEMENTS))
    return np.concatenate([*within, layers.tops[-1] + np.append(0, below)])


def _eigenvalues_near(left: Sparse, right: Sparse, shift: float, count: int) -> Reals:
    """The real ones among so many k², from the largest down."""
    solve = splu(sparse.csc_array(left + shift * right)).solve
    inverse = LinearOperator(left.shape, lambda motion: solve(right @ motion), dtype=float)
    found = eigs(inverse, count, v0=np.ones(left.shape[0]), tol=1e-7, return_eigenvectors=False)
    return np.sort(shift - 1 / found[found.imag == 0].real)[::-1]
