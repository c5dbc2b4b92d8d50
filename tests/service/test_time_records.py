from dataclasses import asdict

import numpy as np
import pytest

import distwri
from distwri.client import _status
from distwri.status import Status
from tests.recorded import trial_job
from tests.support import wait_until


@pytest.mark.slow
def test_time_records_alone_survive_a_restart_and_end_as_a_local_run(tmp_path, processes):
    job = trial_job(iterations=2, stages=[[3.0]])
    first = processes.service("--workers", 2, hold_at=3)
    job_id = first.client.submit(job)
    wait_until(lambda: (first.client.status(job_id).iteration or 0) >= 3)
    first.terminate()
    first.wait()
    stopped = distwri.open_run(next((tmp_path / "root").rglob("*.zarr")))
    assert (stopped.state != "done", stopped.rows > 3, stopped.verdict) == (True, True, None)

    client = processes.service("--workers", 0).client
    run, local = client.result(job_id, tmp_path / "run"), distwri.invert(job, tmp_path / "local")
    assert (run.choices, run.verdict["grade"]) == (local.choices, local.verdict["grade"])
    np.testing.assert_allclose(run.models, local.models, rtol=1e-6)
    assert client.status(job_id).verdict == run.verdict


def test_the_client_reads_a_service_that_knows_no_verdict():
    answer = asdict(status := Status("1a", "name", "done", "2025-01-01", "", 3, 0.5))
    del answer["verdict"]
    assert _status(answer) == status
