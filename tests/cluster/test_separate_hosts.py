"""Workers on hosts of their own: network namespaces, joined by a bridge in one more."""

import os
import shutil
import subprocess
import sys
import uuid
from contextlib import ExitStack

import pytest

import distwri
from tests.processes import BIN, wait_for_output
from tests.support import COMMAND, assert_same_run, require, write_shared_job

pytestmark = pytest.mark.slow

SCHEDULER = "tcp://10.77.0.1:8786"
QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# The first argument is a folder that the rest of the command will find empty.
WITHOUT_FOLDER = ["sh", "-c", 'mount -t tmpfs none "$0" && cd / && exec "$@"']
# On a machine that is busy with other tests, even a fast link may be timed as a slow one.
SURE_OF_THE_LINK = [
    sys.executable,
    "-c",
    "from distwri.cluster import link; link._rated = lambda slowness: 1\n"
    "from distwri.cli import main; main()",
]


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """The names of three. The first has the bridge, where host n's link is called `to<n>`."""
    require(shutil.which("ip") and os.geteuid() == 0, "iproute2, and the rights of root")
    names = [f"distwri-{uuid.uuid4().hex[:8]}" for _ in range(3)]
    with ExitStack() as made:
        for number, name in enumerate(names):
            ip("netns", "add", name)
            made.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
            if number:
                link = f"to{number}"
                ip(
                    "-n",
                    names[0],
                    "link",
                    "add",
                    link,
                    "type",
                    "veth",
                    "peer",
                    "net",
                    "netns",
                    name,
                )
                ip("-n", names[0], "link", "set", link, "master", "net", "up")
            else:
                ip("-n", name, "link", "add", "name", "net", "type", "bridge")
            ip("-n", name, "address", "add", f"10.77.0.{number + 1}/24", "dev", "net")
            ip("-n", name, "link", "set", "dev", "net", "up")
        yield names


def test_no_shared_disk_a_slow_link_and_a_cut_one(tmp_path, hosts, processes):
    (folder := tmp_path / "coordinator").mkdir()
    job, hub = write_shared_job(folder, iterations=16), ["ip", "netns", "exec", hosts[0]]
    processes.start(*hub, BIN / "dask", "scheduler", "--host", "10.77.0.1", *QUIET)
    workers = [
        processes.start(
            "ip", "netns", "exec", host, *WITHOUT_FOLDER, folder, BIN / "dask", "worker",
            SCHEDULER, "--nthreads", 1, "--no-nanny", "--interface", "net", *QUIET,
        )
        for host in hosts[1:]
    ]  # fmt: skip
    serial = distwri.invert(distwri.load_job(job), tmp_path / "serial.zarr")
    for worker in workers:
        wait_for_output(worker, "Registered to")

    run = processes.start(
        *hub, *SURE_OF_THE_LINK, "invert", job, "--out", folder / "run.zarr",
        "--scheduler", SCHEDULER, env={"DISTWRI_SILENCE_SECONDS": "5"},
    )  # fmt: skip
    wait_for_output(run, "(?s)2 subtrees.*iteration +1 ")
    slow = ["tbf", "rate", "20mbit", "burst", "32kb", "latency", "1s"]
    subprocess.run([*hub, "tc", "qdisc", "add", "dev", "to2", "root", *slow], check=True)
    wait_for_output(run, "iteration +4 ")
    run.suspend()
    check = processes.start(*hub, *COMMAND, "check", job, "--scheduler", SCHEDULER)
    assert check.wait() == 0, check.output()
    assert "subtrees" not in check.output()  # it has timed the link
    ip("-n", hosts[0], "link", "set", "to2", "down")
    run.resume()
    assert run.wait() == 0, run.output()
    assert "lost the worker at tcp://10.77.0.3" in run.output()
    assert "Traceback" not in run.output()
    assert_same_run(distwri.open_run(folder / "run.zarr"), serial, 1e-8)
