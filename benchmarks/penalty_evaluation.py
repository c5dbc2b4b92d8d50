"""Time one penalty value and gradient for each engine and route, beside plain SciPy.

    python benchmarks/penalty_evaluation.py overthrust_25.dat

The case is the 201 × 801 Overthrust model at 8 Hz, with 99 sources and 100 receivers. Each
engine runs through `distwri invert` on one single-threaded worker. Its time is that between the
history's rows over the evaluations between them, so it includes the optimiser, Dask and the store.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from threadpoolctl import threadpool_limits

import distwri
from distwri.inversion.prepare import problem_of

WAYS = [("auto", "auto")] + [
    (engine, route) for engine in ("frontal", "pardiso", "superlu") for route in ("data", "normal")
]
JOB = """
[model]
file = "start.npy"
spacing = 25.0
[survey]
file = "survey.npz"
[physics]
scheme = "five-point"
[inversion]
method = "penalty"
penalty = 0.01
iterations = {iterations}
[solver]
engine = "{engine}"
route = "{route}"
"""


def write_case(model_file, folder, frequencies=(8.0,)):
    truth = np.loadtxt(model_file, delimiter=",")
    sources, receivers = (
        np.column_stack([np.full(len(x), 100.0), x])
        for x in (np.arange(200, 19801, 200), np.arange(100, 19901, 200))
    )
    geometry = distwri.Survey(frequencies, sources, receivers)
    job = distwri.Job(distwri.Model(truth, 25.0), geometry, distwri.Physics(scheme="five-point"))
    distwri.save_survey(distwri.simulate(job), folder / "survey.npz")
    np.save(folder / "start.npy", gaussian_filter(truth, 8))


def write_job(folder, engine, route, iterations):
    path = folder / f"{engine}-{route}.toml"
    path.write_text(JOB.format(engine=engine, route=route, iterations=iterations))
    return path


def time_baseline(job_file, repeats):
    """The normal equations through `splu` with its defaults. Return seconds and the objective."""
    problem = problem_of(distwri.load_job(job_file))
    (shots,), model = problem.experiments, problem.start.ravel()
    sampling, sources, data = shots.receivers, shots.sources.toarray(), shots.data.T
    factors = splu(shots.equation.matrix(model).tocsc())
    gram = LinearOperator(
        (len(data),) * 2,
        lambda y: sampling @ factors.solve(factors.solve(sampling.T @ y, "H")),
        dtype=complex,
    )
    penalty = 0.01 * eigsh(gram, 1, tol=1e-10)[0][0]

    def evaluate():
        matrix = shots.equation.matrix(model)
        adjoint = matrix.conj().T
        normal = splu((adjoint @ matrix + sampling.T @ sampling / penalty).tocsc())
        states = normal.solve(adjoint @ sources + sampling.T @ data / penalty)
        residuals = matrix @ states - sources
        slopes = shots.equation.derivative(model).data
        gradient = penalty * (slopes * np.einsum("ik,ik->i", residuals.conj(), states)).real
        misfit = np.linalg.norm(sampling @ states - data) ** 2
        return (misfit + penalty * np.linalg.norm(residuals) ** 2) / 2, gradient

    seconds = []
    with threadpool_limits(1):
        for _ in range(repeats):
            started = time.perf_counter()
            value, _ = evaluate()
            seconds.append(time.perf_counter() - started)
    return np.median(seconds), value


def time_command(job_file):
    """Return the median seconds per evaluation, the start's objective and the worker's peak."""
    store = job_file.with_suffix(".zarr")
    command = [
        sys.executable,
        "-m",
        "distwri",
        "invert",
        job_file,
        "--out",
        store,
        "--workers",
        "1",
    ]
    process, peak = psutil.Popen(command, stderr=subprocess.PIPE, text=True), 0
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            peak = max([peak, *map(peak_bytes, process.children())])
        time.sleep(0.2)
    if process.returncode:
        sys.exit(process.stderr.read())
    history = distwri.open_run(store).history
    seconds = np.diff(history["seconds"]) / np.diff(history["evaluations"])
    return np.median(seconds), float(history["objective"][0]), peak


def peak_bytes(process):
    """Linux records the true peak; elsewhere this is one sample."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return process.memory_info().rss


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path, help="the Overthrust model at 25 m, as CSV")
    parser.add_argument("--repeats", type=int, default=3, help="timed evaluations of the slow ways")
    parser.add_argument("--default-only", action="store_true", help="skip the named engines")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_case(options.model, folder)
        baseline, expected = time_baseline(write_job(folder, "auto", "auto", 0), options.repeats)
        print(
            "| Engine | Route | Seconds | Times the baseline | Worker's peak | Objective off by |"
        )
        print("|---|---|---|---|---|---|")
        print(f"| SciPy baseline | normal | {baseline:.2f} | 1.0 | | |", flush=True)
        for engine, route in WAYS[:1] if options.default_only else WAYS:
            iterations = options.repeats * (3 if engine in ("auto", "frontal") else 1)
            seconds, value, peak = time_command(write_job(folder, engine, route, iterations))
            print(
                f"| {engine} | {route} | {seconds:.2f} | {baseline / seconds:.1f} "
                f"| {peak / 1e9:.2f} GB | {abs(value / expected - 1):.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
