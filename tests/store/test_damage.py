"""A run store that a broken copy has damaged is refused, and never taken for a result."""

import shutil

import numpy as np
import pytest

import distwri
from distwri.store import soundness
from tests.inversion.test_invert import stop_at
from tests.promises.released import expected_in, job_in, unpack
from tests.store.test_store import contents
from tests.support import assert_same_run, command, small_job


def flip(path):
    raw = bytearray(path.read_bytes())
    raw[-len(raw) // 3] ^= 4
    path.write_bytes(raw)


DAMAGE = {
    "lost": lambda path: path.unlink(),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "flipped": flip,
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    distwri.invert(small_job(), folder / "done")
    with pytest.raises(KeyboardInterrupt):
        distwri.invert(small_job(), folder / "stopped", on_iteration=stop_at(3))
    return folder


def copied(stores, name, folder):
    return shutil.copytree(stores / name, folder / "run")


def test_every_chunk_is_watched(tmp_path, stores):
    run = copied(stores, "done", tmp_path)
    keys = [path.relative_to(run).as_posix() for path in sorted(contents(run))]
    keys = [key for key in keys if not key.startswith("checkpoints") and "zarr.json" not in key]
    assert "history/stage/c/0" in keys  # which is all zeros
    for number, key in enumerate(keys):
        whole = (run / key).read_bytes()
        list(DAMAGE.values())[number % len(DAMAGE)](run / key)
        with pytest.raises(distwri.InputError, match=f"run is damaged: {key} "):
            distwri.open_run(run)
        (run / key).write_bytes(whole)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("key", ["models/velocity/c/3/0/0", "zarr.json"])
def test_nothing_is_made_of_it_and_nothing_changes(tmp_path, stores, key, damage):
    if (key, damage) == ("zarr.json", "flipped"):
        key = "inputs/data/c/0/0/0"
    run = copied(stores, "stopped", tmp_path)
    DAMAGE[damage](run / key)
    before = contents(tmp_path)
    for words in (("export", run, "--out", tmp_path / "m.npy"), ("report", run)):
        done = command(*words)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    with pytest.raises(distwri.InputError, match=r"is damaged|not a distwri run"):
        distwri.invert(small_job(), run)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("damage", ["lost", "flipped"])
def test_a_chunk_is_tested_when_it_is_read(tmp_path, stores, monkeypatch, damage):
    monkeypatch.setattr(soundness, "_MOST_TESTED_BYTES", 0)
    run = distwri.open_run(path := copied(stores, "done", tmp_path))
    DAMAGE[damage](path / "models/velocity/c/2/0/0")
    assert np.isfinite(run.models[3]).all()
    with pytest.raises(distwri.InputError, match="is damaged: models/velocity/c/2"):
        run.models[2].load()


def test_rows_that_a_killed_writer_had_begun_are_no_damage(tmp_path, stores):
    run = copied(stores, "stopped", tmp_path)
    for part in ("models", "history", "velocity"):  # all but the commit
        shutil.copytree(stores / "done" / part, run / part, dirs_exist_ok=True)
    (run / "models/velocity/c/6/0/0").rename(run / "models/velocity/c/6/0/0.a.partial")
    assert distwri.open_run(run).rows == 4
    assert_same_run(distwri.invert(small_job(), run), distwri.open_run(stores / "done"))
    assert distwri.open_run(run).state == "done"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_store_without_checksums_is_held_against_its_copies(tmp_path, release):
    last = len(expected_in(unpack(f"{release}/named-done.zip", tmp_path))["models"]) - 1
    cases = [(key, "lost") for key in ("history/objective/c/0", "history/evaluations/c/0")]
    cases += [("models/velocity/c/1/0/0", damage) for damage in ("lost", "cut", "emptied")]
    for key in ("velocity/c/0/0", f"models/velocity/c/{last}/0/0", "inputs/data/c/0/0/0"):
        cases += [(key, damage) for damage in ("lost", "zeroed", "flipped")]
    for key, damage in cases:
        whole = (path := tmp_path / "run" / key).read_bytes()
        DAMAGE[damage](path)
        with pytest.raises(distwri.InputError, match="is damaged"):
            distwri.open_run(tmp_path / "run")
        path.write_bytes(whole)
    path.unlink()
    with pytest.raises(distwri.InputError, match="is damaged"):
        distwri.invert(job_in(tmp_path), tmp_path / "run")


def test_the_root_stands_in_for_the_other_descriptions(tmp_path, stores):
    run = copied(stores, "stopped", tmp_path)
    DAMAGE["cut"](run / "checkpoints/zarr.json")
    DAMAGE["zeroed"](run / "models/velocity/zarr.json")
    assert_same_run(distwri.invert(small_job(), run), distwri.open_run(stores / "done"))
