"""Shot records whose files differ in sample interval, length and delay."""

import pickle

import numpy as np
import pytest

import distwri
from tests.formats.record_bytes import gathers_of, seg2_bytes
from tests.support import data_file, relative_error


def pulse(times):
    """Its band ends at about 250 Hz. It stands on a recorder's bias."""
    return 0.3 + np.exp(-(((times - 0.1) / 0.008) ** 2)) * np.cos(2 * np.pi * 100 * times)


def load_shots(folder, *timings, signal=pulse, **options):
    """One file for each (interval, delay, samples)."""
    for number, (interval, delay, samples) in enumerate(timings):
        strings = [f"SAMPLE_INTERVAL {interval}", f"DELAY {delay}", "SOURCE_LOCATION 0"]
        trace = signal(delay + interval * np.arange(samples))
        both = [[*strings, f"RECEIVER_LOCATION {x}"] for x in (2, 4)]
        (folder / f"{number}.dat").write_bytes(seg2_bytes([trace, trace], both, code=5))
    return distwri.load_survey(folder / "*.dat", **options)


@pytest.mark.parametrize("odd", [0.000125, 0.0003, 0.0015])
def test_an_odd_file_takes_the_usual_interval_and_keeps_its_times(tmp_path, odd):
    usual = 0.001, -0.05, 300
    survey = load_shots(tmp_path, (odd, -0.0213, round(0.4 / odd)), usual, usual)
    records = pickle.loads(pickle.dumps(survey.records))
    assert records.sample_interval == 0.001
    assert records.shape[2] in (399, 400)
    np.testing.assert_allclose(records.gather(0), pulse(records.times(0)), atol=2e-4)
    np.testing.assert_array_equal(records.gather(1)[:, :300], pulse(records.times(1))[:, :300])


def test_what_the_longer_interval_cannot_hold_does_not_alias(tmp_path):
    def whistle(times):
        return np.sin(2 * np.pi * 520 * times)

    survey = load_shots(tmp_path, (0.000125, 0, 2400), (0.001, 0, 300), signal=whistle)
    assert abs(gathers_of(survey)[0, :, 30:-30]).max() < 2e-4


def test_chosen_frequencies_agree_with_the_resampled_records(tmp_path):
    survey = load_shots(tmp_path, (0.00025, 0, 1200), (0.001, 0, 300), frequencies=[80, 120])
    assert relative_error(survey.spectra([80, 120]), survey.data) < 2e-4


def test_a_measured_line_with_two_intervals_loads_whole():
    survey = distwri.load_survey(data_file("measured/masw/1.dat").with_name("*.dat"))
    assert (survey.records.shape, survey.records.sample_interval) == ((20, 24, 1500), 0.001)
    assert len(np.unique(survey.sources, axis=0)) == 8
