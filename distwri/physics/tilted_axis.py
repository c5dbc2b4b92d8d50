"""Anisotropy about a tilted axis in 2-D, as terms in place of the scheme's sideways stiffness.

No wave has a squared vertical wavenumber Z above some κ². Each lower one belongs to two waves, with

    W² + Z = κ²,        W = (a + bZ) kx + (c + dZ) kz.

At each node κ, a, b, c and d are fitted to the waves in nine directions, by least squares. A square
is never negative, so there is no false shear wave. The stencil reaches three nodes up and down.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import ClassVar

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.anisotropy import phase_speed
from distwri.physics.compact import Compact
from distwri.physics.separable import AxisForms, Separable

_PAIRS = list(combinations_with_replacement(range(4), 2))  # of a, b, c and d
_FITTED_ANGLES = np.radians(np.arange(10.0, 180.0, 20.0))  # from the direction of κ
_MARGIN = 0.3  # of b² + d², added to both, so that no short wave comes near to W = 0
_NEWTON_STEPS, _LARGEST_TURN, _SMALL_TURN = 5, 0.3, 1e-2  # the turns are in radians


@dataclass(frozen=True, eq=False)
class TiltedAxis:
    """Its fields are κ² − λ, with λ = ω²/v², and then the products of a, b, c and d in pairs."""

    scheme: Compact
    tilt: Reals  # in radians, at the scheme's nodes
    replaces_sideways: ClassVar[bool] = True

    def terms(self) -> Separable:
        """W lies at the middle of each cell."""
        down = AxisForms(self.scheme.axes[0], self.scheme.depth_reach)
        level = AxisForms(self.scheme.axes[1], 1)
        mass = {0: down.on_nodes(down.values, down.mass)}
        terms = [[_side_by_side(mass), level.on_nodes(level.values, level.mass)]]
        usual, real = (_parts_of_w(down, level, is_real) for is_real in (False, True))
        for left, right in product((0, 2), repeat=2):  # a or c, each with its b or d
            lower = [(left, right), (left, right + 1), (left + 1, right)]
            for parts, pairs in ((usual, lower), (real, [(left + 1, right + 1)])):
                forms: dict[int, Sparse] = {}
                for first, second in pairs:
                    field = 1 + _PAIRS.index((min(first, second), max(first, second)))
                    form = down.on_edges(parts[first][0], parts[second][0])
                    forms[field] = forms.get(field, 0 * form) - form
                terms.append(
                    [_side_by_side(forms), level.on_edges(parts[left][1], parts[right][1])]
                )
        return Separable([down.band, level.band], terms)

    def fields(self, epsilon: Reals, delta: Reals) -> Callable[[Array], Array]:
        """From λ in 1/m² to (fields, nodes)."""
        down, level = self.scheme.axes
        angles = self._steepest(epsilon, delta) + np.append(0, _FITTED_ANGLES)[:, None]
        slowness = 1 / phase_speed(epsilon, delta, angles - self.tilt)
        halves = slowness / 2 * [down.spacing * np.cos(angles), level.spacing * np.sin(angles)]
        turn = self.scheme.phase_of_damping

        def at(squared: Array) -> Array:
            wavenumber = np.sqrt(squared)
            sines = np.sin(wavenumber * halves)
            cosines = np.sqrt(1 - sines**2)
            # Wavenumbers are in units of √λ from here on.
            vertical = 2 * sines[0] / (down.spacing * wavenumber)
            sideways = 2 * sines[1] / (level.spacing * wavenumber)
            mass_down = 1 - 4 * down.off_diagonal_mass * sines[0] ** 2
            mass_across = 1 - 4 * level.off_diagonal_mass * sines[1] ** 2
            highest = vertical[0] ** 2 / mass_down[0]
            wanted = (mass_across * (highest * mass_down - vertical**2))[1:]  # W²
            slopes = sideways * cosines[0], vertical * cosines[1]
            parts = [(each * factor)[1:] for each in slopes for factor in (1, vertical**2)]
            # The error of W² is linear in a, b, c, d and the change of κ², while it is small.
            system = np.array([*(np.sqrt(wanted) * parts), -(mass_down * mass_across)[1:] / 2]).T
            fit = np.linalg.solve(system.mT @ system, system.mT)
            _, b, _, d, _ = (fit @ wanted.T[..., None])[..., 0].T
            added = _MARGIN * (b**2 + d**2)
            wanted -= added * (parts[1] ** 2 + parts[3] ** 2) / 2
            a, b, c, d, change = (fit @ wanted.T[..., None])[..., 0].T
            found = a, b * turn / squared, c, d * turn / squared
            # Damping turns b and d in the complex plane, but their squares must stay positive.
            products = [found[i] * found[j] / (turn if (i + j) % 2 else 1) for i, j in _PAIRS]
            for square in map(_PAIRS.index, [(1, 1), (3, 3)]):
                products[square] += added * (turn / squared) ** 2
            return np.array([(highest + change - 1) * squared, *products])

        return at

    def _steepest(self, epsilon: Reals, delta: Reals) -> Reals:
        """The phase angle, from z, of the wave whose energy goes straight down."""
        angle = np.zeros_like(self.tilt)
        for _ in range(_NEWTON_STEPS):
            around = angle + _SMALL_TURN * np.array([[-1], [0], [1]])
            before, at, after = np.cos(around) / phase_speed(epsilon, delta, around - self.tilt)
            step = _SMALL_TURN * (after - before) / (2 * abs(before - 2 * at + after))
            angle = angle + step.clip(-_LARGEST_TURN, _LARGEST_TURN)
        return angle


def _parts_of_w(down: AxisForms, level: AxisForms, is_real: bool) -> list[tuple[Sparse, Sparse]]:
    """The operators, down and sideways, that a, b, c and d multiply."""
    vertical, sideways = (axis.real_slopes if is_real else axis.slopes for axis in (down, level))
    powers = down.values, down.real_curvatures if is_real else down.curvatures
    slopes = (down.means, sideways), (vertical, level.means)
    return [(in_depth @ power, across) for in_depth, across in slopes for power in powers]


def _side_by_side(forms: dict[int, Sparse]) -> Sparse:
    """Of some of the fields; the others get none."""
    blank = sparse.csr_array(next(iter(forms.values())).shape)
    return sparse.hstack([forms.get(field, blank) for field in range(1 + len(_PAIRS))], "csr")
