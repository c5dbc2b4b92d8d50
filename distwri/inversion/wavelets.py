"""Short wavelets in time, from the sources' strengths at each frequency.

Strengths that are estimated one frequency at a time have errors that last for the whole record,
and to undo the damping would magnify them at its end.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distwri.arrays import Array, Reals, safe_ratio
from distwri.inversion.synthesis import Band

_AHEAD, _AFTER = 2.5, 4.5  # cycles that a wavelet may last, from where it is loud
_LOUD = 0.3  # of its envelope's peak
_EDGE = 0.3  # the share of a span over which it fades, at each end
_RIDGE = 1e-4  # of the largest eigenvalue
_ABOVE_THE_BAND = 0.3  # of the largest weight
_UNCAUSAL = 0.02  # of a wavelet's energy in the band, that may be lost with what precedes the shot
_SAMPLES = 6  # a period of the highest frequency


@dataclass(frozen=True, eq=False)
class Span:
    """Wavelets that last from `first` to `last`, in seconds from the shot.

    Each is the least w that fits the strengths s: it minimises ‖W(Bw − s)‖² + λ‖w / e‖², where B
    is the damped Fourier transform, W the `weights`, and e fades towards the span's ends.
    """

    band: Band
    weights: Reals  # (F,): how much of the traces each frequency makes, for a unit strength
    first: float
    last: float

    @classmethod
    def around(cls, strengths: Array, band: Band, weights: Reals, cycle: float) -> Self:
        """The span that holds the wavelets of these (F, K) strengths."""
        step = 1 / (_SAMPLES * band.frequencies[-1])
        times = np.arange(-band.period / 4, band.period * 3 / 4, step)
        waves = np.exp(-2j * np.pi * np.outer(times, band.frequencies))
        envelopes = abs(waves @ (weights[:, None] * strengths))
        envelope = np.median(safe_ratio(envelopes, envelopes.max(axis=0)), axis=1)
        quiet, peak = times[envelope < _LOUD * envelope.max()], times[envelope.argmax()]
        first = quiet[quiet < peak].max(initial=times[0]) - _AHEAD * cycle
        last = quiet[quiet > peak].min(initial=times[-1]) + _AFTER * cycle
        return cls(band, weights, max(first, times[0]), min(last, times[-1]))

    def fitted(self, strengths: Array) -> Array:
        """The (F, K) spectra of the wavelets that fit these (F, K) strengths."""
        times, transform = self._basis
        return transform @ (
            self._shape(times)[:, None] * (transform.conj().T @ self._dual(strengths)).real
        )

    def samples(self, strengths: Array, interval: float) -> tuple[Reals, Reals]:
        """Whole multiples of the interval, and the wavelet of these (F,) strengths at them."""
        steps = np.arange(np.floor(self.first / interval), np.ceil(self.last / interval) + 1)
        times, transform = interval * steps, self._transform(interval * steps)
        return times, self._shape(times) * (
            transform.conj().T @ self._dual(strengths[:, None])
        ).real[:, 0]

    def _shape(self, times: Reals) -> Reals:
        """e², with the damping undone so that late samples come as cheap as early ones."""
        inside = np.minimum(times - self.first, self.last - times) / (self.last - self.first)
        rise = np.clip(inside / _EDGE, 0, 1)
        return np.sin(np.pi / 2 * rise) ** 2 * np.exp(2 * self.band.damping * (times - self.first))

    @cached_property
    def _step(self) -> float:
        return 1 / (_SAMPLES * self.band.frequencies[-1])

    def _transform(self, times: Reals) -> Array:
        rates = 2j * np.pi * self.band.frequencies - self.band.damping
        return self._step * np.exp(np.outer(rates, times))

    @cached_property
    def _basis(self) -> tuple[Reals, Array]:
        times = np.arange(self.first, self.last, self._step)
        return times, self._transform(times)

    @cached_property
    def _inverse(self) -> Reals:
        """Of the Gram matrix of real and imaginary parts, with its ridge."""
        times, transform = self._basis
        weighted = self.weights[:, None] * transform * np.sqrt(self._shape(times))
        left, values, _ = np.linalg.svd(np.vstack([weighted.real, weighted.imag]), False)
        return left / (values**2 + _RIDGE * values[0] ** 2) @ left.T

    def _dual(self, strengths: Array) -> Array:
        weighted = self.weights[:, None] * strengths
        real, imaginary = np.split(self._inverse @ np.vstack([weighted.real, weighted.imag]), 2)
        return self.weights[:, None] * (real + 1j * imaginary)


def wavelet_of(strengths: Array, span: Span, interval: float) -> tuple[Reals, Reals]:
    """Times and samples for (F,) strengths. They begin with the shot, unless that spoils them.

    Above the band it is held to zero, or it would ring there. Below, it may do as it needs.
    """
    own, period = span.band.frequencies, span.band.period
    more = np.arange(own[-1] + 1 / period, min(3 * own[-1], 0.5 / interval), 1 / period)
    strengths, in_band = (np.pad(each, (0, len(more))) for each in (strengths, span.weights))
    above = np.arange(len(in_band)) > in_band.argmax()
    weights = np.maximum(in_band, _ABOVE_THE_BAND * in_band.max() * above)
    span = Span(
        replace(span.band, frequencies=np.append(own, more)),
        weights,
        min(span.first, 0.0),
        span.last,
    )
    if span.last > 1 / own[-1]:
        causal = replace(span, first=0.0)
        lost = in_band * (causal.fitted(strengths[:, None])[:, 0] - strengths)
        if np.sum(abs(lost) ** 2) <= _UNCAUSAL * np.sum(abs(in_band * strengths) ** 2):
            span = causal
    return span.samples(strengths, interval)
