"""Cases and checks that many tests share."""

import io
import logging
import os
import runpy
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import distwri
from distwri import cli
from distwri.inversion.dataset import Dataset
from distwri.solvers.pardiso import mkl_library

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("DISTWRI_DATA", ROOT.parent / "shared" / "data"))
FIVE_POINT = distwri.Physics(scheme="five-point")
ENGINES = ["frontal", "pardiso", "superlu"]
COMMAND = [sys.executable, "-m", "distwri"]
PATIENCE_SECONDS = 600  # only ends a wait that would never end; no machine is this slow


def require(present, what):
    """Skip on a user's machine, but fail in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def require_engine(engine):
    require(engine != "pardiso" or mkl_library(), "Intel MKL")


def data_file(name):
    require((DATA / name).exists(), f"{name} in the folder that DISTWRI_DATA names")
    return DATA / name


@contextmanager
def _as_a_program(*words):
    """Give a program its arguments, take its output, and undo what it does to this process."""
    result = subprocess.CompletedProcess(list(map(str, words)), 0)
    log, on_terminate = logging.getLogger("distwri"), signal.getsignal(signal.SIGTERM)
    handlers, propagate, level = log.handlers, log.propagate, log.level
    with (
        mock.patch.object(sys, "argv", result.args),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
    ):
        try:
            yield result
        except SystemExit as stop:
            result.returncode = stop.code or 0
        finally:
            signal.signal(signal.SIGTERM, on_terminate)
            log.handlers, log.propagate = handlers, propagate
            log.setLevel(level)
    result.stdout, result.stderr = stdout.getvalue(), stderr.getvalue()


def command(*arguments):
    """Run `distwri` in this process, which spares the seconds that its imports take."""
    with _as_a_program("distwri", *arguments) as result:
        cli.main()
    return result


def command_in_new_process(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def relative_error(actual, expected):
    return np.linalg.norm(np.ravel(actual) - np.ravel(expected)) / np.linalg.norm(expected)


def taylor_order(function, derivative, steps):
    """The fitted order of ‖f(h) − f(0) − h f′‖, which is 2 for a correct derivative."""
    base = function(0.0)
    errors = [np.linalg.norm(np.ravel(function(h) - base - h * derivative)) for h in steps]
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def with_settings(job, **inversion):
    return replace(job, inversion=job.inversion.replace(**inversion))


def in_double(job):
    """For comparisons to round-off, which the automatic method's single precision would blur."""
    return replace(job, solver=job.solver.replace(precision="double"))


def assert_same_run(run, expected, tolerance=0.0):
    np.testing.assert_allclose(run.models, expected.models, rtol=tolerance)
    history, expected_history = run.history, expected.history
    for name in ("objective", "evaluations", "pde_solves", "step", "stage", "penalty"):
        np.testing.assert_allclose(history[name], expected_history[name], rtol=tolerance)


@cache
def small_job():
    """Two frequencies on 11 × 14 nodes, with stations between the nodes."""
    z, x = np.indices((11, 14))
    truth = 2000 + 300 * np.exp(-((z - 5) ** 2 + (x - 7) ** 2) / 8)
    sources = [(7, x) for x in np.linspace(11, 310, 5)]
    receivers = [(188, x) for x in np.linspace(0, 325, 6)]
    geometry = distwri.Survey([5.0, 7.0], sources, receivers)
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, (20, 25)), geometry, FIVE_POINT))
    settings = distwri.Inversion(method="penalty", penalty=0.1, smoothing=0.5, iterations=6)
    return distwri.Job(distwri.Model(2000.0 + 3 * z, (20, 25)), survey, FIVE_POINT, settings)


def anisotropic_job():
    """`small_job` with a tilted δ, a reference and wells; its data stays isotropic."""
    job, rows = small_job(), np.indices((11, 14))[0]
    slanted = distwri.Well([(20, 50), (60, 60), (100, 80)], [2000, np.nan, 2100], "A")
    short = [distwri.Well([(40, x), (60, x)], [2050, 2060], n) for n, x in (("B", 200), ("C", 250))]
    known = {"delta": rows / 100 - 0.05, "tilt": 10, "reference": 2010}
    model = replace(job.model, **known, wells=[slanted, short[0]], blind_wells=short[1:])
    return distwri.Job(model, job.survey, inversion=job.inversion.replace(iterations=1))


SMALL_JOB_FILE = """\
[model]
file = "start.npy"
spacing = [20.0, 25.0]

[survey]
file = "survey.npz"

[physics]
scheme = "five-point"

[inversion]
method = "penalty"
penalty = 0.1
smoothing = 0.5
iterations = 6
"""


def write_small_job(folder, *edits):
    """Write `small_job` as files, with pairs of old and new text changed in the job file."""
    np.save(folder / "start.npy", small_job().model.values)
    distwri.save_survey(small_job().survey, folder / "survey.npz")
    text = SMALL_JOB_FILE
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


def example(name):
    """Import an example without running it."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))


def run_example(name, *arguments):
    """Run an example as the main program, and return what it prints."""
    script = str(ROOT / "examples" / f"{name}.py")
    with _as_a_program(script, *arguments) as result:
        runpy.run_path(script, run_name="__main__")
    assert result.returncode == 0, result.stderr
    return result.stdout


def endless_job(**settings):
    """It crawls on until it is stopped."""
    slow = {"method": "alternating", "penalty": 1e3, "tolerance": 0, "iterations": 10**6}
    return with_settings(small_job(), **slow | settings)


def write_endless_job(folder):
    edits = '"penalty"', '"alternating"', "0.1", "1e3", "= 6", "= 1000000\ntolerance = 0"
    return write_small_job(folder, *edits)


def run_until(iteration, job, store):
    """Run or resume a job, and interrupt it once it has reached this iteration."""

    def observer(row):
        if row["iteration"] >= iteration:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        distwri.invert(job, store, on_iteration=observer)
    return distwri.open_run(store)


def assert_goes_on_undisturbed(job, store, scratch):
    """An endless job is still running whenever a fault strikes, on a machine of any speed."""
    stopped = distwri.open_run(store)
    assert stopped.state != "done"
    goal = stopped.rows + 5
    assert_same_run(run_until(goal, job, store), run_until(goal, job, scratch), 1e-11)


def problem_of(job):
    """The problem of a job as it stands, with no automatic choice made."""
    return Dataset(job).observed().problem()


def write_shared_job(folder, iterations=10):
    """One frequency on a grid that is just large enough for two workers to share it."""
    z, x = np.indices((150, 340))
    truth = 2000 + 4.0 * z + 300 * np.exp(-((z - 50) ** 2 + (x - 180) ** 2) / 300)
    sources, receivers = ([(25, x) for x in np.linspace(30, 8400, count)] for count in (8, 16))
    geometry = distwri.Survey([4.0], sources, receivers)
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, (20, 25)), geometry, FIVE_POINT))
    path = write_small_job(folder, "smoothing = 0.5\n", "", "= 6", f"= {iterations}")
    np.save(folder / "start.npy", 2000 + 4.0 * z)
    distwri.save_survey(survey, folder / "survey.npz")
    return path
