import json
from dataclasses import replace

import numpy as np
import pytest
from dask.system import CPU_COUNT

import distwri
from distwri.api.preparation import prepare
from distwri.api.scaling import _measure
from tests.planning.test_split import with_many_sources
from tests.support import command, small_job, write_small_job


@pytest.mark.slow
def test_the_command_writes_a_table_json_and_a_plot(tmp_path):
    result = command(
        "scaling", write_small_job(tmp_path), "--workers", "1,3", "--repeats", 1, "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert ("3*" in result.stdout) == (CPU_COUNT < 3)
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    results = json.loads((tmp_path / "scaling.json").read_text())
    assert [row["experiments"] for row in results["strong"] + results["weak"]] == [10, 10, 10, 30]
    for first, row in (results["strong"], results["weak"]):
        parts = [row[f"{part}_seconds"] for part in ("factor", "solve", "transfer", "waiting")]
        assert min(parts) >= 0
        assert sum(parts) == pytest.approx(row["seconds"])
        work = row["experiments"] / first["experiments"]
        assert row["efficiency"] == pytest.approx(work * first["seconds"] / row["seconds"] / 3)
        assert row["peak_bytes"] > 5e7
    assert "A prediction" in result.stdout
    assert [row["busy_workers"] for row in results["predicted"]][-4:] == [10] * 4
    assert results["predicted"][0]["measured_seconds"] == results["strong"][0]["seconds"]
    assert command("scaling", tmp_path / "job.toml", "--workers", "1,two").returncode == 2


@pytest.mark.slow
def test_traffic_does_not_grow_with_the_sources(shared_pool):
    job = replace(small_job(), model=distwri.Model(np.full((55, 70), 2000.0), (4, 5)))
    pool = shared_pool(2)
    rows = [
        _measure(prepare(each).course, pool, 1, False) for each in (job, with_many_sources(job))
    ]
    assert rows[0].bytes_moved == rows[1].bytes_moved
    assert 4 < rows[0].bytes_moved / job.model.values.nbytes < 4.2  # out and back, for two workers
