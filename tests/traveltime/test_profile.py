from dataclasses import replace

import numpy as np
import pytest

from distwri import Model
from distwri.physics.grid import Grid
from distwri.traveltime.delay import with_delay_settled
from tests.traveltime.surveys import DELAY, picks_in, sampled, tomography_of


def hill(x):
    return 4 - 3 * np.sin(x / 30)


def weathered(z, x):
    return 2200 - 1850 * np.exp(-np.maximum(z - hill(x), 0) / 14)


def on_the_hill(count):
    places = np.linspace(1, 95, count)
    return np.column_stack([hill(places), places])


GRID = Grid((17, 49), 2.0)
PICKS = picks_in(weathered, GRID, on_the_hill(4), on_the_hill(25), 0.02)
ONSETS = replace(PICKS, times=PICKS.times - DELAY * PICKS.period)


@pytest.mark.parametrize("guess", [300.0, 3000.0, sampled(lambda z, x: 900 + 15 * z, GRID)])
def test_a_uniform_or_poor_start_gives_way_to_a_profile_under_the_ground(guess):
    model = Model(np.full(GRID.shape, guess), 2.0, bounds=(150, 6000), surface=on_the_hill(25))
    first = tomography_of(with_delay_settled(ONSETS, True), model).step(model.values, 0)
    burial = sampled(lambda z, x: z - hill(x), GRID)
    errors = (first / sampled(weathered, GRID) - 1)[(burial > 0) & (burial < 20)]
    assert np.sqrt(np.mean(errors**2)) < 0.1


@pytest.mark.parametrize("guess", [3e7, 2.7e8])
def test_a_uniform_start_between_two_holes_is_scaled(guess):
    holes = [np.column_stack([np.linspace(0, 8, 9), np.full(9, x)]) for x in (0, 3)]
    picks = picks_in(lambda z, x: 9e7 + 0 * z, Grid((17, 7), 0.5), *holes, 1e-8)
    model = Model(np.full((17, 7), guess), 0.5)
    assert tomography_of(picks, model).step(model.values, 0) == pytest.approx(9e7, rel=0.02)


@pytest.mark.parametrize(
    ("shift", "at_onsets", "delayed", "least"),
    [(0, True, False, 0), (0, False, True, 0), (1, True, True, 0), (-1, False, True, -np.inf)],
)
def test_a_delay_is_fitted_only_as_far_as_the_picks_call_for(shift, at_onsets, delayed, least):
    picks = with_delay_settled(replace(ONSETS, times=ONSETS.times + shift * 0.02), at_onsets)
    assert (picks.delayed, picks.least_delay) == (delayed, least)


def test_the_bend_of_a_steep_gradient_is_not_taken_for_a_delay():
    times = 2 / 100 * np.arcsinh(100 * PICKS.offsets / (2 * 300))  # in 300 + 100 z m/s
    picks = replace(PICKS, times=times, period=0.005)
    assert not with_delay_settled(picks, at_onsets=True).delayed


@pytest.mark.parametrize("keys", [{"delayed": False}, {"least_delay": 0.03}])
def test_the_gradient_with_a_held_delay_passes_the_taylor_test(keys):
    model = Model(sampled(weathered, GRID), 2.0)
    tomography, random = tomography_of(replace(PICKS, **keys), model), np.random.default_rng(0)
    point = 1e6 / model.values**2 * (1 + 0.01 * random.random(GRID.shape))
    change = point * random.random(GRID.shape)
    fit, *moved = (tomography.fit(1e3 / np.sqrt(point + h * change)) for h in (0, 1e-5, 1e-6))
    assert fit.delay == keys.get("least_delay", 0)
    slope = fit.gradient @ change.ravel()
    large, small = (
        f.value - fit.value - h * slope for f, h in zip(moved, (1e-5, 1e-6), strict=True)
    )
    assert large / small == pytest.approx(100, rel=0.1)
