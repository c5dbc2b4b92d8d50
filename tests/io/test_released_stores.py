"""Each archive is a run as a release left it, stopped part of the way. Never write one again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import distwri


@pytest.mark.parametrize("name", ["format-1"])
def test_it_opens_whole_and_goes_on(tmp_path, name):
    shutil.unpack_archive(Path(__file__).parent / "stores" / f"{name}.zip", tmp_path / "run")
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
