"""Anisotropy about a vertical axis, as terms that are added to the compact scheme's stiffness.

Let X and Z be the squared wavenumbers sideways and down, λ = ω²/v², ζ = Z/λ and η = ε − δ.
P waves obey

    X (1 + 2ε − 2ηζ) + Z = λ.

Nine points can hold that, but the bracket turns negative at a large ζ, where false shear waves
then solve it too. So the bracket gains ν ζ(ζ − ζ₀). That keeps it positive, and hardly touches P
waves, whose ζ lies between 0 and 1. The stencil then reaches two nodes up and down.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals
from distwri.physics.compact import Compact
from distwri.physics.separable import AxisForms, Separable

_EXACT_AT = 0.6  # ζ₀, which evens out the error over the angles
# ν over η²/(1 + 2ε), with which the bracket would just touch zero. Where δ exceeds ε there are no
# shear waves, but without ν strong damping would be unstable, and jumps would echo too much.
_MARGIN, _MARGIN_WITHOUT_SHEAR = 1.7, 1.2


@dataclass(frozen=True, eq=False)
class VerticalAxis:
    """Its fields are the bracket's coefficients of 1, Z and Z², less the isotropic 1."""

    scheme: Compact
    replaces_sideways: ClassVar[bool] = False

    def terms(self) -> Separable:
        reach = self.scheme.depth_reach
        down = AxisForms(self.scheme.axes[0], reach)
        level = [AxisForms(axis, 1) for axis in self.scheme.axes[1:]]
        powers = [
            (down.values, down.mass),
            (down.values, down.stiffness),
            (down.real_curvatures, down.widths @ down.real_curvatures),
        ]
        in_depth = sparse.hstack([down.on_nodes(*pair) for pair in powers[: reach + 1]], "csr")

        def form(axis: AxisForms, along: AxisForms) -> sparse.csr_array:
            if axis is along:
                return axis.on_edges(axis.slopes, axis.slopes)
            return axis.on_nodes(axis.values, axis.mass)

        terms = [[-in_depth, *(form(axis, along) for axis in level)] for along in level]
        return Separable([axis.band for axis in (down, *level)], terms)

    def fields(self, epsilon: Reals, delta: Reals) -> Callable[[Array], Array]:
        """From λ in 1/m² to (fields, nodes)."""
        excess, turn = epsilon - delta, self.scheme.phase_of_damping
        # Damping turns λ in the complex plane. The added term is turned back, to stay positive.
        margin = np.where(excess > 0, _MARGIN, _MARGIN_WITHOUT_SHEAR)
        added = margin * excess**2 / (1 + 2 * epsilon) * turn**2

        def at(squared: Array) -> Array:
            fields = 2 * epsilon, -(2 * excess + _EXACT_AT * added) / squared, added / squared**2
            return np.array(fields[: self.scheme.depth_reach + 1])

        return at
