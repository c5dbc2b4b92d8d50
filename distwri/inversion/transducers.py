"""What a record without the target shows of the transducers: their factors and their width.

Its ratio to the field of ideal points is taken as a b D(source) D(receiver), where a and b are
complex factors of each source and channel at each frequency, and D is a flat element's directivity.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from distwri.arrays import Array, Reals, safe_ratio

_ROUNDS = 10  # of fitting sources and channels in turn
_WIDTHS_TRIED = 33
_WIDEST = 4.0  # of the shortest wavelengths
_CLEAR_GAIN = 0.8  # of what points leave unexplained, below which elements have a width


@dataclass(frozen=True)
class Response:
    factors: Array  # (F, K, L): a b
    misses: Array  # (F, K, L): the ratios less a b D D
    unexplained: float  # the share of the ratios' energy, allowing for the factors' own freedom


@dataclass(frozen=True, eq=False)
class WaterShot:
    ratios: Array  # (F, K, L) recorded over modelled values, with NaN for no trace
    channels: Array  # (K, L) numbers from zero
    wavelengths: Reals  # (F,)
    sines: Reals  # (2, K, L): of the angle between each ray and the source's and receiver's axes

    def response(self, widths: Reals) -> Response:
        """For the sources' and the receivers' width."""
        known = np.isfinite(self.ratios)
        turns = (widths[:, None, None] * self.sines)[:, None] / self.wavelengths[:, None, None]
        beams = np.sinc(turns).prod(axis=0) * known
        factors, shares = np.empty(self.ratios.shape, complex), []
        for own, ratios, beam, used in zip(factors, self.ratios, beams, known, strict=True):
            ratios = np.where(used, ratios, 0)
            own[:] = self._separable(ratios, beam)
            freedom = used.any(axis=1).sum() + len(np.unique(self.channels[used]))
            left = np.sum(abs(ratios - own * beam) ** 2) / np.sum(abs(ratios) ** 2)
            # With few sources, the channels' factors would explain anything.
            shares.append(left / (1 - freedom / used.sum()) if used.sum() > 2 * freedom else 1.0)
        return Response(factors, self.ratios - factors * beams, float(np.mean(shares)))

    def likeliest_width(self) -> float:
        """One for sources and receivers, which a ring cannot tell apart; zero for points."""

        def unexplained(width: float) -> float:
            return self.response(np.full(2, width)).unexplained

        widths = np.linspace(0, _WIDEST * self.wavelengths.min(), _WIDTHS_TRIED)
        shares = np.array(list(map(unexplained, widths)))
        around = widths[np.clip(shares.argmin() + np.array([-1, 1]), 0, len(widths) - 1)]
        best = minimize_scalar(unexplained, bounds=around, options={"xatol": widths[1] / 100})
        return float(best.x) if best.fun < _CLEAR_GAIN * shares[0] else 0.0

    def _separable(self, ratios: Array, beam: Reals) -> Array:
        """The (K, L) products a b that fit best, by alternating least squares."""
        ids = self.channels.ravel()
        by_channel = np.ones(ratios.shape, complex)
        for _ in range(_ROUNDS):
            basis = beam * by_channel
            by_source = safe_ratio(np.sum(basis.conj() * ratios, 1), np.sum(abs(basis) ** 2, 1))
            basis = beam * by_source[:, None]
            products = np.ravel(basis.conj() * ratios)
            sums = np.bincount(ids, products.real) + 1j * np.bincount(ids, products.imag)
            by_channel = safe_ratio(sums, np.bincount(ids, abs(basis.ravel()) ** 2))[self.channels]
        return by_source[:, None] * by_channel
