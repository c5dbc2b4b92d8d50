"""Each archive is a run as a release left it, stopped part of the way. Never write one again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import distwri

STORES = Path(__file__).parent / "stores"


@pytest.mark.parametrize("name", ["format-1"])
def test_it_opens_whole_and_goes_on(tmp_path, name):
    shutil.unpack_archive(STORES / f"{name}.zip", tmp_path / "run")
    stopped = distwri.open_run(tmp_path / "run")
    models, objective = np.array(stopped.models), stopped.history["objective"].values
    assert (stopped.state, models.shape, stopped.strengths.shape) == (
        "cancelled",
        (4, 11, 14),
        (2, 5),
    )
    np.testing.assert_array_equal(models[0], stopped.job.model.values)
    np.testing.assert_array_equal(models[-1], stopped.velocity)

    run = distwri.invert(stopped.job, tmp_path / "run")
    assert (run.state, run.rows) == ("done", 7)
    np.testing.assert_array_equal(run.models[:4], models)
    assert run.history["objective"][-1] < objective[-1]


def test_an_automatic_run_goes_on_with_its_own_choices(tmp_path):
    shutil.unpack_archive(STORES / "format-1-auto.zip", tmp_path / "run")
    stopped = distwri.open_run(tmp_path / "run")
    models, choices = np.array(stopped.models), stopped.choices
    assert (stopped.state, len(models)) == ("cancelled", 4)
    assert "schedule = [" in choices

    run = distwri.invert(stopped.job, tmp_path / "run")
    assert (run.state, run.choices, run.history["stage"][-1]) == ("done", choices, 4)
    np.testing.assert_array_equal(run.models[:4], models)
