"""Spectra as they are really recorded must give about the model that clean ones give."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from tests.recorded import lens_case, lens_error, lens_job, reasons_of
from tests.support import in_double


@pytest.fixture(scope="module")
def clean_error(tmp_path_factory):
    run = distwri.invert(lens_job(), tmp_path_factory.mktemp("clean"))
    assert 'source = "unit"\n' in run.choices
    assert 'misfit = "least-squares"\ngains = "none"\nedit = false' in run.choices
    assert (run.strengths, run.verdict["grade"]) == (None, "good")
    assert lens_error(run) < 0.45
    return lens_error(run)


@pytest.fixture
def data():
    return lens_case()[2].data.copy()


@pytest.mark.slow
def test_a_trace_that_is_far_too_strong_is_named(data, clean_error, tmp_path):
    data[:, 3, 25] *= 20
    run = distwri.invert(lens_job(data), tmp_path)
    assert lens_error(run) < 1.1 * clean_error
    assert "1 trace was left out" in reasons_of(run)
    assert "source 3, receiver 25" in reasons_of(run)


@pytest.mark.slow
def test_gains_and_reversed_channels_are_estimated(data, clean_error, tmp_path):
    gains = np.exp(0.3 * np.random.default_rng(1).normal(size=data.shape[2]))
    gains[[4, 17, 18, 19]] *= -1
    run = distwri.invert(lens_job(gains * data), tmp_path)
    assert lens_error(run) < 1.1 * clean_error
    assert "reversed channels: 4, 17, 18, 19." in reasons_of(run)
    np.testing.assert_allclose(run.gains[0], gains / np.median(abs(gains)), rtol=0.05)


@pytest.mark.slow
def test_normalised_traces_are_fitted_by_their_phase(data, clean_error, tmp_path):
    run = distwri.invert(lens_job(data / np.linalg.norm(data, axis=0)), tmp_path)
    assert 'misfit = "phase-only"\ngains = "trace"' in run.choices
    assert lens_error(run) < 1.4 * clean_error  # half of what was recorded is gone


@pytest.mark.slow
def test_a_source_that_is_not_named_is_estimated_where_it_must_be(data, tmp_path):
    clean = distwri.invert(in_double(lens_job(source="estimate")), tmp_path / "clean")
    assert lens_error(clean) < 0.45
    for factor in (1.5, 1.1, 1j):
        run = distwri.invert(in_double(lens_job(factor * data)), tmp_path / str(factor))
        np.testing.assert_allclose(run.velocity, clean.velocity, rtol=1e-6)
        np.testing.assert_allclose(run.strengths, factor, rtol=0.05)


def test_a_source_that_is_named_stays_and_draws_a_warning(data, tmp_path, caplog):
    run = distwri.invert(lens_job(1.5 * data, "unit"), tmp_path)
    assert run.strengths is None
    assert run.verdict["grade"] != "good"
    assert 'set source = "estimate"' in caplog.text


@pytest.mark.parametrize("index", [0, 1])
def test_a_frequency_of_noise_is_left_out(data, tmp_path, caplog, index):
    noise = np.random.default_rng(1).normal(size=(*data[0].shape, 2)) @ [1, 1j]
    data[index] = 0.02 * abs(data[index]).mean() * noise
    run = distwri.invert(lens_job(data, "estimate"), tmp_path)
    assert lens_error(run) < 0.6
    assert f"left out {[5, 7][index]} Hz" in caplog.text
    assert f"Left out as noise: {[5, 7][index]} Hz" in reasons_of(run)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["normalised", "gains"])
def test_between_wells_amplitudes_that_are_not_the_waves_are_left_out(fault, tmp_path):
    z, x = 20.0 * np.indices((31, 23))
    truth = 2400 + 180 * np.exp(-(((z - 280) / 80) ** 2) - ((x - 200) / 100) ** 2)
    wells = [(depth, 20) for depth in range(30, 580, 60)], [(depth, 420) for depth in z[1:-1, 0]]
    survey = distwri.simulate(
        distwri.Job(distwri.Model(truth, 20), distwri.Survey([9, 14], *wells))
    )
    random = np.random.default_rng(0)
    gains = np.outer(*(random.lognormal(0, 0.3, len(well)) for well in wells))
    data = survey.data * (gains if fault == "gains" else 1 / np.linalg.norm(survey.data, axis=0))
    start = distwri.Model(np.full(z.shape, 2400.0), 20, bounds=(1600, 3200))
    job = distwri.Job(start, replace(survey, data=data), inversion=distwri.Inversion(iterations=10))
    run = distwri.invert(job, tmp_path)
    assert 'source = "unit"' in run.choices
    assert np.linalg.norm(run.velocity - truth) < 0.5 * np.linalg.norm(2400 - truth)
