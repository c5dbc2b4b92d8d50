"""A service that is killed or stopped, loses its scheduler, or runs for long."""

import os
import re
import signal
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import distwri
from tests.processes import TOKEN, cancel_and_fetch, free_port, is_alive
from tests.support import (
    assert_same_run,
    endless_job,
    run_until,
    small_job,
    wait_until,
    with_settings,
)

pytestmark = pytest.mark.slow


def test_it_goes_on_after_a_kill_and_after_ctrl_c(tmp_path, processes):
    port, job = free_port(), endless_job(iterations=20)
    options = ("--workers", 1, "--max-running", 1)
    service = processes.service(*options, port=port, hold_at=5)
    client = service.client
    running, queued, cancelled = (client.submit(each) for each in (job, small_job(), endless_job()))
    client.cancel(cancelled)
    for stop, reached, next_hold in ((signal.SIGKILL, 5, 12), (signal.SIGINT, 12, None)):
        wait_until(lambda goal=reached: (client.status(running).iteration or 0) >= goal)
        assert client.status(queued).state == "queued"
        children = service.children(recursive=True)
        service.kill() if stop == signal.SIGKILL else os.killpg(service.pid, stop)
        assert service.wait() == (0 if stop == signal.SIGINT else -stop)
        assert "Traceback" not in service.output()
        wait_until(lambda family=children: not any(map(is_alive, family)))
        service = processes.service(*options, port=port, hold_at=next_hold)
    assert_same_run(
        client.result(running, tmp_path / "a"), distwri.invert(job, tmp_path / "b"), 1e-11
    )
    assert client.result(queued, tmp_path / "c").state == "done"
    assert client.status(cancelled).state == "cancelled"


def test_it_outlives_its_scheduler(tmp_path, processes):
    port, job = free_port(), endless_job()
    address = f"tcp://127.0.0.1:{port}"
    client = processes.service("--scheduler", address).client
    job_id = client.submit(job)
    assert client.status(job_id).state == "queued"
    cluster = processes.scheduler(port), processes.worker(address)
    wait_until(lambda: (client.status(job_id).iteration or 0) >= 3)
    for process in cluster:
        process.kill()
    wait_until(lambda: client.status(job_id).state == "queued")
    reached = client.status(job_id).iteration
    processes.scheduler(port)
    processes.worker(address)
    wait_until(lambda: client.status(job_id).iteration >= reached + 5)
    run = cancel_and_fetch(client, job_id, tmp_path / "a")
    assert run.rows > reached + 5
    assert_same_run(run, run_until(run.rows - 1, job, tmp_path / "b"), 1e-11)


def test_a_lost_answer_does_not_make_a_second_job(processes):
    service, seen = processes.service("--workers", 0), []

    class Forgetful(BaseHTTPRequestHandler):
        """Passes every request on, but drops the first answer."""

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            request = urllib.request.Request(service.url + self.path, body, dict(self.headers))
            with urllib.request.urlopen(request) as answer:
                seen.append(answer.read())
            if len(seen) > 1:
                self.send_response(200)
                self.end_headers()
                self.wfile.write(seen[-1])

    with HTTPServer(("127.0.0.1", 0), Forgetful) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        job_id = distwri.Client(f"http://127.0.0.1:{proxy.server_port}", TOKEN).submit(small_job())
        proxy.shutdown()
    assert len(seen) == 2
    assert [job.id for job in service.client.jobs()] == [job_id]


def test_a_generated_token_is_printed_and_kept(tmp_path, processes):
    tokens = []
    for _ in range(2):
        service = processes.service("--workers", 0, env={"DISTWRI_TOKEN": ""})
        tokens.append(re.search(r"DISTWRI_TOKEN=(\S+)", service.output())[1])
        assert distwri.Client(service.url, tokens[0]).jobs() == []
        service.terminate()
        assert service.wait() == 0
    assert tokens[0] == tokens[1]
    assert (tmp_path / "root" / "token").stat().st_mode & 0o077 == 0


def test_memory_stays_flat_over_many_jobs(processes):
    service = processes.service("--workers", 1)
    watched = [service, *service.children()]
    big = distwri.Model(small_job().model.values.repeat(8, 0).repeat(8, 1), 20)
    job = with_settings(
        distwri.Job(big, small_job().survey, small_job().physics), method="penalty", iterations=1
    )

    def run(keys):
        for key in keys:
            service.client.submit(job, key=str(key))
        wait_until(lambda: all(each.ended for each in service.client.jobs()))
        return [(process.memory_info().rss, process.num_fds()) for process in watched]

    before, after = run(range(8)), run(range(8, 28))
    assert {each.state for each in service.client.jobs()} == {"done"}
    # Keeping each job's factors or arrays would add several MB a job.
    for (memory, files), (later_memory, later_files) in zip(before, after, strict=True):
        assert later_memory - memory < 24e6
        assert later_files - files < 4
