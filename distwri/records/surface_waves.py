"""What the surface waves in a line's records show without a model: speed, band and loss."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # its `stats` loads on first use, which takes a third of a second

from distwri.arrays import Array, Flags, Reals, safe_ratio
from distwri.job.survey import Survey
from distwri.physics.spacing import spread_over
from distwri.records.spectra import Spectra
from distwri.records.traces import Traces

_MOST_SHOTS = 24
_FEWEST_TRACES, _MOST_TRACES = 6, 24  # in a stack; over more, the ground changes too much
_WAVENUMBERS = 200
_SHORTEST_WAVE = 1.2  # receiver spacings; at one, a wave looks infinitely fast
_CLEAR = 1.2  # the median trace's amplitude over its noise, which alone gives 0.83
_IN_PHASE = 0.15  # of a perfect stack's power
_COHERENT = 0.5  # of the best stack's power above chance
_SLOWEST_SHARE = 0.2  # of the frequencies, whose waves stand for the slowest
_QUALITIES = 5.0, 300.0


@dataclass(frozen=True)
class SurfaceWaves:
    speed: float  # m/s: the phase velocity of the slowest
    band: tuple[float, float]  # Hz, where they stand above the noise
    spacing: float  # m between receivers
    quality: float


def surface_waves(
    survey: Survey, traces: Traces, frequencies: Reals, spectra: Spectra, usable: Flags
) -> SurfaceWaves | None:
    """None if no wave runs along the receivers. `frequencies` are those of the spectra."""
    usable = usable & np.isfinite(spectra.data).all(axis=0)
    if not (lines := list(_lines(survey, traces, usable))):
        return None
    spacing = float(np.median(np.concatenate([np.diff(traces.offsets[at]) for at in lines])))
    if spacing <= 0:
        return None
    wavenumbers, coherence = _strongest_waves(spectra.data, traces.offsets, lines, spacing)
    ratios = np.median(safe_ratio(abs(spectra.data), spectra.noise)[:, usable], axis=1)
    length = np.median([np.ptp(traces.offsets[at]) for at in lines])
    coherence[wavenumbers * length < 2 * np.pi] = 0  # so long a wave is in phase at any speed
    # Without a time before the shot, the noise may be unknown; a wave shows itself all the same.
    clear = (ratios > _CLEAR) | (coherence > _IN_PHASE)
    coherence *= clear
    if coherence.max() <= 0:
        return None
    shown = coherence > _COHERENT * coherence.max()
    speeds = 2 * np.pi * frequencies[shown] / wavenumbers[shown]
    is_line_source = survey.records is not None and survey.records.point_to_line is not None
    spreading = 1.0 if is_line_source else np.sqrt(traces.offsets)
    decays = _decays(abs(spectra.data[shown]) * spreading, traces.offsets, lines)
    loss = _loss(decays, wavenumbers[shown])
    return SurfaceWaves(
        float(np.quantile(speeds, _SLOWEST_SHARE)),
        (float(frequencies[clear][0]), float(frequencies[clear][-1])),
        spacing,
        float(1 / np.clip(loss, 1 / _QUALITIES[1], 1 / _QUALITIES[0])),
    )


def _lines(survey: Survey, traces: Traces, usable: Flags) -> Iterator[tuple[int, Array]]:
    """The nearest traces of one component on one side of a shot, in order of their offsets."""
    sides = np.sign(survey.receivers[..., -1] - survey.sources[:, None, -1])
    for shot in spread_over(len(usable), _MOST_SHOTS):
        groups = np.where(usable[shot], 3 * traces.components[shot] + sides[shot], np.nan)
        for group in np.unique(groups[usable[shot]]):
            own = np.flatnonzero(groups == group)
            if len(own) >= _FEWEST_TRACES:
                yield int(shot), own[np.argsort(traces.offsets[shot, own])][:_MOST_TRACES]


def _strongest_waves(
    data: Array, offsets: Reals, lines: list[tuple[int, Array]], spacing: float
) -> tuple[Reals, Reals]:
    """At each frequency: the best stack's wavenumber, and its share of a perfect stack's power."""
    tried = np.linspace(0, 2 * np.pi / (_SHORTEST_WAVE * spacing), _WAVENUMBERS)
    power = np.zeros((len(data), len(tried)))
    for shot, own in lines:
        turns = safe_ratio(data[:, shot, own], abs(data[:, shot, own]))
        power += abs(turns @ np.exp(-1j * np.outer(offsets[shot, own], tried))) ** 2 - len(own)
    perfect = sum(len(own) * (len(own) - 1) for _, own in lines)
    return tried[power.argmax(axis=1)], power.max(axis=1) / perfect


def _decays(amplitudes: Reals, offsets: Reals, lines: list[tuple[int, Array]]) -> Reals:
    """E-foldings a metre at each frequency, from one slope through all the lines."""
    distances = [offsets[at] - offsets[at].mean() for at in lines]
    logs = np.hstack([np.log(amplitudes[:, shot, own].clip(1e-300)) for shot, own in lines])
    along = np.concatenate(distances)
    return -logs @ along / (along @ along)


def _loss(decays: Reals, wavenumbers: Reals) -> float:
    """1/Q. Scattering adds to the decay itself, and noise takes from its rise with frequency, so
    this is the mean of what the two say."""
    losses = [2 * np.median(decays / wavenumbers)]
    if np.ptp(wavenumbers) > 0:
        losses.append(2 * scipy.stats.theilslopes(decays, wavenumbers).slope)
    return float(np.mean(np.clip(losses, 0, None)))
