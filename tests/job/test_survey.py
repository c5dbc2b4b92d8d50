"""A survey's parts, and its size in memory."""

import pickle

import numpy as np

from distwri import Records, Survey
from distwri.job.survey import some_shots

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
