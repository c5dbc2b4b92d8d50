"""The compact scheme for P waves whose speed depends on their direction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import binary_dilation

from distwri.arrays import Array, Reals
from distwri.physics.apertures import Aperture, Cropped, numbers_in
from distwri.physics.dispersion import NO_CORRECTION
from distwri.physics.maps import Fixed, Map
from distwri.physics.paths import Path, Paths
from distwri.physics.stencil import Stencil
from distwri.physics.tilted_axis import TiltedAxis
from distwri.physics.varying import Varying
from distwri.physics.vertical_axis import VerticalAxis

_STEP = 1e-5  # of a central difference, in ε, in δ, or as a share of the squared wavenumber
# Entries grow as (kh)⁻⁴, so rounding would swamp longer waves. They are taken to be elliptic,
# and so are those that damping kills within a radian.
_LEAST_PHASE = 0.01  # kh


@dataclass(frozen=True, eq=False, kw_only=True)
class Anisotropic(Varying):
    """θ goes on with the fields of the axis's terms, each times 1/ρ, on the inner grid's nodes."""

    epsilon: Map
    delta: Map
    tilt: Reals | None  # in degrees, at the model's nodes
    speeds: Reals  # of the start, likewise

    @classmethod
    def of(
        cls, isotropic: Varying, epsilon: Map, delta: Map, tilt: Reals | None, speeds: Reals
    ) -> Self:
        inner = isotropic.inner
        if tilt is not None:  # its terms are fitted to the wavelength already
            inner = replace(inner, depth_reach=3, correction=NO_CORRECTION)
        elif not _stays_elliptic(epsilon, delta):
            inner = replace(inner, depth_reach=2)
        maps = isotropic.slowness, isotropic.loss, isotropic.density
        return cls(
            inner, isotropic.grid, isotropic.air, *maps,
            epsilon=epsilon, delta=delta, tilt=tilt, speeds=speeds,
        )  # fmt: skip

    def cropped(self, aperture: Aperture) -> Cropped:
        plain = super().cropped(aperture)
        nodes = numbers_in(self.grid, plain.box)
        own = replace(
            plain.inner,
            epsilon=self.epsilon.at(nodes),
            delta=self.delta.at(nodes),
            tilt=None if self.tilt is None else self.tilt[plain.box],
            speeds=self.speeds[plain.box],
        )
        return replace(plain, inner=own)

    def coefficients(self, model: Reals) -> Array:
        plain, density = super().coefficients(model), self._density(model)
        fields = self._axis.fields(*self._thomsen(model))(self._squared_wavenumbers(model))
        return np.append(self._kept * plain, fields / density)

    def _paths(self, model: Reals) -> Paths:
        plain, density = super()._paths(model), self._density(model)
        squared, thomsen = self._squared_wavenumbers(model), self._thomsen(model)
        fields_at = self._axis.fields(*thomsen)
        above, below = fields_at(squared * (1 + _STEP)), fields_at(squared * (1 - _STEP))
        by_logarithm = (above - below) / (2 * _STEP)
        by_masses = 2 * self.inner.mass_factor * by_logarithm / squared
        added = [(by_masses * own.factors, own.matrices) for own in plain.paths if own.first == 0]
        if self.density:
            by_density = (by_logarithm - (above + below) / 2) / density**2
            added.append((by_density, self._density_slopes(model)))
        if not isinstance(self.epsilon, Fixed):
            by_epsilon, by_delta = (
                (
                    self._axis.fields(*thomsen + step)(squared)
                    - self._axis.fields(*thomsen - step)(squared)
                )
                / (2 * _STEP * density)
                for step in _STEP * np.eye(2)[..., None]
            )
            given_way = self._elliptic * by_delta
            added.append((by_epsilon + given_way, (self._resampling, self.epsilon.slopes(model))))
            added.append((by_delta - given_way, (self._resampling, self.delta.slopes(model))))
        kept = [own._replace(factors=self._kept[own.rows] * own.factors) for own in plain.paths]
        return Paths(plain.count + above.size, kept + [Path(plain.count, *own) for own in added])

    def _squared_wavenumbers(self, model: Reals) -> Array:
        return 2 * self.inner.mass_factor * self._slowness(model) * self._lengthening(model) ** 2

    def _thomsen(self, model: Reals) -> Reals:
        """ε and δ, as (2, nodes)."""
        epsilon, delta = (self._resampling @ each(model) for each in (self.epsilon, self.delta))
        return np.array([epsilon, delta + self._elliptic * (epsilon - delta)])

    @cached_property
    def _elliptic(self) -> Reals:
        """How far δ gives way to ε at each node. The air beside hills cannot take long links."""
        inner = self.inner
        phases = (
            np.sqrt(2e6 * abs(inner.mass_factor))
            * inner.grid.spacing[0]
            / (self._resampling @ self.speeds.ravel())
        )
        overdamping = inner.damping / (2 * np.pi * inner.frequency)
        shares = 1 - 1 / (1 + (_LEAST_PHASE / phases) ** 4 + overdamping**4)
        if inner.surface is not None:
            reach = np.ones((2 * inner.depth_reach + 1, *[3] * (len(inner.axes) - 1)), bool)
            shares[binary_dilation(inner.surface.air(inner.grid), reach).ravel()] = 1.0
        return shares

    @cached_property
    def _axis(self) -> VerticalAxis | TiltedAxis:
        if self.tilt is None:
            return VerticalAxis(self.inner)
        doubled = self._resampling @ np.exp(
            2j * np.radians(self.tilt.ravel())
        )  # an axis has no sign
        return TiltedAxis(self.inner, np.angle(doubled) / 2)

    @cached_property
    def _kept(self) -> Reals:
        """One for each of the isotropic coefficients that counts."""
        kept = np.ones(self.inner.grid.size + self._means.shape[0])
        if self._axis.replaces_sideways:
            kept[-self.inner.edge_means(1).shape[0] :] = 0.0
        return kept

    @cached_property
    def _stencil(self) -> Stencil:
        return Stencil(self.inner, self._axis.terms())


def _stays_elliptic(epsilon: Map, delta: Map) -> bool:
    if isinstance(epsilon, Fixed) and isinstance(delta, Fixed):
        return np.array_equal(epsilon.values, delta.values)
    return False
