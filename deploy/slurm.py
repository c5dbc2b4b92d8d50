"""Start Dask workers through SLURM, and run a distwri command on them.

    python deploy/slurm.py --interface ib0 --cores 16 --memory 64GB -- invert job.toml --out a.zarr
    python deploy/slurm.py --interface ib0 --jobs 4 --cores 16 --memory 64GB -- serve --root jobs

Jobs that end, such as at their time limit, are replaced. It needs distwri's `slurm` extra.
"""

import argparse
import signal
import subprocess
import sys

from dask_jobqueue import SLURMCluster


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--interface", required=True, help="the network that the nodes share")
    parser.add_argument("--jobs", type=int, default=1, help="SLURM jobs to keep queued or running")
    parser.add_argument("--cores", type=int, required=True, help="for each job; one worker a core")
    parser.add_argument("--memory", required=True, help="for each job, such as 64GB")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("command", nargs="+", help="the distwri command, after --")
    options = parser.parse_args()

    with SLURMCluster(
        job_name="distwri",
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        command = [*options.command, "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen([sys.executable, "-m", "distwri", *command])
        for stop in (
            signal.SIGINT,
            signal.SIGTERM,
        ):  # it saves its run; then the jobs are cancelled
            signal.signal(stop, lambda *_: process.terminate())
        while True:
            cluster.scale(jobs=options.jobs)
            try:
                return process.wait(timeout=30)
            except subprocess.TimeoutExpired:
                continue


if __name__ == "__main__":
    sys.exit(main())
