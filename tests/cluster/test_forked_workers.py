"""The local workers of `distwri invert`, which are copies of one process where that can be."""

import pytest

import distwri
from tests.processes import wait_for_output
from tests.support import assert_goes_on_undisturbed, write_endless_job

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "temporary", ["short", "too long for a socket " * 6], ids=["fork", "spawn"]
)
def test_a_killed_local_worker_is_replaced(tmp_path, tmp_path_factory, processes, temporary):
    job, store = write_endless_job(tmp_path), tmp_path / "run.zarr"
    (folder := tmp_path_factory.getbasetemp() / temporary).mkdir()
    arguments = "invert", job, "--out", store, "--workers", 1
    process = processes.distwri(*arguments, env={"TMPDIR": str(folder)})
    wait_for_output(process, "iteration +2 ")
    max(process.children(recursive=True), key=lambda child: child.num_threads()).kill()
    wait_for_output(process, "(?s)lost the worker.*iteration")
    process.terminate()
    assert process.wait() == 1
    assert "Traceback" not in process.output()
    assert_goes_on_undisturbed(distwri.load_job(job), store, tmp_path / "undisturbed.zarr")
