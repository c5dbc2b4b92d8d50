"""A new method takes one file and one line, and then works with everything else."""

import numpy as np
import pytest

import distwri
from distwri.catalogue import METHODS
from tests.inversion.test_invert import stop_at
from tests.support import assert_same_run, small_job, with_settings, write_small_job


@pytest.fixture
def job(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "steepest", "tests.methods.steepest_descent:SteepestDescent")
    return distwri.load_job(write_small_job(tmp_path, '"penalty"', '"steepest"'))


def test_it_is_planned_runs_on_workers_and_resumes_with_its_memory(tmp_path, job, shared_pool):
    assert "steepest" in str(distwri.check(job))
    whole = distwri.invert(job, tmp_path / "whole")
    assert whole.rows == 7
    assert (np.diff(whole.history["objective"]) < 0).all()
    assert whole.verdict["grade"] in ("doubtful", "bad")
    with pytest.raises(KeyboardInterrupt):
        distwri.invert(job, tmp_path / "run", on_iteration=stop_at(3))
    assert_same_run(
        distwri.invert(job, tmp_path / "run", scheduler=shared_pool(3).client), whole, 1e-9
    )


def test_what_it_declares_is_enforced(job):
    with pytest.raises(distwri.InputError, match="`gains` needs"):
        distwri.check(with_settings(job, gains=True))


def test_a_name_that_is_not_registered_is_refused_with_those_that_are():
    with pytest.raises(distwri.InputError, match=r"should be 'auto', 'penalty', .* 'all-at-once'"):
        with_settings(small_job(), method="steepest")
