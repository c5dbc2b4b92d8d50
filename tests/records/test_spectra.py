from dataclasses import replace

import numpy as np
import pytest

from distwri.errors import InputError
from distwri.job.survey import Survey
from distwri.records.band import signal_to_noise
from distwri.records.inspection import inspect
from distwri.records.spectra import taper, windowed_spectra
from tests.records.synthetic import (
    BOUNDS,
    PERIOD,
    SLOW,
    TIMES,
    coloured_noise,
    line,
    recorded,
    wavelet,
    with_traces,
)

FREQUENCIES = np.array([3.0, 8.0, 15.0])


def ricker_spectrum(frequencies):
    """∫ wavelet(t) exp(iωt) dt, at real or complex frequencies."""
    ratio = frequencies * PERIOD
    return 2 * PERIOD / np.sqrt(np.pi) * ratio**2 * np.exp(2j * np.pi * ratio - ratio**2)


def direct_waves(noise=0.0, bias=0.0, delay=0.0, **options):
    survey = Survey([5.0], *line())
    traces = wavelet(TIMES + delay - survey.offsets[..., None] / SLOW) + bias
    traces += noise * coloured_noise(traces.shape)
    return with_traces(survey, traces, delay=delay, **options)


@pytest.mark.parametrize("damping", [0, 2, [3, 2, 1]])
def test_spectra_are_the_exact_ones_at_the_complex_frequency(damping):
    survey = direct_waves(bias=0.02, delay=-0.13)
    spectra = windowed_spectra(survey, inspect(survey, *BOUNDS), FREQUENCIES, damping)
    hertz = (FREQUENCIES + 1j * np.array(damping) / (2 * np.pi))[:, None, None]
    exact = ricker_spectrum(hertz) * np.exp(2j * np.pi * hertz * survey.offsets / SLOW)
    np.testing.assert_allclose(spectra.data, exact, rtol=1e-3)


def test_a_point_source_is_turned_into_a_line_source():
    point, converted = direct_waves(), direct_waves(point_to_line=SLOW)
    found = inspect(point, *BOUNDS)
    before, after = (windowed_spectra(each, found, [8], 2) for each in (point, converted))
    factors = np.sqrt(2j * np.pi * point.offsets * SLOW / (2 * np.pi * 8 + 2j))
    np.testing.assert_allclose(after.data, before.data * factors)
    np.testing.assert_allclose(after.noise, before.noise * np.abs(factors))


@pytest.mark.parametrize(("damping", "window"), [(0, None), (2, None), (1, 0.3)])
def test_the_noise_is_what_noise_leaves_in_the_spectra(damping, window):
    noisy = direct_waves(noise=0.01)
    found = inspect(noisy, *BOUNDS)
    spectra, clean = (
        windowed_spectra(each, found, FREQUENCIES, damping, window)
        for each in (noisy, direct_waves())
    )
    spread = np.sqrt(np.mean(np.abs((spectra.data - clean.data) / spectra.noise) ** 2, (1, 2)))
    np.testing.assert_allclose(spread, 1, rtol=0.15)


def test_a_window_drops_later_arrivals_and_a_faulty_trace_is_missing():
    survey, arrivals = recorded(noise=0)
    survey.records.traces[0, 3] = 0
    found = inspect(survey, *BOUNDS)
    data = windowed_spectra(survey, replace(found, onsets=arrivals), [8], 0, 2 * PERIOD).data[0]
    head_wave = 0.15 * np.sqrt(1000 / survey.offsets) * abs(ricker_spectrum(8))
    np.testing.assert_allclose(np.abs(data[:, 30:]), head_wave[:, 30:], rtol=1e-3)
    assert np.argwhere(np.isnan(data)).tolist() == [[0, 3]]
    with pytest.raises(InputError, match="below 50 Hz"):
        windowed_spectra(survey, found, [60], 0)


def test_the_taper_is_whole_from_ahead_of_the_onset_to_the_end_of_the_window():
    weights = taper(TIMES[None], np.array([1.0]), PERIOD, 0.5)[0]
    assert (weights[96:150] == 1).all()
    assert not weights[:85].any()
    assert not weights[171:].any()


def test_the_strong_band_does_not_leak_into_the_signal_to_noise_ratio():
    survey = direct_waves(noise=0.002)
    band = signal_to_noise(survey, inspect(survey, *BOUNDS))
    hertz = np.array([2, 3, 5, 10, 20])
    exact = np.abs(ricker_spectrum(hertz))
    density = 0.01 * (1 - 0.7**2) / np.abs(1 - 0.7 * np.exp(2j * np.pi * hertz * 0.01)) ** 2
    noise = 0.002 * np.sqrt(density * 4.6 * PERIOD)  # the taper's energy
    np.testing.assert_allclose(np.interp(hertz, band.frequencies, band.signal), exact, rtol=0.25)
    ratios = np.interp(hertz, band.frequencies, band.ratios)
    np.testing.assert_allclose(ratios, exact / noise, rtol=0.25)
    assert band.ratios[band.frequencies > 40].max() < 1


@pytest.mark.parametrize("scale", [1, 0])
def test_noise_or_silence_has_no_band(scale):
    survey = with_traces(direct_waves(), scale * coloured_noise((6, 40, 400)))
    assert signal_to_noise(survey, inspect(survey, *BOUNDS)).ratios.max() < 0.5
