"""Time the default job and a survey of many receivers, beside the same in an earlier release.

    git worktree add ../release dd19347
    python benchmarks/against_release.py DATA ../release

The default job is Marmousi II from the good start of `recovery.py`. Each run is a whole
`distwri invert` on one core; a short run before it compiles the kernels.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import line, print_row, time_invert, usual_case
from recovery import marmousi

import distwri

JOB = """
[model]
file = "start.npy"
spacing = 40
bounds = [1450, 4800]
fixed_above = 420
[survey]
file = "survey.npz"
"""


def write_default_job(folder, data):
    """Return the job file, and the truth."""
    job, truth = marmousi(data, good=True)
    np.save(folder / "start.npy", job.model.values)
    (folder / "survey.npz").write_bytes((data / "surveys/marmousi2.npz").read_bytes())
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml", truth


def default_job(folder, data, source):
    """Return the seconds and the error, for the package in the folder `source`."""
    _, truth = write_default_job(folder, data)
    for name, extra in (("short", "[inversion]\niterations = 1\nstages = [[3.0]]"), ("whole", "")):
        (folder / "job.toml").write_text(JOB + extra)
        store, began = folder / f"{name}.zarr", time.perf_counter()
        command = ["-m", "distwri", "invert", folder / "job.toml", "--out", store, "--workers", "0"]
        subprocess.run([sys.executable, *command], check=True, capture_output=True, cwd=source)
        seconds = time.perf_counter() - began
    return seconds, np.linalg.norm(distwri.open_run(store).velocity - truth) / np.linalg.norm(truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("release", type=Path, help="a checkout of it")
    options = parser.parse_args()
    data, sources = (
        options.data.resolve(),
        {"release": options.release, "now": Path(__file__).parents[1]},
    )
    if hasattr(os, "sched_setaffinity"):  # or the store's threads would take a second core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    heads = "Default job, seconds", "Its error", "1,000 receivers, seconds", "In mixed precision"
    print_row("Package", *heads, heading=True)
    with TemporaryDirectory() as name:
        truth = np.loadtxt(data / "models/overthrust_25.dat", delimiter=",")
        case = usual_case(Path(name), truth, sources=line(20, 200, 19800), receivers=line(1000))
        for label, source in sources.items():
            (Path(name) / label).mkdir()
            seconds, error = default_job(Path(name) / label, data, source)
            many = (
                time_invert(case.job_file(8, precision=precision), source=source).seconds
                for precision in ("double", "mixed")
            )
            print_row(label, f"{seconds:.0f}", f"{error:.4f}", *(f"{each:.2f}" for each in many))


if __name__ == "__main__":
    main()
