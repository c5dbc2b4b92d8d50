from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from distwri import Model
from distwri.errors import InputError
from distwri.job.model import squared_slowness, velocity_of
from distwri.physics.grid import Grid
from distwri.traveltime.eikonal import Arrivals
from tests.traveltime.surveys import (
    DELAY,
    error,
    inverted,
    marine,
    picks_in,
    sampled,
    tomography_of,
)

COVERED = np.s_[5:16, 12:69]
PICKS, MODEL, TRUTH = marine()


def test_a_lens_and_the_delays_are_found_despite_late_picks_and_a_late_shot():
    rng, times = np.random.default_rng(1), PICKS.times.copy()
    times += PICKS.period * rng.uniform(0.5, 3, times.shape) * (rng.random(times.shape) < 0.1)
    times[rng.random(times.shape) < 0.1] = np.nan
    times[4] += 0.8 * PICKS.period
    velocity, fit = inverted(replace(PICKS, times=times), MODEL)
    assert error(velocity, MODEL, TRUTH, COVERED) < 0.2
    assert (velocity[:5] == 1500).all()
    assert fit.delay / PICKS.period == pytest.approx(DELAY, abs=0.03)
    assert fit.shot_delays / PICKS.period == pytest.approx(0.8 * (np.arange(12) == 4), abs=0.05)
    assert np.abs(fit.times + fit.delay - PICKS.times).max() < 0.25 * PICKS.period


@pytest.mark.parametrize(
    "start",
    [np.minimum(1.5 * TRUTH, 4000), np.maximum(0.65 * TRUTH, 1400), 2500.0],
    ids=["fast up to the bound", "slow down to the bound", "uniform"],
)
def test_other_starts_lead_there_too(start):
    model = replace(MODEL, values=np.where(MODEL.free, start, 1500))
    velocity, fit = inverted(PICKS, model)
    assert error(velocity, model, TRUTH, COVERED) < 0.25
    assert fit.held_out_misfit < 0.05 * PICKS.period


def test_bounds_hold_where_the_picks_ask_for_more():
    velocity, _ = inverted(PICKS, replace(MODEL, bounds=(1500, 2400)))
    assert velocity.max() == 2400
    assert velocity.min() >= 1500


def test_a_good_start_is_left_alone():
    model = replace(MODEL, values=np.where(MODEL.free, 1.005 * TRUTH, 1500))
    assert tomography_of(PICKS, model).step(model.values, 0) is None


def test_held_out_picks_are_not_fitted():
    other = replace(PICKS, times=PICKS.times - 0.3 * PICKS.period * PICKS.held_out)
    first, second = (tomography_of(picks, MODEL).step(MODEL.values, 0) for picks in (PICKS, other))
    assert not np.allclose(first, MODEL.values)
    assert np.array_equal(first, second)


def test_noise_is_not_fitted():
    noise = 0.3 * PICKS.period * np.random.default_rng(2).standard_normal(PICKS.times.shape)
    velocity, fit = inverted(replace(PICKS, times=PICKS.times + noise), MODEL)
    assert error(velocity, MODEL, TRUTH, COVERED) < 0.35
    assert fit.misfit > 0.7 * fit.held_out_misfit


def test_a_step_does_not_depend_on_the_units_or_on_earlier_calls():
    tomography = tomography_of(PICKS, MODEL)
    first = tomography.step(MODEL.values, 0)
    second = tomography.step(first, 1)
    metre, second_of_time = 1e-4, 1e-9
    speed = metre / second_of_time
    picks = replace(
        PICKS,
        **{name: getattr(PICKS, name) * metre for name in ("sources", "receivers")},
        **{n: getattr(PICKS, n) * second_of_time for n in ("times", "uncertainties", "period")},
    )
    bounds = [speed * bound for bound in MODEL.bounds]
    model = Model(MODEL.values * speed, 50 * metre, bounds=bounds, mask=MODEL.free)
    assert tomography_of(picks, model).step(first * speed, 1) / speed == pytest.approx(second)


@pytest.mark.parametrize("layered", [False, True])
def test_the_gradient_passes_the_taylor_test(layered):
    rng, tomography = np.random.default_rng(3), tomography_of(PICKS, MODEL)
    layers = 1 + 0.2 * layered * MODEL.free * (-1) ** np.arange(25)[:, None]
    point = squared_slowness(TRUTH * layers * (1 + 0.01 * rng.random(TRUTH.shape)))
    change = point * ndimage.gaussian_filter(rng.standard_normal(point.shape), 1)
    fit = tomography.fit(velocity_of(point))
    rays = Arrivals(MODEL.grid, 1 / velocity_of(point), PICKS.sources[0], PICKS.receivers)
    assert (fit.times[0] > rays.times + PICKS.period).any() == layered  # thin layers are blurred
    remainders = [
        tomography.fit(velocity_of(point + step * change)).value
        - fit.value
        - step * fit.gradient @ change.ravel()
        for step in (1e-5, 1e-6)
    ]
    assert remainders[0] / remainders[1] == pytest.approx(100, rel=0.1)


def test_a_crosshole_panel_on_a_very_fine_grid():
    def velocity(z, x):
        return 1e8 * (1 - 0.15 * np.exp(-((z - 5) ** 2 + (x - 2.5) ** 2) / 2))

    depths = np.linspace(0.2, 9.8, 16)
    sources, receivers = (np.column_stack([depths, np.full(16, x)]) for x in (0.1, 4.9))
    picks = picks_in(velocity, Grid((41, 21), 0.25), sources, receivers, 2e-8, noise=0.005)
    model = Model(np.full((201, 101), 1e8), 0.05)
    assert error(inverted(picks, model)[0], model, sampled(velocity, model.grid)) < 0.5


def test_three_dimensions():
    def velocity(z, y, x):
        return 1500 + z * (1.2 + 0.4 * np.sin(x / 400) * np.cos(y / 500))

    grid, rng = Grid((9, 13, 17), (80, 125, 125)), np.random.default_rng(4)
    sources, receivers = (rng.random((count, 3)) * [10, 1500, 2000] for count in (10, 64))
    picks = picks_in(velocity, grid, sources, receivers, 0.04)
    model = Model(sampled(lambda z, y, x: 1600 + 0.6 * z, grid), grid.spacing)
    result, fit = inverted(picks, model)
    assert error(result, model, sampled(velocity, grid), np.s_[:4, 2:-2, 2:-2]) < 0.3
    assert fit.held_out_misfit < 0.1 * picks.period


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="needs picks"):
        tomography_of(replace(PICKS, times=PICKS.times * np.nan), MODEL)
    with pytest.raises(InputError, match="2-D or 3-D"):
        tomography_of(PICKS, Model(np.ones(9), 1.0))
    with pytest.raises(InputError, match="inside the model"):
        tomography_of(PICKS, Model(np.ones((9, 9)), 1.0))
    with pytest.raises(InputError, match="one shape"):
        replace(PICKS, held_out=PICKS.held_out[1:])
    with pytest.raises(InputError, match="positive and finite"):
        tomography_of(PICKS, MODEL).fit(-TRUTH)
