import math
import os
import re
from contextlib import closing

import numpy as np

import distwri
from distwri.cluster.dask_pool import open_pool
from distwri.paper import cases
from distwri.paper.comparison import run_case
from tests.support import (
    assert_same_run,
    command,
    data_file,
    small_job,
    write_small_job,
)


def test_check_simulate_and_invert(tmp_path):
    job = write_small_job(tmp_path)
    checked = command("check", job)
    assert checked.returncode == 0, checked.stderr
    for expected in ("11 × 14 nodes", "11.4 points per wavelength", "engine", "GB"):
        assert expected in checked.stdout

    assert command("simulate", job, "--out", tmp_path / "data.npz", "--workers", 1).returncode == 0
    np.testing.assert_allclose(
        np.load(tmp_path / "data.npz")["data"], distwri.simulate(small_job()).data
    )

    with closing(open_pool(2)) as pool:
        address = pool.client.scheduler.address
        inverted = command("invert", job, "--out", tmp_path / "run.zarr", "--scheduler", address)
        assert len(pool.client.nthreads()) == 2
    assert (inverted.returncode, inverted.stdout) == (0, "")
    assert re.search(r"engine.*\n(iteration .*\n){7}done", inverted.stderr)
    expected = distwri.invert(small_job(), tmp_path / "serial.zarr")
    assert_same_run(distwri.open_run(tmp_path / "run.zarr"), expected, tolerance=1e-9)


def test_everything_but_pardiso_works_without_mkl(tmp_path):
    environment = os.environ | {"PYPARDISO_MKL_RT": str(tmp_path / "no-such-library")}
    job = write_small_job(tmp_path)
    assert command("invert", job, "--out", tmp_path / "run.zarr", env=environment).returncode == 0
    job = write_small_job(tmp_path, "[physics]", '[solver]\nengine = "pardiso"\n[physics]')
    refused = command("check", job, env=environment)
    assert (refused.returncode, "MKL" in refused.stderr) == (2, True)


def test_reproduce_writes_its_tables_and_figures(tmp_path):
    result = command("reproduce", "--out", tmp_path, "--workers", 1)
    assert result.returncode == 0, result.stderr
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert (page.count("<table>"), page.count("<img"), len(list(tmp_path.glob("*.png")))) == (
        5,
        9,
        9,
    )
    assert "differ from the printed ones for: reduced" in page  # as the L-BFGS counts do
    assert "name the model file with --overthrust" in page


def test_the_papers_overthrust_error():
    case = cases.overthrust(np.loadtxt(data_file("models/overthrust_25.dat"), delimiter=","), False)
    errors = run_case(case, case.at(math.inf)).errors
    np.testing.assert_allclose([errors[0], errors[-1]], [0.2655, 0.472], atol=0.01)
