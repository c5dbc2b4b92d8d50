"""The deployment files. No container engine, SLURM or Kubernetes is involved."""

import os
import re
import subprocess
import sys

import pytest
import yaml

import distwri
from tests.processes import BIN, TOKEN, free_port, wait_for_output
from tests.support import ROOT, assert_same_run, require, small_job, write_small_job

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return distwri.invert(small_job(), tmp_path_factory.mktemp("serial"))


def test_compose_publishes_only_the_service_and_the_image_is_not_root():
    assert [name for name, service in COMPOSE["services"].items() if "ports" in service] == [
        "service"
    ]
    assert COMPOSE["services"]["service"]["ports"][0].startswith("${DISTWRI_BIND:-127.0.0.1}:")
    assert "volumes" not in COMPOSE["services"]["worker"]
    (build,) = [each["build"] for each in COMPOSE["services"].values() if "build" in each]
    dockerfile = (ROOT / build["dockerfile"]).read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.MULTILINE) == ["1000"]
    copied = [
        name
        for line in re.findall(r"^COPY (.*)", dockerfile, re.MULTILINE)
        for name in line.split()[:-1]
    ]
    assert all((ROOT / name).exists() for name in copied)
    assert all(f"!{name}\n" in (ROOT / ".dockerignore").read_text() for name in copied)


@pytest.mark.slow
def test_the_compose_files_commands_run_a_job(tmp_path, processes, serial):
    local = {
        "8786": free_port(),
        "8642": (port := free_port()),
        r"0\.0\.0\.0|(?<=//)scheduler": "127.0.0.1",
        "^/data": tmp_path / "data",
        r"\$\{\w+:-(.*)\}": r"\1",
    }

    def start(program, *words):
        for pattern, value in local.items():
            words = [re.sub(pattern, str(value), word) for word in words]
        return processes.start(BIN / program, *words)

    started = [
        start(*service["command"])
        for service in COMPOSE["services"].values()
        for _ in range(service.get("deploy", {}).get("replicas", 1))
    ]
    wait_for_output(started[-1], "serving on")
    client = distwri.Client(f"http://127.0.0.1:{port}", TOKEN)
    assert_same_run(client.result(client.submit(small_job()), tmp_path / "run"), serial, 1e-11)
    assert start(*COMPOSE["services"]["service"]["healthcheck"]["test"][1:]).wait() == 0


@pytest.mark.slow
def test_the_kubernetes_manifest_hangs_together():
    documents = {
        d["kind"]: d for d in yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())
    }
    cluster, template = documents["DaskCluster"], documents["Deployment"]["spec"]["template"]
    pods = [
        cluster["spec"]["scheduler"]["spec"],
        cluster["spec"]["worker"]["spec"],
        template["spec"],
    ]
    for pod in pods:
        assert pod["securityContext"]["runAsNonRoot"]
        program, name, *words = pod["containers"][0]["args"]
        usage = subprocess.check_output([BIN / program, name, "--help"], text=True)
        assert all(word in usage for word in words if word.startswith("--"))
    assert f"tcp://{cluster['metadata']['name']}-scheduler:8786" in words
    assert documents["Service"]["spec"]["selector"] == template["metadata"]["labels"]
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"


@pytest.mark.slow
def test_the_slurm_launcher_with_a_stand_in_for_sbatch(tmp_path, processes, serial):
    require(sys.platform == "linux", "Linux")
    scripts = {
        "sbatch": 'cp "$1" job.sh; bash job.sh >job.log 2>&1 </dev/null & echo $!',
        "scancel": 'echo "$1" >cancelled',  # the workers leave with their scheduler
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    launcher = processes.start(
        sys.executable, ROOT / "deploy/slurm.py", "--interface", "lo", "--cores", 2,
        "--memory", "4GB", "--", "invert", write_small_job(tmp_path), "--out", "run.zarr",
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
    )  # fmt: skip
    assert launcher.wait() == 0, launcher.output()
    assert "#SBATCH --cpus-per-task=2" in (tmp_path / "job.sh").read_text()
    assert (tmp_path / "cancelled").exists()
    assert_same_run(distwri.open_run(tmp_path / "run.zarr"), serial, 1e-11)


@pytest.mark.slow
def test_a_cluster_under_tls(tmp_path, processes, serial):
    from distributed import Security

    keys, port = Security.temporary(), free_port()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    prefix = "DASK_DISTRIBUTED__COMM__"
    env = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        env |= {f"{prefix}TLS__{role}__CERT": "cert.pem", f"{prefix}TLS__{role}__KEY": "key.pem"}
    address = f"tls://127.0.0.1:{port}"
    processes.scheduler(port, "--protocol", "tls", env=env)
    processes.worker(address, env=env)
    arguments = ("invert", write_small_job(tmp_path), "--out", "run.zarr", "--scheduler", address)
    without, with_keys = processes.distwri(*arguments), processes.distwri(*arguments, env=env)
    assert (without.wait(), with_keys.wait()) == (1, 0), without.output() + with_keys.output()
    assert "Traceback" not in without.output()
    assert_same_run(distwri.open_run(tmp_path / "run.zarr"), serial, 1e-11)
