from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.automatic import guided
from tests.inversion.test_invert import stop_at
from tests.recorded import lens_job, reasons_of
from tests.support import (
    assert_same_run,
    in_double,
    relative_error,
    small_job,
    with_settings,
    write_small_job,
)


@cache
def skipping_case():
    """A surface survey whose start is a quarter too slow at the top."""
    z, x = 50.0 * np.indices((21, 81))
    truth = 2200 + 0.9 * z + 250 * np.exp(-((z - 350) ** 2 + (x - 2200) ** 2) / 4e4)
    line = [(50, place) for place in range(0, 4001, 100)]
    survey = distwri.simulate(
        distwri.Job(distwri.Model(truth, 50), distwri.Survey([5], line[1::4], line))
    )
    return distwri.Job(distwri.Model(1650 + 1.45 * z, 50, bounds=(1400, 4000)), survey), truth


@pytest.mark.slow
def test_the_default_recovers_where_the_reduced_method_fails_and_the_verdict_says_so(tmp_path):
    job, truth = skipping_case()
    errors, grades = [], []
    for method in ("auto", "reduced"):
        run = distwri.invert(with_settings(job, method=method), tmp_path / method)
        errors.append(relative_error(run.velocity, truth) / relative_error(job.model.values, truth))
        grades.append(run.verdict["grade"])
    assert errors[0] < 0.4 < errors[1]
    assert grades[0] == "good" != grades[1]
    start = distwri.invert(with_settings(job, iterations=0), tmp_path / "start")
    assert "Many cycles look skipped" in reasons_of(start)


@pytest.mark.slow
def test_the_recorded_choices_are_a_job_that_gives_the_same_model(tmp_path, placement):
    job = in_double(with_settings(small_job(), method="auto", iterations=2))
    run = distwri.invert(job, tmp_path / "auto")
    survey, physics, inversion = run.choices.split("\n\n")
    edits = "[survey]", survey, "[physics]", physics, '[inversion]\nmethod = "penalty"', inversion
    path = write_small_job(tmp_path, *edits, "= 6", "= 2")
    explicit = distwri.load_job(path)
    assert [step.penalty for step in explicit.inversion.schedule] == [0.01] * 2 + [None] * 2
    again = distwri.invert(explicit, tmp_path / "explicit", **placement)
    np.testing.assert_allclose(again.velocity, run.velocity, rtol=1e-6)
    assert again.rows < run.rows  # the rivals that lost are not run again


@pytest.mark.slow
def test_it_resumes(tmp_path):
    job = lens_job(iterations=2)
    for iteration in (1, 3, 6, 13):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(job, tmp_path / "run", on_iteration=stop_at(iteration))
    assert_same_run(distwri.invert(job, tmp_path / "run"), distwri.invert(job, tmp_path / "whole"))


def test_a_stage_that_diverges_is_undone(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(guided, "_DIVERGED", 0.0)
    last = {"frequencies": [7], "iterations": 2}
    runs = [
        distwri.invert(
            with_settings(small_job(), method="auto", scan=False, schedule=steps),
            tmp_path / str(len(steps)),
        )
        for steps in ([{"frequencies": [5], "penalty": 0.1, "iterations": 2}, last], [last])
    ]
    assert "going back" in caplog.text
    np.testing.assert_allclose(runs[0].velocity, runs[1].velocity, rtol=1e-12)


def test_other_equations_must_name_a_method(tmp_path):
    job = replace(
        with_settings(small_job(), method="auto"), physics=distwri.Physics(equation="diffusion")
    )
    with pytest.raises(distwri.InputError, match="is for wave surveys"):
        distwri.invert(
            replace(job, model=distwri.Model(np.full((11, 14), 1e6), (20, 25))), tmp_path
        )
