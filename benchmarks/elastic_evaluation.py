"""Time one penalty evaluation of elastic waves, beside SuperLU and MUMPS on the same matrix.

    python benchmarks/elastic_evaluation.py [--mumps-python ENV/bin/python] [--memory]

The case is P-SV waves at 36 Hz in 400 by 80 m of soil under hills, with 100 hammer blows and 150
vertical geophones. All runs are on one core.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from cubes import ONE_THREAD
from harness import print_row, time_invert
from scipy import sparse
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

import distwri
from distwri.api.preparation import prepare
from distwri.objectives.block import Block
from distwri.planning.choice import choose_setup
from distwri.planning.request import Request
from distwri.planning.workload import workload_of
from distwri.solvers.frontal.tree import analyse

SHAPE, SPACING, HERTZ, RATIO, QUALITY, PENALTY = (161, 801), 0.5, 36.0, 2.5, 20.0, 0.01
SOURCES, RECEIVERS = 100, 150
PRECISIONS = {"double": np.complex128, "mixed": np.complex64}
JOB = f"""
[model]
file = "vp.npy"
shear = "vs.npy"
surface = "surface.txt"
quality = {QUALITY}
spacing = {SPACING}
[survey]
file = "survey.npz"
[physics]
equation = "elastic"
points_per_wavelength = 8
[inversion]
method = "penalty"
penalty = {PENALTY}
iterations = 1
[solver]
"""


def on_ground(count, margin):
    places = np.linspace(margin, SPACING * (SHAPE[1] - 1) - margin, count)
    return np.column_stack([1 + np.sin(places / 15), places])


def write_case(folder):
    """The start's Vs rises from 150 to 450 m/s with depth, and the truth varies by 7% around it."""
    start = np.linspace(150, 450, SHAPE[0])[:, None] * np.ones(SHAPE)
    truth = start * np.exp(gaussian_filter(np.random.default_rng(0).standard_normal(SHAPE), 4))
    surface = on_ground(SHAPE[1], 0)
    sources, receivers = on_ground(SOURCES, 1), on_ground(RECEIVERS, 2)
    for stations in (sources, receivers):
        stations[:, 0] = np.interp(stations[:, 1], surface[:, 1], surface[:, 0])
    job = distwri.Job(
        distwri.Model(RATIO * truth, SPACING, shear=truth, quality=QUALITY, surface=surface),
        distwri.Survey([HERTZ], sources, receivers, receiver="vertical"),
        distwri.Physics(equation="elastic", points_per_wavelength=8),
    )
    distwri.save_survey(distwri.simulate(job, workers=0), folder / "survey.npz")
    np.save(folder / "vp.npy", RATIO * start)
    np.save(folder / "vs.npy", start)
    np.savetxt(folder / "surface.txt", surface, header="z x", comments="")
    for precision in PRECISIONS:
        (folder / f"{precision}.toml").write_text(f'{JOB}precision = "{precision}"\n')


def system_of(job):
    """The matrices in our nested dissection's order; the data and λ; and the unit of loads."""
    problem = prepare(job).course.problem
    (experiments,), start = problem.experiments, problem.start.ravel()
    setup = choose_setup(workload_of(experiments, start), Request(), np.inf, 1).setup
    block = Block(experiments, setup)
    penalty = PENALTY * block.penalty_scale(start, experiments.weighted_receivers)
    order = np.argsort(analyse(block.matrix(start), setup.grid).owners, kind="stable")
    matrices = {
        "matrix": block.matrix(start)[order][:, order],
        "sources": sparse.csr_array(experiments.sources)[order],
        "receivers": experiments.receivers[:, order],
    }
    # Loads of about one suit single precision.
    unit = abs(experiments.sources).max()
    matrices["sources"] = matrices["sources"] / unit
    return matrices, {"data": experiments.data.T / unit, "penalty": penalty}, unit


def write_for_yardstick(matrices, rest, dtype, path):
    entries = {name: matrix.tocoo() for name, matrix in matrices.items()}
    parts = {name: (e.data.astype(dtype), *e.coords, e.shape) for name, e in entries.items()}
    path.write_bytes(pickle.dumps(parts | rest))


def time_yardstick(python, path, repeats, *options):
    script = Path(__file__).with_name("mumps_evaluation.py")
    command = [python, script, path, str(repeats), *options]
    return json.loads(subprocess.check_output(command, env=os.environ | ONE_THREAD))


def time_own(job, repeats=5):
    """Return the least time, and the evaluation at the start. Each model is factored anew."""
    with threadpool_limits(1), distwri.Objective(job, workers=0) as objective:
        first, seconds = objective.evaluate(objective.start), []
        for repeat in range(repeats):
            began = time.perf_counter()
            objective.evaluate(objective.start * (1.001 + 0.001 * repeat))
            seconds.append(time.perf_counter() - began)
    return min(seconds), first


def compare_times(folder, mumps_python):
    jobs = {precision: distwri.load_job(folder / f"{precision}.toml") for precision in PRECISIONS}
    matrices, rest, unit = system_of(jobs["double"])
    print("{:,} unknowns, {:,} entries".format(matrices["matrix"].shape[0], matrices["matrix"].nnz))
    ways = {"SuperLU": (sys.executable, 2, "--superlu", "--ordering", "NATURAL")}
    probe = subprocess.run([mumps_python, "-c", "import mumps"], capture_output=True, check=False)
    if probe.returncode:
        print("python-mumps is not installed, so MUMPS is left out.")
    else:
        ways["MUMPS"] = mumps_python, 3, "--ordering", "amf", "--tolerance", "0"

    print_row("Precision", "Way", "Seconds", "Times ours", "Objective off by", heading=True)
    points = {}
    for precision, dtype in PRECISIONS.items():
        own, points[precision] = time_own(jobs[precision])
        rows = {"distwri": (own, points[precision].value)}
        write_for_yardstick(matrices, rest, dtype, folder / "case.pickle")
        for name, (python, *options) in ways.items():
            found = time_yardstick(python, folder / "case.pickle", *options)
            rows[name] = found["fastest"], unit**2 * found["objective"]
        for name, (seconds, value) in rows.items():
            error = abs(value / points["double"].value - 1)
            print_row(precision, name, f"{seconds:.2f}", f"{seconds / own:.1f}", f"{error:.0e}")
    exact, mixed = (point.gradient for point in points.values())
    print(
        f"The mixed gradient is off by {np.linalg.norm(mixed - exact) / np.linalg.norm(exact):.0e}."
    )


def compare_memory(folder):
    print_row("Precision", "Worker's peak", "`check` predicts", heading=True)
    for precision in PRECISIONS:
        path = folder / f"{precision}.toml"
        predicted = distwri.check(distwri.load_job(path), workers=1).worker_bytes
        sizes = time_invert(path).worker_bytes, predicted
        print_row(precision, *(f"{size / 1e9:.2f} GB" for size in sizes))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mumps-python", default=sys.executable, help="one with python-mumps")
    parser.add_argument("--memory", action="store_true", help="of `distwri invert`, and no times")
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        write_case(Path(name))
        if options.memory:
            compare_memory(Path(name))
        else:
            compare_times(Path(name), options.mumps_python)


if __name__ == "__main__":
    main()
