"""Runs that are spoiled on purpose: never good where the error stays, nor bad where it halves."""

import re
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.automatic.choices import with_choices
from distwri.inversion.dataset import Dataset
from tests.recorded import lens_case, lens_job, reasons_of, trial_job
from tests.support import command, write_small_job
from tests.trial import marine_trial


def short_job(traces=None):
    return trial_job(
        traces, iterations=5, stages=[[2.0, 2.8], [3.5, 4.5]], log_variation=[0.6, 1.8]
    )


def shifted_sources():
    job = short_job()
    sources = (job.survey.sources + np.array([0, 200])).clip(0, 3160)
    return replace(job, survey=replace(job.survey, sources=sources))


SPOILED = {
    "sources in the wrong place": shifted_sources,
    "channels in reverse order": lambda: short_job(marine_trial().spoiled[:, ::-1]),
    "no sea surface": lambda: replace(short_job(), physics=distwri.Physics()),
    "pure noise": lambda: trial_job(
        np.random.default_rng(0).normal(size=(10, 40, 220)), iterations=5
    ),
    "no iterations": lambda: trial_job(iterations=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_run_is_not_called_good(tmp_path, fault):
    run = distwri.invert(SPOILED[fault](), tmp_path)
    error, grade = marine_trial().error(run.velocity), run.verdict["grade"]
    assert grade != "good"
    assert grade != "bad" or error > 0.5
    assert grade == "bad" or fault not in ("pure noise", "no iterations")
    assert fault == "pure noise" or "Noise is" not in reasons_of(run)


def test_a_start_that_fits_already_is_no_failure(tmp_path):
    _, truth, _ = lens_case()
    job = lens_job(iterations=2)
    run = distwri.invert(replace(job, model=replace(job.model, values=truth)), tmp_path)
    assert run.verdict["grade"] == "doubtful"
    assert "It fits, but the data cannot show that it is the closer model" in reasons_of(run)
    assert "cause" not in reasons_of(run)


def test_the_traces_that_the_verdict_tests_have_no_say_in_the_model(tmp_path):
    job = lens_job(iterations=3)
    run = distwri.invert(job, tmp_path / "clean")
    aside, data = Dataset(with_choices(job, run.choices)).set_aside, job.survey.data.copy()
    assert 0.02 < aside.mean() < 0.04
    data[:, aside] *= 1j
    other = distwri.invert(lens_job(data, iterations=3), tmp_path / "turned")
    np.testing.assert_array_equal(other.velocity, run.velocity)
    assert other.verdict["grade"] != "good"
    assert re.search(r"and \d% of traces that no stage saw", reasons_of(other))
    assert "The cause of the misfit is not known." in other.verdict["reasons"]


@pytest.mark.slow
def test_loud_noise_is_named_and_not_taken_for_skipped_cycles(tmp_path):
    clean = marine_trial().clean
    noise = np.random.default_rng(0).normal(0, 2 * np.median(clean.std(axis=-1)), clean.shape)
    reasons = reasons_of(distwri.invert(short_job(clean + noise), tmp_path))
    assert "Noise is the likely cause" in reasons and "Many cycles" not in reasons


def test_a_named_method_that_fits_one_wild_trace_is_bad(tmp_path):
    data = lens_case()[2].data.copy()
    data[:, 3, 25] *= 20
    assert distwri.invert(lens_job(data, method="reduced"), tmp_path).verdict["grade"] == "bad"


def test_nodes_at_the_bounds_are_counted(tmp_path):
    job = lens_job(method="reduced")
    start = job.model.values
    narrow = replace(job.model, values=0 * start + 2000, bounds=(1990, 2010))
    run = distwri.invert(replace(job, model=narrow), tmp_path)
    share = np.isin(run.velocity.round(3), narrow.bounds).mean()
    assert f"{share:.1%} of the free nodes have run into the bounds" in reasons_of(run)


def test_the_command_ends_with_the_verdict(tmp_path):
    result = command("invert", write_small_job(tmp_path), "--out", tmp_path / "run", "--workers", 0)
    verdict = distwri.open_run(tmp_path / "run").verdict
    assert result.stderr.endswith(
        "\n  ".join([f"verdict: {verdict['grade']}", *verdict["reasons"]]) + "\n"
    )
