"""No file, however damaged, ends in anything but a result or a refusal."""

import json
import os
import signal
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import savemat

import distwri
from distwri.formats.native import process
from tests.formats import damage
from tests.formats.damage import NATIVE, SAMPLES, SURVEY, damage_in_turn
from tests.formats.model_jobs import warnings_in
from tests.support import command


def cases():
    for name in SAMPLES:
        if name in NATIVE or name.endswith(".zarr"):
            yield pytest.param(name, 4, marks=pytest.mark.slow)
        else:
            yield name, 15


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("name", "count"), list(cases()))
def test_a_damaged_file_is_read_or_refused(tmp_path, name, count):
    sample, path = SAMPLES[name], tmp_path / name
    sample.write(path)
    for _ in damage_in_turn(path, count, seed=0):
        with suppress(distwri.InputError):
            sample.read(path)
    assert sample.read(path) is not None  # nothing of the damage stays behind


def test_a_file_that_crashes_its_library_is_refused_in_a_line(tmp_path):
    damage.write_crashing_matlab(path := tmp_path / "a.mat")
    done = command("convert", path, "--out", tmp_path / "out.npz")
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {path}: is truncated, damaged or not MATLAB")
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.slow
def test_a_file_that_hangs_its_library_is_refused(tmp_path):
    damage.write_hanging_hdf5(path := tmp_path / "a.h5")
    with pytest.raises(distwri.InputError, match=r"a\.h5: is truncated, damaged"):
        distwri.load_survey(path)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (("os.abort",), "crashed"),
        (("builtins.bytearray", 2**33), "MemoryError"),
        pytest.param(("builtins.sum", range(2**62)), "hung", marks=pytest.mark.slow),
    ],
)
def test_a_helper_has_limits(call, words):
    with pytest.raises(process.LibraryFailure, match=words):
        process.apart(*call)


def test_a_helper_is_kept_and_one_that_has_died_is_replaced():
    first = process.apart("os.getpid")
    assert first == process.apart("os.getpid") != os.getpid()
    os.kill(first, signal.SIGKILL)
    process._idle[-1].process.wait()
    assert process.apart("os.getpid") != first


def test_a_cut_chunk_never_reaches_blosc(tmp_path):
    damage.write_blosc(path := tmp_path / "a.zarr")
    chunk = path / "traces" / "0.0.0"
    whole = chunk.read_bytes()
    chunk.write_bytes(whole[:-20])
    with pytest.raises(distwri.InputError, match=r"traces/0\.0\.0 is cut short"):
        damage.as_records(path)


def test_a_lost_chunk_of_a_survey_is_said(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", **SURVEY)
    distwri.save_survey(distwri.load_survey(tmp_path / "a.npz"), path := tmp_path / "a.zarr")
    distwri.load_survey(path)
    assert not warnings_in(caplog)
    (path / "traces/c/1/0/0").unlink()
    distwri.load_survey(path)
    assert "traces lacks 1 of its 2 chunks" in warnings_in(caplog)[0]


def blank_the_end(path, size):
    path.write_bytes(path.read_bytes()[:-size] + bytes(size))


def test_traces_that_end_in_zeros_with_their_file_are_said(tmp_path, caplog):
    savemat(path := tmp_path / "a.mat", dict(reversed(SURVEY.items())))
    distwri.load_survey(path)
    assert not warnings_in(caplog)
    blank_the_end(path, 200)
    distwri.load_survey(path)
    assert "ends in 200 bytes of zero" in warnings_in(caplog)[0]


@pytest.mark.parametrize("name", ["model.npy", "model.rsf", "model.bin", "survey.csv"])
def test_a_model_or_table_that_ends_in_zeros_is_refused_as_a_broken_copy(tmp_path, name):
    SAMPLES[name].write(path := tmp_path / name)
    blank_the_end(path, 24)
    with pytest.raises(distwri.InputError, match="as when a copy breaks off"):
        SAMPLES[name].read(path)


@pytest.mark.parametrize(("name", "shape"), [("source_x", [2**27]), ("traces", [2, 3, 2**25])])
def test_a_shape_that_its_chunks_do_not_bear_out(tmp_path, name, shape):
    damage.write_blosc(path := tmp_path / "a.zarr")
    description = path / name / ".zarray"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"shape": shape}))
    with pytest.raises(distwri.InputError, match="chunks, and has hardly any"):
        distwri.load_survey(path)
