import os
import re

import numpy as np
import pytest

import distwri
from tests.support import (
    assert_same_run,
    command,
    command_in_new_process,
    small_job,
    write_small_job,
)


@pytest.mark.slow
def test_check_simulate_and_invert(tmp_path, shared_pool):
    job = write_small_job(tmp_path)
    checked = command("check", job)
    assert checked.returncode == 0, checked.stderr
    for expected in ("11 × 14 nodes", "11.4 points per wavelength", "engine", "GB"):
        assert expected in checked.stdout

    assert command("simulate", job, "--out", tmp_path / "data.npz", "--workers", 1).returncode == 0
    np.testing.assert_allclose(
        np.load(tmp_path / "data.npz")["data"], distwri.simulate(small_job()).data
    )

    client = shared_pool(3).client
    arguments = "--out", tmp_path / "run.zarr", "--scheduler", client.scheduler.address
    inverted = command_in_new_process("invert", job, *arguments)
    assert len(client.nthreads()) == 3
    assert (inverted.returncode, inverted.stdout) == (0, "")
    assert re.search(r"engine.*\n(iteration .*\n){7}done", inverted.stderr)
    expected = distwri.invert(small_job(), tmp_path / "serial.zarr")
    assert_same_run(distwri.open_run(tmp_path / "run.zarr"), expected, tolerance=1e-9)


@pytest.mark.slow
def test_everything_but_pardiso_works_without_mkl(tmp_path):
    environment = os.environ | {"PYPARDISO_MKL_RT": str(tmp_path / "no-such-library")}
    job = write_small_job(tmp_path)
    arguments = "--out", tmp_path / "run.zarr", "--workers", 1
    assert command_in_new_process("invert", job, *arguments, env=environment).returncode == 0
    job = write_small_job(tmp_path, "[physics]", '[solver]\nengine = "pardiso"\n[physics]')
    refused = command_in_new_process("check", job, env=environment)
    assert (refused.returncode, "MKL" in refused.stderr) == (2, True)
