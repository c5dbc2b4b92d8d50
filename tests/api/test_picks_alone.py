from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.api.preparation import prepare
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.planning.capacity import PROCESS_BYTES, Capacity
from tests.support import assert_same_run, command, run_until, with_settings

JOB = """\
[model]
file = "start.npy"
spacing = 2.0
bounds = [200.0, 5000.0]

[survey]
picks = "picks.csv"
"""
DEPTHS = 2.0 * np.indices((12, 31))[0]
TRUTH = 400 + 60 * DEPTHS


@cache
def picked_job():
    """The times are the exact ones of a constant gradient."""
    sources, receivers = ([(0, x) for x in np.linspace(0, 60, count)] for count in (5, 20))
    offsets = distwri.Survey([1], sources, receivers).offsets
    times = 2 / 60 * np.arcsinh(60 * offsets / (2 * 400))
    model = distwri.Model(np.full(TRUTH.shape, 1000.0), 2.0, bounds=(200, 5000))
    return distwri.Job(model, distwri.Survey([], sources, receivers, picks=times))


def test_the_commands_from_check_to_report(tmp_path):
    np.save(tmp_path / "start.npy", picked_job().model.values)
    distwri.save_survey(picked_job().survey, tmp_path / "picks.csv")
    (job := tmp_path / "job.toml").write_text(JOB)
    assert "first-arrival tomography alone" in command("check", job, "--workers", 0).stdout
    done = command("invert", job, "--out", tmp_path / "run.zarr", "--workers", 0)
    assert "verdict: doubtful" in done.stderr
    assert "rests on picks alone" in done.stderr
    assert "delay" not in done.stderr
    run = distwri.open_run(tmp_path / "run.zarr")
    assert np.abs(run.velocity / TRUTH - 1)[:9, 5:-5].max() < 0.1
    page = distwri.write_report(tmp_path / "run.zarr", tmp_path / "report")
    assert "rests on picks alone" in page.read_text(encoding="utf-8")
    assert (tmp_path / "report" / "picks.png").exists()
    job.write_text(JOB.replace("picks =", "file ="))
    assert identity(distwri.load_job(job)) == identity(run.job)


@pytest.mark.slow
def test_a_resumed_run_on_workers_ends_as_a_serial_one(tmp_path, shared_pool):
    job = with_settings(picked_job(), iterations=3)
    run_until(1, job, tmp_path / "resumed")
    resumed = distwri.invert(job, tmp_path / "resumed", scheduler=shared_pool(3).client)
    assert_same_run(resumed, distwri.invert(job, tmp_path / "whole"), 1e-6)


def test_picks_travel_in_an_upload(tmp_path):
    job = replace(picked_job(), survey=replace(picked_job().survey, pick_errors=1e-3))
    with (tmp_path / "job.zip").open("wb") as file:
        write_bundle(job, file)
    received = read_bundle(tmp_path / "job.zip", str, 2**20)
    assert identity(received) == identity(job) != identity(picked_job())
    assert prepare(received).worker_bytes(Capacity(2, np.inf)) > PROCESS_BYTES


def test_simulated_picks_are_the_exact_first_arrivals():
    job = picked_job()
    modelled = distwri.simulate(replace(job, model=replace(job.model, values=TRUTH)))
    np.testing.assert_allclose(modelled.picks, job.survey.picks, rtol=0.02)


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_picks_in_the_wrong_unit_are_refused(factor):
    job = picked_job()
    with pytest.raises(distwri.InputError, match="for milliseconds, head the column"):
        distwri.check(replace(job, survey=replace(job.survey, picks=factor * job.survey.picks)))


def test_what_picks_alone_cannot_do_is_refused():
    job = picked_job()
    with pytest.raises(distwri.InputError, match="only the first-arrival model"):
        distwri.check(with_settings(job, method="penalty"))
    with pytest.raises(distwri.InputError, match="holds only picks"):
        distwri.Objective(job)
    few = np.where(job.survey.offsets < 5, job.survey.picks, np.nan)
    with pytest.raises(distwri.InputError, match="needs 20 picks"):
        distwri.check(replace(job, survey=replace(job.survey, picks=few)))
