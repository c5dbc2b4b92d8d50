"""A small field trial, recorded by a time-domain simulator that shares nothing with distwri."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal

LAYER = 12  # absorbing cells
NEAR, FAR = 9 / 8, -1 / 24  # fourth-order staggered differences, stable to v Δt / h = 0.6


@dataclass(frozen=True)
class Trial:
    """Every test gets the same arrays, so they are read-only. Positions are (z, x) in metres."""

    truth: np.ndarray
    start: np.ndarray
    judged: np.ndarray
    spacing: float
    fixed_above: float  # the water, under a free surface at z = 0
    bounds: tuple[float, float]
    sources: np.ndarray  # (K, 2)
    receivers: np.ndarray  # (L, 2), the same for every shot
    clean: np.ndarray  # (K, L, T), from the time of the shot
    spoiled: np.ndarray
    sample_interval: float
    wavelet: np.ndarray  # (T,); a clean trace is this convolved with the Green's function
    shot_gains: np.ndarray  # (K,)
    channel_gains: np.ndarray  # (L,), negative for the reversed channel and zero for the dead one
    reversed_channel: int
    dead_channel: int
    noisy_channel: int

    def error(self, velocity):
        """The distance from the truth over the start's, on the judged nodes."""
        now, before = ((model - self.truth)[self.judged] for model in (velocity, self.start))
        return np.linalg.norm(now) / np.linalg.norm(before)


@cache
def marine_trial():
    """A slow lens in rock under 150 m of water, on 25 × 80 nodes. The band is about 3 to 9 Hz.

    It is simulated on a grid twice as fine, with Gardner's density in the rock.
    """
    cell, sea_floor, step, substeps, samples = 20.0, 150.0, 0.003, 4, 220
    z, x = cell * np.indices((49, 159))
    water = z < sea_floor
    lens = np.exp(-(((z - 420) / 110) ** 2) - ((x - 1500) / 330) ** 2)
    truth = np.where(water, 1500.0, 1750 + 1.4 * (z - sea_floor) - 350 * lens)
    start = np.where(water, 1500.0, 1600 + 0.6 * (z - sea_floor))
    density = np.where(water, 1020.0, 310 * truth**0.25)
    judged = ~water & (z < 700) & (x > 300) & (x < 2860)
    sources = np.array([(40.0, along) for along in range(60, 3160, 340)])
    receivers = np.array([(100.0, along) for along in range(20, 3160, 80)])
    wavelet = causal_wavelet((3.0, 8.0), step, samples * substeps)
    clean = record(truth, density, cell, step, wavelet, sources, receivers)[..., ::substeps]

    random = np.random.default_rng(0)
    reversed_channel, dead_channel, noisy_channel = 7, 18, 29
    shot_gains, channel_gains = (random.lognormal(0, 0.2, count) for count in clean.shape[:2])
    channel_gains[reversed_channel] *= -1
    channel_gains[dead_channel] = 0
    levels = np.full(len(receivers), 0.05)  # over the median trace
    levels[[dead_channel, noisy_channel]] = 0, 8
    noise = signal.lfilter([1], [1, -0.7], random.standard_normal(clean.shape))  # mostly low
    noise *= levels[:, None] * np.median(clean.std(axis=-1)) / noise.std()
    arrays = {
        "truth": truth[::2, ::2],
        "start": start[::2, ::2],
        "judged": judged[::2, ::2],
        "sources": sources,
        "receivers": receivers,
        "clean": clean,
        "spoiled": np.outer(shot_gains, channel_gains)[..., None] * clean + noise,
        "wavelet": wavelet[::substeps],
        "shot_gains": shot_gains,
        "channel_gains": channel_gains,
    }
    for name, array in arrays.items():
        arrays[name] = array.copy()
        arrays[name].flags.writeable = False
    return Trial(
        **arrays,
        spacing=2 * cell,
        fixed_above=sea_floor,
        bounds=(1450.0, 3500.0),
        sample_interval=step * substeps,
        reversed_channel=reversed_channel,
        dead_channel=dead_channel,
        noisy_channel=noisy_channel,
    )


def causal_wavelet(band, step, samples):
    """An impulse at time zero through a band-pass filter, with a peak of one."""
    low_cut = signal.butter(3, band[0], "highpass", fs=1 / step, output="sos")
    high_cut = signal.butter(6, band[1], "lowpass", fs=1 / step, output="sos")
    pulse = signal.sosfilt(np.vstack([low_cut, high_cut]), signal.unit_impulse(samples))
    return pulse / abs(pulse).max()


def record(velocity, density, cell, step, wavelet, sources, receivers):
    """Solve ρ ∇·(∇p / ρ) − p̈ / v² = −wavelet δ, and return p as (K, L, len(wavelet)).

    Pressure is zero on the first row, and split-field layers lie beyond the other three edges.
    Stations lie on nodes. Particle velocity lives half a cell and half a step after pressure.
    """
    velocity, density = (
        np.pad(a, ((0, LAYER), (LAYER, LAYER)), "edge") for a in (velocity, density)
    )
    (source_z, source_x), (receiver_z, receiver_x) = (
        (np.rint(np.divide(points, cell)).astype(int) + np.array([0, LAYER])).T
        for points in (sources, receivers)
    )
    shots = np.arange(len(source_z))
    injected = np.outer(np.cumsum(wavelet), (velocity[source_z, source_x] * step / cell) ** 2)
    courant = velocity.max() * step / cell

    def update_factors(axis, shift, material):
        """What is kept of a field at each step, and what multiplies the difference."""
        places = np.indices(velocity.shape)[axis] + shift
        beyond = np.maximum(places - (velocity.shape[axis] - 1 - LAYER), axis * (LAYER - places))
        loss = 7 * courant / LAYER * (beyond.clip(0) / LAYER) ** 2  # 10⁻⁴ comes back
        return np.float32([(1 - loss) / (1 + loss), material * step / cell / (1 + loss)])[..., None]

    ahead = np.pad(density, (0, 1), "edge")
    between = (density + ahead[1:, :-1]) / 2, (density + ahead[:-1, 1:]) / 2
    flow_factors = [update_factors(axis, 0.5, 1 / between[axis]) for axis in (0, 1)]
    part_factors = [update_factors(axis, 0.0, density * velocity**2) for axis in (0, 1)]

    # Shots run side by side on the last axis. Fields that are differenced have a rim of two cells.
    pressure, *flows = np.zeros((3, *np.add(velocity.shape, 4), len(shots)), np.float32)
    parts, inner = np.zeros((2, *velocity.shape, len(shots)), np.float32), np.s_[2:-2, 2:-2]
    traces = np.zeros((len(shots), len(receiver_z), len(wavelet)))
    for now in range(len(wavelet)):
        traces[..., now] = pressure[inner][receiver_z, receiver_x].T
        pressure[:2] = -pressure[4:2:-1]  # the surface mirrors pressure with a change of sign
        for axis, (kept, scale) in enumerate(flow_factors):
            flows[axis][inner] *= kept
            flows[axis][inner] -= scale * _difference(pressure, axis, 1)
        flows[0][:2] = flows[0][3:1:-1]
        for axis, (kept, scale) in enumerate(part_factors):
            parts[axis] *= kept
            parts[axis] -= scale * _difference(flows[axis], axis, 0)
        parts[0, source_z, source_x, shots] += injected[now]
        np.add(*parts, out=pressure[inner])
    return traces


def _difference(field, axis, lead):
    """Half a cell after each inner node if `lead` is 1, and half a cell before it if 0."""

    def moved(cells):
        window = [slice(2, -2), slice(2, -2)]
        window[axis] = slice(2 + cells + lead, field.shape[axis] - 2 + cells + lead)
        return field[tuple(window)]

    return NEAR * (moved(0) - moved(-1)) + FAR * (moved(1) - moved(-2))
