"""Time whole default jobs on one core, beside the same in an earlier checkout.

    git worktree add ../release dd19347
    python benchmarks/against_release.py ../release DATA/trials [MORE ...] [--trials NAME ...]

The folders are those of `trials.py`, and E is as there; for an elastic job it is the rms error of
log Vs. Each run is a whole `distwri invert`. One that has to compile kernels is made again.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import print_row
from trials import load_trials

import distwri


def timed(trial, source):
    """Return the seconds and the error, for the package in the folder `source`."""
    settings = os.environ | {"PYTHONPATH": str(source)}
    with TemporaryDirectory() as folder:
        cache = Path(settings.setdefault("NUMBA_CACHE_DIR", str(Path.home() / ".cache")))
        store, job = Path(folder) / "run.zarr", trial.folder.resolve() / "job.toml"
        command = [sys.executable, "-m", "distwri", "invert", job, "--out", store, "--workers", "0"]
        compiled, began = set(cache.glob("distwri/*/*")), time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, cwd=source, env=settings)
        seconds, run = time.perf_counter() - began, distwri.open_run(store)
        if set(cache.glob("distwri/*/*")) != compiled:
            return timed(trial, source)
        if trial.job.physics.equation == "elastic":
            logs = np.log(run.shear_velocity / trial.shear)[trial.judged]
            return seconds, np.sqrt(np.mean(logs**2))
        return seconds, trial.error(run.velocity, trial.job.model.values)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="a checkout")
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--trials", nargs="+", help="their names; by default all")
    options = parser.parse_args()
    sources = options.earlier.resolve(), Path(__file__).resolve().parents[1]
    if hasattr(os, "sched_setaffinity"):  # or the store's threads would take a second core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print_row("Trial", "Earlier, s", "Now, s", "Ratio", "E earlier", "E now", heading=True)
    for trial in load_trials(options.folders, options.trials):
        (before, now), errors = zip(*(timed(trial, each) for each in sources), strict=True)
        times = f"{before:.1f}", f"{now:.1f}", f"{before / now:.2f}"
        print_row(trial.name, *times, *(f"{each:.3f}" for each in errors))


if __name__ == "__main__":
    main()
