"""A survey's parts, and its size in memory."""

import pickle
import tracemalloc

import numpy as np
import pytest

from distwri import InputError, Records, Survey
from distwri.job.survey import some_shots
from distwri.job.traces import first_seen_ids, lay_out

SHOTS, CHANNELS = 6, 4


def full_survey(traces):
    random = np.random.default_rng(0)
    return Survey(
        [2.0, 3.0],
        random.random((SHOTS, 2)),
        random.random((SHOTS, CHANNELS, 2)),
        data=random.random((2, SHOTS, CHANNELS)) + 1j,
        weights=random.random((SHOTS, CHANNELS)),
        wavelet=random.random((2, SHOTS)),
        records=Records(traces, 0.01, delay=random.random(SHOTS)),
        wavelet_samples=random.random((9, SHOTS)),
        wavelet_interval=0.01,
        picks=random.random((SHOTS, CHANNELS)),
        pick_errors=0.01,
    )


def test_some_shots_keep_all_that_the_survey_has():
    traces = np.random.default_rng(1).random((SHOTS, CHANNELS, 5000))
    whole, shots = full_survey(traces), [1, 4]
    part = some_shots(some_shots(whole, [0, 1, 4]), [1, 2])
    for name in ("sources", "receivers", "picks", "pick_errors"):
        assert np.array_equal(getattr(part, name), getattr(whole, name)[shots])
    for name in ("data", "weights", "wavelet", "wavelet_samples"):
        assert np.array_equal(getattr(part, name), getattr(whole, name)[:, shots])
    sent = pickle.dumps(part)
    assert len(sent) < traces.nbytes / 2
    for each in (part, pickle.loads(sent)):
        assert np.array_equal(each.spectra([4.0]), whole.spectra([4.0])[:, shots])


def test_some_shots_read_no_sample():
    class Unreadable:
        shape = (SHOTS, CHANNELS, 10)

    assert some_shots(full_survey(Unreadable()), [2]).records.shape == (1, CHANNELS, 10)


def blank(shots, receivers):
    return Records(np.broadcast_to(np.float32(1), (shots, receivers, 1000)), 0.008)


def test_what_is_the_same_for_all_shots_takes_no_memory(monkeypatch):
    monkeypatch.setattr("distwri.job.limits.memory_limit", lambda: 2**40)
    nodes, shots = np.zeros((20_000, 3)), np.ones((50_000, 3))
    tracemalloc.start()
    survey = Survey([], nodes, shots, weights=np.ones(50_000), records=blank(20_000, 50_000))
    part = some_shots(survey, [3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
    assert survey.weights.size == survey.records.delay.size == 10**9
    assert part.records.channels[0, -1] == 49_999


def test_traces_past_the_limit_or_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("distwri.job.limits.memory_limit", lambda: 8e9)
    with pytest.raises(InputError, match="past the limit of 4,294,967,296"):
        blank(10**5, 10**5)
    with pytest.raises(InputError, match=r"need 25.6 GB in the coordinator, which has 8.0 GB"):
        blank(10**4, 10**4)
    with pytest.raises(InputError, match="fewer frequencies"):
        blank(10**3, 10**3).spectra(np.linspace(1, 9, 500))


def test_one_long_shot_among_many_short_ones_claims_no_huge_array():
    shots = np.r_[np.zeros(20_000, int), np.arange(20_000)]
    places = np.arange(80_000.0).reshape(-1, 2)
    with pytest.raises(InputError, match="hold only 40,000 in all"):
        lay_out(shots, places, places, 0)


def test_rows_are_numbered_as_they_first_appear():
    rows = np.random.default_rng(0).integers(0, 4, (200, 3)) * [1, 0, 1]
    seen = {}
    expected = [seen.setdefault(tuple(row), len(seen)) for row in rows]
    assert first_seen_ids(rows).tolist() == expected
    assert first_seen_ids(rows[:, 0], rows[:, 1:]).tolist() == expected
