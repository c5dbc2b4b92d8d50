"""A moto server, at which this process and its children find S3."""

import os
import sys
from contextlib import contextmanager
from unittest import mock

import fsspec
from s3fs import S3FileSystem

from tests.processes import free_port, wait_for_output


@contextmanager
def mocked_s3(processes):
    """Yield its file system, which has the bucket "seismic"."""
    port = free_port()
    server = processes.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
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
