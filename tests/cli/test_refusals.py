"""Bad input: status 2, a message that names the cause, no cluster, and nothing written."""

import re
import sys

import numpy as np
import pytest

from distwri import cli
from distwri.cluster import dask_pool
from distwri.job.survey_names import to_arrays
from tests.support import small_job, write_small_job

START = small_job().model.values
ARRAYS = to_arrays(small_job().survey)


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(dask_pool, "LocalCluster", None)
    monkeypatch.setattr(cli.signal, "signal", lambda *arguments: None)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        arguments = arguments or ("invert", "job.toml", "--out", "run.zarr", "--workers", "2")
        monkeypatch.setattr(sys, "argv", ["distwri", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        assert stop.value.code == 2
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("smoothing", "smothing", "[inversion] unknown key 'smothing'; did you mean 'smoothing'?"),
        ("[physics]", "[physic]", "did you mean 'physics'?"),
        ("iterations", "engine", "'engine' belongs in [solver]"),
        ("spacing = [20.0, 25.0]", "", "[model] needs the key 'spacing'"),
        ("[20.0, 25.0]", "[20.0, 25.0, 5.0]", "each axis of the shape (11, 14)"),
        ("[20.0, 25.0]", "[20.0, -1]", "greater than 0"),
        ("0.1", "-1", "penalty = -1: should be greater than 0"),
        ("0.1", "nan", "finite"),
        ("0.5", "0,5", "decimals take a point"),
        ("= 6", "= true", "should be a number"),
        ('"penalty"', '"penalti"', "'reduced'"),
        ("iterations", "schedule = [{frequencies = [5]}]\niterations", 'needs method = "auto"'),
        ('method = "penalty"', "schedule = [{frequency = 5}]", "did you mean 'frequencies'"),
        ("[inversion]", "free_surface = true\n[inversion]", "needs the compact Helmholtz scheme"),
        ("[survey]", "quality = 0\n[survey]", "quality"),
        ("[physics]", "source_depth = 5\n[physics]", "only for SEG-Y"),
        ("[physics]", 'weights = "start.npy"\n[physics]', "weights has shape (11, 14)"),
        ("[physics]", 'wavelet = "start.npy"\n[physics]', "wavelet_interval"),
        ("start.npy", "gone.npy", "gone.npy: no such file"),
        ("start.npy", "job.toml", "job.toml: "),
        ("[survey]", "bounds = [2010, 3000]\n[survey]", "is 2000 at index (0, 0)"),
        ("[survey]", "bounds = [3000, 1000]\n[survey]", "[lowest, highest]"),
        ("[survey]", "fixed_above = 1e4\n[survey]", "no node free"),
        ("[survey]", "origin = [0, 6.2e6]\n[survey]", "x = 6,200,000 to 6,200,325 m"),
        ("[physics]", "frequencies = [6]\n[physics]", "no 6 Hz in the survey, only 5, 7 Hz"),
        ("[physics]", "min_offset = 1e4\n[physics]", "no trace is left"),
        ("iterations", "stages = [[5], [9]]\niterations", "stages: there is no 9 Hz"),
        ("[20.0, 25.0]", "190.0", "1.5 points per wavelength"),
        ('file = "start.npy"', "velocity = 2e3\nshape = [99999, 99999]", "past the limit"),
        ('file = "start.npy"', "velocity = 2e3\nshape = [154]", "shape (154,)"),
    ],
)
def test_job_file(tmp_path, refusal, old, new, message):
    write_small_job(tmp_path, old, new)
    assert message in refusal()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (START.T, 'set axes = ["x", "z"]'),
        (START.ravel(), "shape (154,)"),
        (START / 1000, 'units = "km/s"'),
        (START + 0j, "real numbers"),
        (START.astype(object), "pickled"),
        *[
            (np.where(START == 2006, bad, START), "index (2, 0) (z = 40 m, x = 0 m)")
            for bad in (0, -1, np.nan, np.inf)
        ],
    ],
)
def test_model(tmp_path, refusal, model, message):
    write_small_job(tmp_path)
    np.save(tmp_path / "start.npy", model)
    assert message in refusal()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": None}, "no `data`"),
        ({"source_x": None}, "lacks source_x"),
        ({"data": ARRAYS["data"].T}, "shape (6, 5, 2)"),
        ({"data": ARRAYS["data"].astype(object)}, "pickled"),
        ({"data": ARRAYS["data"] + np.inf}, "infinite at index (0, 0, 0)"),
        ({"frequency": [0, 7]}, "positive"),
        ({"receiver_z": [1, 2]}, "one shape"),
        ({"source_z": np.full(5, np.nan)}, "NaN"),
    ],
)
def test_survey(tmp_path, refusal, changes, message):
    write_small_job(tmp_path)
    arrays = {name: array for name, array in (ARRAYS | changes).items() if array is not None}
    np.savez(tmp_path / "survey.npz", **arrays)
    assert message in refusal()


@pytest.mark.parametrize("name", ["start.npy", "survey.npz"])
def test_truncated_file(tmp_path, refusal, name):
    write_small_job(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-100])
    assert f"{name}: is truncated" in refusal()


def test_header_that_claims_terabytes(tmp_path, refusal):
    write_small_job(tmp_path)
    with (tmp_path / "start.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "claims 8,000,000,000,000 bytes" in refusal()


def test_job_too_large_for_the_workers(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(dask_pool, "MEMORY_LIMIT", 2 * 10**9)
    write_small_job(tmp_path, 'file = "start.npy"', "velocity = 2e3\nshape = [1500, 1500]")
    message = refusal()
    assert "each may fill 0.7 GB" in message
    assert re.search(r"Use workers with [\d.]+ GB each; or a coarser grid, with \d times", message)
    assert "iterative" not in message  # which would not fit either


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate job.toml --out survey.npz", "--overwrite"),
        ("simulate job.toml --out data.bin", ".npz"),
        ("invert job.toml --out start.npy", "not a distwri run"),
        ("invert job.toml --out start.npy/run.zarr", "cannot be written"),
        ("invert job.toml --out run.zarr --workers -1", "workers must be"),
        ("invert job.toml --out run.zarr --workers 1 --scheduler 127.0.0.1:1", "not both"),
        ("check absent.toml", "no such file"),
    ],
)
def test_options(tmp_path, refusal, arguments, message):
    write_small_job(tmp_path)
    assert message in refusal(*arguments.split())
