"""Time the compiling in the first default job after installation, beside an earlier release's.

    git worktree add ../release dd19347
    python benchmarks/first_run.py DATA/trials/streamer/job.toml ../release

Each package runs the job twice with no workers, on one core: with an empty cache, and then again.
The difference drifts with the machine, so the first run also times Numba's compiler itself.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import print_row

# Numba holds this lock while it compiles a kernel, and while it loads one from the cache.
TIMED_COMMAND = """
from numba.core import event
from distwri.cli import main

with event.install_timer("numba:compiler_lock", print):
    try:
        main()
    except SystemExit as stop:
        assert not stop.code
"""


def time_job(job_file, source, cache):
    """Return the seconds in all, and in the compiler, for the package in the folder `source`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)}
    with TemporaryDirectory() as folder:
        options = ["invert", job_file, "--out", Path(folder) / "run.zarr", "--workers", "0"]
        command, began = [sys.executable, "-c", TIMED_COMMAND, *options], time.perf_counter()
        done = subprocess.run(command, capture_output=True, check=True, cwd=source, env=environment)
        return time.perf_counter() - began, float(done.stdout.split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", type=Path)
    parser.add_argument("release", type=Path, help="a checkout of it")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    heads = "First run, seconds", "Second", "Difference", "The first in the compiler"
    print_row("Package", *heads, heading=True)
    extras = []
    for name, source in (("release", options.release), ("now", Path(__file__).parents[1])):
        with TemporaryDirectory() as cache:
            (first, compiling), (second, _) = (
                time_job(options.job.resolve(), source.resolve(), cache) for _ in range(2)
            )
        extras.append((first - second, compiling))
        print_row(name, *(f"{each:.1f}" for each in (first, second, *extras[-1])))
    print_row("ratio", "", "", *(f"{now / then:.2f}" for then, now in zip(*extras, strict=True)))


if __name__ == "__main__":
    main()
