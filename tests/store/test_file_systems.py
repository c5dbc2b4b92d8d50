"""Power cuts, and file systems that lack some calls."""

import errno
import fcntl
import json
import os
from pathlib import Path

import pytest

import distwri
from distwri.store import lease
from distwri.store.place import LOCK_KEY, Folder
from tests.support import assert_same_run, run_until, small_job


def failing(code):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return fail


def test_all_that_the_root_points_to_is_on_the_disk_before_it(tmp_path, monkeypatch):
    fsync, replace, store = os.fsync, os.replace, tmp_path / "run"
    flushed, unflushed_folders, commits = set(), set(), []

    def noting_fsync(descriptor):
        fsync(descriptor)
        flushed.add(inode := os.fstat(descriptor).st_ino)
        unflushed_folders.discard(inode)

    def noting_replace(old, new):
        flushed.remove(Path(old).stat().st_ino)
        if Path(new) == store / "zarr.json":
            commits.append(set(unflushed_folders))
        replace(old, new)
        unflushed_folders.add(Path(new).parent.stat().st_ino)

    job = small_job()
    monkeypatch.setattr(os, "fsync", noting_fsync)
    monkeypatch.setattr(os, "replace", noting_replace)
    assert distwri.invert(job, store).state == "done"
    assert len(commits) > 3
    assert not any([*commits, unflushed_folders])


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_or_hard_links_a_killed_run_resumes_elsewhere(tmp_path, monkeypatch, code):
    expected, store = distwri.invert(small_job(), tmp_path / "expected"), tmp_path / "run"
    monkeypatch.setattr(fcntl, "flock", failing(code))
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 0.1)
    run_until(2, small_job(), store)

    lock = Folder(store).try_lock()
    assert lock is not None
    with pytest.raises(distwri.InputError, match="being written by another run"):
        distwri.invert(small_job(), store)
    lock.release()

    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.3)
    (store / f"{LOCK_KEY}-1").write_text(json.dumps({"host": "elsewhere", "pid": 1, "beat": 7}))
    assert_same_run(distwri.invert(small_job(), store), expected)
