"""Workers read their own shots from a mock of S3, once."""

import os
import sys
from contextlib import closing
from unittest import mock

import fsspec
import pytest
from s3fs import S3FileSystem

import distwri
from distwri.cluster.dask_pool import open_pool
from distwri.inversion import shots_on_workers
from distwri.inversion.shots_on_workers import ShotsOnWorkers
from tests.inversion.test_shots_on_workers import assert_right, survey_of
from tests.processes import free_port, wait_for_output

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files(shared_processes):
    port = free_port()
    server = shared_processes.start(
        sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port
    )
    wait_for_output(server, "Running on")
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    S3FileSystem.clear_instance_cache()  # each remembers its server, and other tests have theirs
    with mock.patch.dict(os.environ, settings):
        files = fsspec.filesystem("s3", use_listings_cache=False)
        files.mkdir("seismic")
        yield files
    S3FileSystem.clear_instance_cache()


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
