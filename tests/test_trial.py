"""The tests' own simulator is right, and their trial is as hard as it claims."""

import numpy as np
import pytest
from scipy.special import hankel2

from tests.support import relative_error
from tests.trial import causal_wavelet, marine_trial, record

SPEED, CELL, STEP = 1500.0, 10.0, 0.0015
WAVELET = causal_wavelet((3.0, 8.0), STEP, 1000)


def exact(images, receiver):
    """The field of line sources (strength, z, x) in a uniform medium, in NumPy's sign of time."""
    samples = 16 * len(WAVELET)
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(samples, STEP)[1:] / SPEED
    green = sum(
        -0.25j * strength * hankel2(0, wavenumbers * np.hypot(receiver[0] - z, receiver[1] - x))
        for strength, z, x in images
    )
    return np.fft.irfft(np.fft.rfft(WAVELET, samples) * np.append(0, green))[: len(WAVELET)]


@pytest.mark.parametrize("lower_density", [1000.0, 2000.0])
def test_the_simulator_matches_the_exact_field_of_a_layer(lower_density):
    """Where only density jumps, all angles reflect alike, so images of the source are exact."""
    floor, source, receivers = 405.0, (40.0, 100.0), [(20.0, 400.0), (100.0, 900.0), (300.0, 200.0)]
    z = CELL * np.indices((71, 111))[0]
    density = np.where(z < floor, 1000.0, lower_density)
    traces = record(np.full(z.shape, SPEED), density, CELL, STEP, WAVELET, [source], receivers)
    reflection = (lower_density - 1000) / (lower_density + 1000)
    images = [
        (sign * (-reflection) ** abs(bounces), 2 * bounces * floor + sign * source[0], source[1])
        for bounces in range(-4, 5)
        for sign in (1, -1)
    ]
    for trace, receiver in zip(traces[0], receivers, strict=True):
        assert relative_error(trace, exact(images, receiver)) < 0.02


def test_the_start_skips_a_cycle_at_far_offsets():
    trial = marine_trial()
    density = np.where(trial.start == 1500, 1020, 310 * trial.start**0.25)
    stations = [(40.0, 80.0)], [(120.0, 3120.0)]  # the job's nodes nearest to the longest trace's
    wavelet = causal_wavelet((3.0, 8.0), trial.sample_interval / 2, 2 * len(trial.wavelet))
    modelled = record(trial.start, density, 40.0, trial.sample_interval / 2, wavelet, *stations)
    early, late = (
        trial.sample_interval * np.argmax(abs(trace) > 0.05 * abs(trace).max())
        for trace in (trial.clean[0, -1], modelled[0, 0, ::2])
    )
    assert late - early > 0.5 / 3.0  # half a period at the foot of the band


def test_the_spoiled_channels_are_the_ones_named():
    trial = marine_trial()
    assert (trial.truth.shape, trial.spoiled.shape) == ((25, 80), (10, 40, 220))
    assert np.flatnonzero(~trial.spoiled.any(axis=(0, 2))).tolist() == [trial.dead_channel]
    agreement = (trial.spoiled * trial.clean).sum(axis=(0, 2))
    assert np.flatnonzero(agreement < 0).tolist() == [trial.reversed_channel]
    gains = np.outer(trial.shot_gains, trial.channel_gains)[..., None]
    noise = (trial.spoiled - gains * trial.clean).std(axis=(0, 2))
    assert np.flatnonzero(noise > 2 * np.median(noise)).tolist() == [trial.noisy_channel]
