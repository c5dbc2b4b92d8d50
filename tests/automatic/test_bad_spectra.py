"""Spectra as they are really recorded must give about the model that clean ones give."""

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
