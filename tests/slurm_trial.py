"""Run the SLURM launcher against a real SLURM, through the time limit of a job.

    sudo apt-get install slurmctld slurmd slurm-client munge
    sudo .venv/bin/python -m tests.slurm_trial

It starts its own daemons, with their own key and files, inside a network namespace of its own.
"""

import os
import re
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import distwri
from tests.processes import Processes, wait_for_output
from tests.support import ROOT, assert_same_run, run_until, wait_until, write_endless_job

CONFIGURATION = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def start_slurm(processes, folder):
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(64))
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    options = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
    processes.start("munged", "--foreground", "--force", *options)
    wait_until((folder / "munge.socket").exists)
    daemons = [processes.start(name, "-D") for name in ("slurmctld", "slurmd")]

    def is_idle():
        assert all(each.poll() is None for each in daemons), [each.output() for each in daemons]
        return "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout

    wait_until(is_idle)


def trial(folder):
    job = write_endless_job(folder)
    with closing(Processes(folder)) as processes:
        start_slurm(processes, folder)
        launcher = processes.start(
            sys.executable, ROOT / "deploy/slurm.py", "--interface", "lo", "--cores", 2,
            "--memory", "4GB", "--walltime", "00:01:00", "--", "invert", job, "--out", "run.zarr",
        )  # fmt: skip
        wait_for_output(launcher, r"(?s)replacing 1 of the SLURM jobs(.*?iteration){20}")
        launcher.terminate()
        launcher.wait()
        said = [line for line in launcher.output().splitlines() if "iteration" not in line]
        jobs = subprocess.check_output(["scontrol", "show", "jobs"], text=True)
    states = re.findall(r"JobState=(\w+)", jobs)
    print(*said, f"SLURM's jobs: {states}", sep="\n")
    assert states[0] == "TIMEOUT"
    run = distwri.open_run(folder / "run.zarr")
    assert_same_run(run, run_until(run.rows - 1, distwri.load_job(job), folder / "serial"), 1e-9)
    print(f"All {run.rows} models are those of a serial run.")


if __name__ == "__main__":
    if sys.argv[1:] != ["--inside"]:
        os.execvp("unshare", ["unshare", "--net", sys.executable, "-m", __spec__.name, "--inside"])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # SLURM looks up its addresses only on a host that has one besides the loopback's.
    subprocess.run(["ip", "address", "add", "10.77.0.1/32", "dev", "lo"], check=True)
    with TemporaryDirectory() as name:
        trial(Path(name))
