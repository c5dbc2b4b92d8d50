"""Workers read their own shots from a mock of S3, once."""

from contextlib import closing

import pytest

import distwri
from distwri.cluster.dask_pool import open_pool
from distwri.inversion import shots_on_workers
from distwri.inversion.shots_on_workers import ShotsOnWorkers
from tests.inversion.test_shots_on_workers import assert_right, survey_of
from tests.s3_mock import mocked_s3

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files(shared_processes):
    with mocked_s3(shared_processes) as files:
        yield files


@pytest.fixture(scope="module")
def pool(files):
    """Its workers start with the mock's address."""
    with closing(open_pool(2)) as pool:
        pool.client.wait_for_workers(2)
        yield pool


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
def test_workers_fetch_their_shots_once(files, pool, monkeypatch, tmp_path, name):
    monkeypatch.setattr(shots_on_workers, "_KEPT_SHARE", 0.0)
    distwri.save_survey(survey_of(), tmp_path / name)
    files.put(str(tmp_path / name), f"seismic/{name}", recursive=True)
    with closing(
        ShotsOnWorkers(distwri.load_survey(f"s3://seismic/{name}").records, pool)
    ) as shots:
        assert_right(shots, survey_of().records)
        files.rm(f"seismic/{name}", recursive=True)
        assert_right(shots, survey_of().records)
    assert shots.shots_sent == 0
