from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.formats.picks_matching import with_picks
from distwri.job.survey import Survey
from distwri.records.faults import Fault
from distwri.records.inspection import inspect
from tests.records.synthetic import BOUNDS, PERIOD, coloured_noise, recorded, with_traces
from tests.support import data_file, example

MILLISECOND = 1e-3


def hammer_line(scale=1.0):
    """Pulses that widen and fade with offset, ahead of slow and strong ground roll."""
    sources, receivers = ([(0, x) for x in xs] for xs in ([-2, 47, 94], np.arange(24) * 4))
    survey = Survey([5.0], sources, receivers)
    offsets, times = survey.offsets[..., None], np.arange(600) * MILLISECOND / 2

    def pulse(start, period):
        phase = np.maximum(times - start, 0) / period
        return np.sin(2 * np.pi * phase) * phase * np.exp(-2.5 * phase)

    arrivals = np.minimum(offsets / 450, 0.03 + offsets / 1900)
    traces = pulse(arrivals, 0.014 + offsets / 6000) + 5 * pulse(0.01 + offsets / 200, 0.045)
    traces = traces / offsets + 2e-5 * coloured_noise(traces.shape)
    traces[:, 5] *= -1
    survey = replace(survey, sources=scale * survey.sources, receivers=scale * survey.receivers)
    clipped = np.clip(traces, -0.1, 0.1)
    return with_traces(survey, clipped, scale * MILLISECOND / 2), scale * arrivals[..., 0]


@pytest.mark.parametrize(("scale", "bounds"), [(1, (200, 5000)), (1e-4, (50, 9000))])
def test_onsets_are_picked_on_a_short_spread(scale, bounds):
    survey, arrivals = hammer_line(scale)
    found = inspect(survey, *bounds)
    errors = (found.picks - arrivals) / (scale * MILLISECOND)
    assert found.at_onsets
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanquantile(np.abs(errors), 0.9) < 1.5
    assert np.isfinite(found.picks[found.faults == Fault.CLIPPED]).any()


def test_the_measured_hammer_line_is_picked_as_its_authors_did():
    folder = data_file("measured/refraction")
    job = example("refraction").build_job(folder)
    authors = with_picks(job.survey, distwri.load_survey(folder / "picks.sgt")).picks
    picks = distwri.pick(job).picks
    assert np.isfinite(picks).mean() >= 0.8
    assert np.sum(np.abs(picks - authors) <= 2 * MILLISECOND) >= np.isfinite(picks).sum() / 2


def test_the_measured_radar_panel_is_picked_as_its_authors_did_but_for_a_delay():
    radar, folder = example("crosshole_radar"), data_file("measured/radar")
    survey = radar.read_survey(folder)
    gaps = inspect(survey, *radar.BOUNDS).picks - radar.read_deep_picks(folder, survey).picks
    assert np.isfinite(gaps).sum() > 500
    assert np.nanmedian(np.abs(gaps - np.nanmedian(gaps))) < 1e-9


def test_a_users_picks_set_the_mutes():
    survey, arrivals = recorded()
    given = arrivals + 2 * PERIOD
    given[:, 20] = np.nan
    found = inspect(replace(survey, picks=given, pick_errors=0.004), *BOUNDS)
    np.testing.assert_array_equal(found.picks, given)
    np.testing.assert_array_equal(found.onsets[:, :20], given[:, :20])
    assert (found.uncertainties[:, :20] == 0.004).all()
    np.testing.assert_allclose(found.onsets[:, 20], arrivals[:, 20] + 1.5 * PERIOD, atol=PERIOD / 2)


def test_the_reversed_first_swing_beside_a_source_gives_no_late_pick():
    survey = distwri.load_survey(data_file("trials/soil/records.sgy"))
    picks = np.delete(inspect(survey, 150, 3000).picks, 6, axis=0)  # that shot was fired late
    offsets = np.delete(survey.offsets, 6, axis=0)
    assert np.isfinite(picks).mean() > 0.8
    farther = np.nanmedian(picks[abs(offsets - 6.75) < 0.1])
    assert np.sum(picks[offsets < 4] > farther) <= 1


def test_a_shorter_record_is_judged_by_its_own_end():
    survey, arrivals = hammer_line()
    traces = np.array([survey.records.gather(shot) for shot in range(3)])
    traces[0, :, 450:] = traces[2, :, 290:] = 0
    found = inspect(with_traces(survey, traces, MILLISECOND / 2), 200, 5000)
    assert Fault.CUT_OFF not in found.faults[:2]
    assert np.isfinite(found.picks[0]).mean() > 0.8
    recorded_after = (290 * MILLISECOND / 2 - arrivals[2]) / found.period
    assert set(found.faults[2, recorded_after < 1.8]) == {Fault.CUT_OFF}
    assert Fault.CUT_OFF not in found.faults[2, recorded_after > 2.4]


def with_horizontals(survey, strength):
    """Their first arrivals are this much of the vertical ones, and reversed behind the source."""
    vertical = np.array([survey.records.gather(shot) for shot in range(3)])
    sides = np.sign(survey.receivers[:, 1] - survey.sources[:, 1:])[..., None]
    is_early = survey.records.times(0)[0] < 0.01 + survey.offsets[..., None] / 200
    noise = 2e-5 * coloured_noise(vertical.shape)[..., ::-1]
    return vertical, sides * vertical * np.where(is_early, strength, 1) + noise * (strength < 1)


def test_weak_horizontal_arrivals_leave_the_vertical_picks_alone():
    survey, arrivals = hammer_line()
    kinds, receivers = 24 * ["vertical"] + 24 * ["horizontal"], np.tile(survey.receivers, (2, 1))
    both = Survey([5.0], survey.sources, receivers, receiver=kinds)
    traces = np.concatenate(with_horizontals(survey, 0.001), axis=1)
    found = inspect(with_traces(both, traces, MILLISECOND / 2), 200, 5000)
    assert np.isnan(found.picks[:, 24:]).all()
    assert np.mean(np.abs(found.picks[:, :24] - arrivals) < 1.5 * MILLISECOND) > 0.85
    assert (found.onsets[:, 24:] < arrivals + MILLISECOND).all()


def test_horizontal_geophones_are_picked_on_both_sides_of_a_source():
    survey, _ = hammer_line()
    turned = with_traces(survey, with_horizontals(survey, 1)[1], MILLISECOND / 2)
    found = inspect(replace(turned, receiver="horizontal"), 200, 5000)
    np.testing.assert_allclose(found.picks, inspect(survey, 200, 5000).picks)
