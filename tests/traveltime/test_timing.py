"""What the first breaks say of the clocks, and which of them count."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.cluster.serial import SerialPool
from distwri.formats.picks import read_picks, write_picks
from distwri.formats.picks_matching import with_picks
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.job.model import squared_slowness
from tests.records.synthetic import BOUNDS, recorded, with_traces
from tests.records.test_spoilt_records import ARRIVALS, INTERVAL, LINE, blows

GROUND = distwri.Model(np.full((11, 51), 900.0), 2.0, (0, -4), (150, 5000))


def breaks_of(model, survey, **keys):
    job = distwri.Job(model, survey, inversion=distwri.Inversion(held_out=0.1), **keys)
    return FirstBreaks(Dataset(job), SerialPool(1))


def notes_after_a_fit(breaks):
    return breaks.notes(breaks.fit(squared_slowness(breaks.refitted()).ravel()))


def diving(distances, top, rise, depths=0.0):
    return np.arccosh(1 + (rise * distances) ** 2 / (2 * top * (top + rise * depths))) / rise


def picked_line():
    survey = distwri.Survey([5.0], [(0, x) for x in range(1, 92, 10)], LINE.receivers)
    return replace(survey, frequencies=[], picks=diving(survey.offsets, 400, 50))


def test_a_stray_pick_beside_a_shot_hides_no_early_trigger():
    survey = picked_line()
    picks = survey.picks + 0.06 * (np.arange(10) == 4)[:, None]
    picks[4, 10] = survey.picks[4, 10]
    (note,) = notes_after_a_fit(breaks_of(GROUND, replace(survey, picks=picks)))
    assert note.startswith("Shots that fired off time, counted from 0: 4 by +0.0")
    assert float(note.split()[-2]) == pytest.approx(0.06, abs=1e-3)


def test_no_shot_of_a_deviated_well_is_said_to_be_off_time():
    depths = np.arange(200, 1201, 100.0)
    well = np.column_stack([depths, 1000 + 3e-4 * (depths - 200) ** 2])
    survey = distwri.Survey([5.0], [(0, x) for x in range(100, 2001, 100)], well)
    survey = replace(survey, frequencies=[], picks=diving(survey.offsets, 1600, 0.9, depths))
    model = distwri.Model(np.full((15, 22), 2400.0), 100.0, bounds=(1400, 4000))
    assert notes_after_a_fit(breaks_of(model, survey)) == []


def test_a_missing_delay_is_found_and_its_key_given():
    traces = blows(0.03 + diving(LINE.offsets, 400, 50))
    (note,) = notes_after_a_fit(breaks_of(GROUND, with_traces(LINE, traces, INTERVAL)))
    assert float(note.split("delay = ")[1].split()[0]) == pytest.approx(-0.03, abs=1.5e-3)


def test_a_uniform_start_that_meets_the_picks_is_left_alone():
    survey = with_traces(LINE, blows(0.003 + LINE.offsets / 900), INTERVAL)
    np.testing.assert_array_equal(breaks_of(GROUND, survey).refitted(), GROUND.values)


def test_the_offset_limits_leave_out_picks():
    picks = breaks_of(GROUND, picked_line(), min_offset=10.0, max_offset=60.0).picks
    np.testing.assert_array_equal(picks.picked, (picks.offsets >= 10) & (picks.offsets <= 60))


def test_a_refit_takes_only_the_chosen_shots():
    survey, chosen = picked_line(), np.arange(10) % 2 == 0
    survey = replace(survey, pick_errors=5e-4)
    other = replace(survey, picks=survey.picks + 1e-4 * ~chosen[:, None] * (survey.offsets > 80))
    first, second = (breaks_of(GROUND, each).refitted(chosen) for each in (survey, other))
    np.testing.assert_array_equal(first, second)
    assert first[4, 25] == pytest.approx(400 + 50 * 8, rel=0.1)


SURVEYS = {
    "onsets": lambda: (GROUND, with_traces(LINE, blows(ARRIVALS), INTERVAL)),
    "a wavelet's phase": lambda: (
        distwri.Model(np.full((11, 45), 2000.0), 100.0, (-100, -400), BOUNDS),
        recorded()[0],
    ),
}


@pytest.mark.parametrize("suffix", [".sgt", ".csv"])
@pytest.mark.parametrize("kind", SURVEYS)
def test_written_picks_come_back_as_they_were_but_for_corrections(tmp_path, kind, suffix):
    model, survey = SURVEYS[kind]()
    before, path = breaks_of(model, survey).picks, tmp_path / f"picks{suffix}"
    corrected = before.times.copy()
    corrected[0, 3], corrected[1, 5] = np.nan, corrected[1, 5] + 0.3 * before.period
    write_picks(survey, corrected, path, before.uncertainties)
    after = breaks_of(model, with_picks(survey, read_picks(path, 2))).picks
    np.testing.assert_allclose(after.times, corrected, rtol=1e-11)
    np.testing.assert_allclose(
        after.uncertainties[after.picked], before.uncertainties[after.picked]
    )
    assert (after.delayed, after.period) == (before.delayed, before.period)
