"""Large surveys load leanly, and those that are too large are refused before they are read."""

import os
import tracemalloc

import numpy as np
import pytest
import zarr

import distwri
from distwri.formats import numpy_files
from distwri.formats.kinds.segy import reading
from distwri.job.limits import TRACE_BYTES


def towed_line(shots, channels, samples):
    random, x = np.random.default_rng(0), 5000 + 50.0 * np.arange(shots)
    along = x[:, None] - 25.0 * np.arange(1, channels + 1) + random.normal(0, 1, (shots, channels))
    receivers = np.stack([10 + random.normal(0, 0.1, along.shape), along], -1).round(2)
    records = distwri.Records(random.standard_normal((shots, channels, samples), "f4"), 0.002)
    return distwri.Survey([], np.c_[0 * x + 8, x], receivers, records=records)


def test_headers_take_no_more_memory_than_the_limit_counts_on(tmp_path):
    distwri.save_survey(towed_line(200, 120, 2), tmp_path / "a.sgy")
    distwri.load_survey(tmp_path / "a.sgy")  # so that its imports do not count
    tracemalloc.start()
    distwri.load_survey(tmp_path / "a.sgy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 120 * TRACE_BYTES


def test_long_traces_are_stepped_over(tmp_path):
    survey = towed_line(3, 30, 9000)
    distwri.save_survey(survey, tmp_path / "a.sgy")
    found = distwri.load_survey(tmp_path / "a.sgy")
    np.testing.assert_allclose(found.receivers, survey.receivers)
    np.testing.assert_array_equal(found.records.gather(2), survey.records.gather(2))


def test_files_are_refused_by_their_sizes_before_any_header_is_read(tmp_path, monkeypatch):
    for name in "ab":
        distwri.save_survey(towed_line(1, 2, 4), tmp_path / f"{name}.sgy")
        os.truncate(tmp_path / f"{name}.sgy", 3600 + 256 * 600_000)  # which leaves a hole
    monkeypatch.setattr("distwri.job.limits.memory_limit", lambda: 2e8)
    monkeypatch.setattr(reading, "read_headers", None)
    with pytest.raises(distwri.InputError, match=r"headers of 1,200,000 traces need 0\.3 GB"):
        distwri.load_survey(tmp_path / "*.sgy")


def test_a_small_file_cannot_claim_many_traces(tmp_path, monkeypatch):
    monkeypatch.setattr("distwri.job.limits.memory_limit", lambda: 2**40)
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("traces", shape=(10**4, 10**4, 10), chunks=(1, 10**4, 10), dtype="f4")
    with pytest.raises(distwri.InputError, match="claims 100,000,000 traces in only"):
        distwri.load_survey(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", ["a.npz", "a.zarr"])
def test_an_array_may_pass_the_usual_limit_if_its_file_is_that_large(tmp_path, monkeypatch, name):
    distwri.save_survey(towed_line(20, 30, 2), tmp_path / name)
    monkeypatch.setattr(numpy_files, "MOST_VALUES", 100)
    assert distwri.load_survey(tmp_path / name).shape == (0, 20, 30)
