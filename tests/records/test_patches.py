import logging

import numpy as np
import pytest

from distwri import Records, Survey, progress
from distwri.records import patches
from distwri.records.neighbours import has_company, latest_possible, predicted_times
from distwri.records.patches import Patches
from distwri.records.shots import ShotsHere, Watched


def towed(shots=400, channels=12):
    """In no order along the line, and with navigated positions."""
    random = np.random.default_rng(0)
    sources = np.column_stack([np.zeros(shots), 50.0 * random.permutation(shots)])
    cable = np.column_stack([np.zeros(channels), 100 + 25.0 * np.arange(channels)])
    receivers = sources[:, None] + cable + random.normal(0, 1, (shots, channels, 2))
    return Survey([], sources, receivers, records=Records(np.ones((shots, channels, 1)), 0.004))


def searched(survey, known):
    cut = Patches(survey, ShotsHere(survey.records))
    times = survey.offsets / 2000 + np.random.default_rng(1).normal(0, 0.01, known.shape)
    return (
        *predicted_times(cut, times, known, 1500.0),
        has_company(cut, known, np.ones_like(known)),
        latest_possible(cut, times, known, 1500.0),
    )


def test_patches_find_what_one_search_over_the_survey_does(monkeypatch):
    survey = towed()
    known = np.random.default_rng(2).random(survey.offsets.shape) < 0.5
    whole = searched(survey, known)
    monkeypatch.setattr(patches, "PATCH_TRACES", 1)
    assert len(Patches(survey, ShotsHere(survey.records))._owned) == 4
    for own, expected in zip(searched(survey, known), whole, strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-12)


def test_a_patch_with_nothing_known_looks_as_far_as_it_must(monkeypatch):
    survey = towed()
    known = np.broadcast_to(survey.sources[:, 1:] < 500, survey.offsets.shape)
    whole = searched(survey, known)[0]
    monkeypatch.setattr(patches, "PATCH_TRACES", 1)
    assert searched(survey, known)[0] == pytest.approx(whole)


def test_long_passes_say_how_far_they_have_come(monkeypatch, caplog):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    shots = Watched(ShotsHere(towed(2).records), "picking")
    with caplog.at_level(logging.INFO):
        assert [*shots.each(np.sum, [0, 1]), *shots.each(np.sum, [1])] == [12, 12, 12]
    assert caplog.messages[1:] == ["picking: 2 of 2 shots", "picking: 1 of 1 shots, in pass 2"]
