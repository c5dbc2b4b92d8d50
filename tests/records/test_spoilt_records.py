"""Records that used to mislead the picker: each gives the right picks, and has its cause named."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from distwri.inversion.shots_on_workers import ShotsOnWorkers
from distwri.job.survey import Survey
from distwri.records import patches
from distwri.records.faults import Fault
from distwri.records.inspection import inspect
from tests.records.synthetic import coloured_noise, with_traces

INTERVAL, BOUNDS = 5e-4, (150, 5000)
TIMES = INTERVAL * np.arange(600)
LINE = Survey(
    [5.0],
    [(0, x) for x in (-2, 18, 38, 66, 94)],
    [(0, 4 * number) for number in range(24)],
    receiver="vertical",
)
ARRIVALS = np.minimum(LINE.offsets / 400, 0.02 + LINE.offsets / 2200)


def swings(starts, heights, width=0.008):
    """Half sines of these heights, one after the other."""
    turns = np.clip((TIMES - starts[..., None]) / width, 0, len(heights))
    return np.append(heights, 0)[turns.astype(int)] * np.abs(np.sin(np.pi * turns))


def blows(starts=ARRIVALS, heights=(1, -1.5, 0.8, -0.3), noise=0.01):
    traces = swings(starts, heights) * 30 / (LINE.offsets[..., None] + 3)
    return traces + noise * coloured_noise(traces.shape)


def looked_at(traces, survey=LINE, **options):
    return inspect(with_traces(survey, traces, INTERVAL, **options), *BOUNDS)


def assert_picked(found, arrivals=ARRIVALS, within=1.5e-3):
    assert np.isfinite(found.picks[np.isfinite(arrivals)]).mean() > 0.9
    assert np.nanquantile(np.abs(found.picks - arrivals), 0.97) < within


def test_sound_records_draw_no_note():
    assert_picked(found := looked_at(blows()))
    assert found.notes == ()


@pytest.mark.parametrize("noise", [0.1, 0.2, 0.3])
def test_a_weak_first_swing_is_picked_and_not_the_strong_second(noise):
    traces = swings(ARRIVALS, (-1, 5, -7, 3, -1))
    errors = looked_at(traces + noise * coloured_noise(traces.shape)).picks - ARRIVALS
    assert np.isfinite(errors).mean() > 0.6
    assert np.nanquantile(np.abs(errors), 0.95) < 2e-3


def test_an_early_trigger_is_picked_on_its_blow_and_not_on_the_touch_before():
    late = ARRIVALS + 0.07 * (np.arange(5) == 2)[:, None]
    traces = blows(late, noise=1e-4)
    traces[2] += 0.02 * blows(noise=0)[2]
    assert_picked(looked_at(traces), late)


@pytest.mark.parametrize(("mains", "level"), [(50.0, 0.1), (60.2, 1.0)])
def test_hum_is_subtracted(mains, level):
    phases = np.random.default_rng(1).uniform(0, 7, (2, *ARRIVALS.shape, 1))
    hum = np.sin(2 * np.pi * mains * TIMES + phases[0])
    hum += 0.4 * np.sin(6 * np.pi * mains * TIMES + phases[1])
    assert_picked(found := looked_at(blows() + level * hum))
    assert f"mains hum at {mains:.0f} and {3 * round(mains)} Hz" in found.notes[0]
    left = found.hum.removed(blows()[0] + level * hum[0]) - blows()[0]
    assert left.std() < 0.03 * level


def test_clipped_records_are_picked():
    assert_picked(found := looked_at(np.clip(blows(noise=0.002), -0.1, 0.1)), within=2e-3)
    assert "traces are clipped" in found.notes[0]


def test_gain_control_is_named():
    traces = blows()
    assert_picked(found := looked_at(traces / ndimage.uniform_filter1d(traces**2, 90) ** 0.5))
    assert "automatic gain control" in found.notes[0]


def test_noise_alone_is_blamed_on_nothing():
    (note,) = looked_at(coloured_noise((*ARRIVALS.shape, len(TIMES)))).notes
    assert note.startswith("A first break was found on only 0 of")


@pytest.mark.parametrize("taper", [0.1, 0.5])
def test_a_correlated_sweep_is_picked_on_its_main_lobe(taper):
    hertz = np.fft.rfftfreq(4 * len(TIMES), INTERVAL)
    band = np.sin(np.pi / 2 * np.clip(np.minimum(hertz - 30, 180 - hertz) / 150 / taper, 0, 1)) ** 2
    arrivals = LINE.offsets / 600
    traces = np.fft.irfft(band * np.exp(-2j * np.pi * hertz * arrivals[..., None]))
    traces = traces[..., : len(TIMES)] / traces.max()
    assert_picked(found := looked_at(traces + 0.005 * coloured_noise(traces.shape)), arrivals, 5e-4)
    assert "zero phase" in found.notes[0]


def test_a_reversed_spread_is_named_and_left_out():
    traces, arrivals = blows(), ARRIVALS.copy()
    traces[1], arrivals[1] = traces[1, ::-1].copy(), np.nan
    assert_picked(found := looked_at(traces), arrivals)
    assert (found.faults[1] == Fault.MISPLACED).all()
    assert np.isnan(found.picks[1]).all()
    assert "counted from 0: 1. Their channels seem to be in reverse order" in found.notes[0]


def test_picks_that_beat_the_upper_bound_are_left_out():
    given = ARRIVALS.copy()
    given[0, 16:] = 0.002
    found = looked_at(blows(), replace(LINE, picks=given, pick_errors=5e-4))
    np.testing.assert_array_equal(np.isnan(found.picks), given != ARRIVALS)
    assert "8 of the picks are left out" in found.notes[0]


def test_surface_waves_that_come_first_are_named():
    hertz = np.fft.rfftfreq(2 * len(TIMES), INTERVAL)
    delays = 0.03 + LINE.offsets[..., None] / (350 + 200 / (1 + (hertz / 45) ** 2))
    traces = np.fft.irfft(hertz**2 * np.exp(-((hertz / 50) ** 2) - 2j * np.pi * hertz * delays))
    notes = looked_at(traces / traces.max() + 0.005 * coloured_noise(traces.shape)).notes
    assert any("are surface waves" in note and 'equation = "elastic"' in note for note in notes)


def test_a_trace_of_no_weight_changes_nothing():
    survey, spoilt = replace(LINE, weights=1.0 * (np.arange(24) % 6 != 2)), blows()
    spoilt[:, 2::6] = 1e3 * np.sin(2 * np.pi * 50 * TIMES)
    first, second = looked_at(blows(), survey), looked_at(spoilt, survey)
    assert np.isnan(first.picks[:, 2::6]).all()
    for name in ("picks", "onsets", "noise_levels", "faults", "period"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.slow
def test_workers_pick_onsets_under_hum_as_one_process_does(shared_pool, monkeypatch):
    monkeypatch.setattr(patches, "PATCH_TRACES", 1)
    monkeypatch.setattr(patches, "PATCH_SHOTS", 2)
    monkeypatch.setattr(patches, "SEEN_SHOTS", 3)
    survey = with_traces(LINE, blows() + 0.3 * np.sin(2 * np.pi * 50 * TIMES), INTERVAL)
    assert_picked(here := inspect(survey, *BOUNDS))
    with closing(ShotsOnWorkers(survey.records, shared_pool(2))) as shots:
        there = inspect(survey, *BOUNDS, shots)
    np.testing.assert_array_equal(there.picks, here.picks)
    assert there.notes == here.notes
