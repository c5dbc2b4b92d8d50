"""A new misfit takes one file and one line, and then works with everything else."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.catalogue import MISFITS
from tests.support import assert_same_run, taylor_order, with_settings, write_small_job


@pytest.fixture
def job(monkeypatch, tmp_path):
    monkeypatch.setitem(MISFITS, "huber", "tests.objectives.pseudo_huber:PseudoHuber")
    job = distwri.load_job(write_small_job(tmp_path, "= 6", '= 3\nmisfit = "huber"'))
    data = job.survey.data.copy()
    data[:, 1, 2] *= -30
    return replace(job, survey=replace(job.survey, data=data), source="estimate")


@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_its_gradient_is_exact(job, method):
    job = with_settings(job, method=method)
    with distwri.Objective(job) as new, distwri.Objective(with_settings(job, misfit=None)) as plain:
        start = new.start
        change = start * np.random.default_rng(0).standard_normal(start.shape)
        first = new.evaluate(start)
        order = taylor_order(
            lambda h: new.evaluate(start + h * change).value,
            np.vdot(first.gradient, change),
            [1e-2, 3e-3, 1e-3],
        )
        assert order == pytest.approx(2, abs=0.1)
        assert first.value < plain.evaluate(start).value / 2


def test_it_runs_on_workers(tmp_path, job, shared_pool):
    serial = distwri.invert(job, tmp_path / "serial")
    assert serial.rows == 4
    assert_same_run(
        distwri.invert(job, tmp_path / "worker", scheduler=shared_pool(3).client), serial, 1e-7
    )
