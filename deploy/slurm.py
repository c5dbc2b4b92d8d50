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

POLL_SECONDS = 5
MISSED_POLLS = 3  # a worker that is being restarted is away for less than this


def queued_ids():
    """Of this user's jobs that are pending or running; None if SLURM does not say."""
    command = ["squeue", "--me", "--noheader", "--format=%i", "--states=PD,CF,R,S"]
    try:
        return subprocess.check_output(
            command, text=True, timeout=20, stderr=subprocess.DEVNULL
        ).split()
    except (OSError, subprocess.SubprocessError):
        return None


def ended_jobs(cluster, missed):
    """The names of jobs that SLURM no longer has, or whose workers have come and gone.

    Dask itself notices an end only if the job had a single worker. `missed` counts, by job id, the
    polls since a worker was last seen.
    """
    jobs, ended = dict(cluster.workers), []
    present = {str(worker.name) for worker in list(cluster.scheduler.workers.values())}
    listed = queued_ids()
    for name, job in jobs.items():
        if any(worker == name or worker.startswith(f"{name}-") for worker in present):
            missed[job.job_id] = 0
        elif job.job_id in missed:
            missed[job.job_id] += 1
        is_gone = listed is not None and job.job_id is not None and job.job_id not in listed
        if is_gone or missed.get(job.job_id, 0) >= MISSED_POLLS:
            ended.append(name)
    return ended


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
        for stop in (signal.SIGINT, signal.SIGTERM):  # it saves its run before the jobs end
            signal.signal(stop, lambda *_: process.terminate())
        missed = {}
        while True:
            cluster.scale(jobs=options.jobs)
            try:
                return process.wait(timeout=POLL_SECONDS)
            except subprocess.TimeoutExpired:
                if ended := ended_jobs(cluster, missed):
                    print(f"replacing {len(ended)} of the SLURM jobs", file=sys.stderr)
                    cluster.sync(cluster.scale_down, ended)


if __name__ == "__main__":
    sys.exit(main())
