import pickle
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks, PickTerm
from distwri.job.model import anisotropy_of, squared_slowness
from distwri.media.waves import Waves
from distwri.physics.anisotropy import Anisotropy
from distwri.physics.grid import Grid
from distwri.traveltime.blocks import blocks_of
from distwri.traveltime.eikonal import Arrivals
from distwri.traveltime.picks import Picks
from distwri.traveltime.prediction import Predictor
from distwri.traveltime.tomography import Tomography
from tests.traveltime.exact_times import diving_ray, uniform_times
from tests.traveltime.surveys import error, inverted, marine, tomography_of
from tests.traveltime.test_eikonal import GRIDS, points_in, rough_slowness

PLANE, CUBE = GRIDS
THOMSEN = [(0.3, -0.1), (0.3, 0.3), (0.0, 0.3), (0.6, -0.2), (-0.2, 0.6)]


def uniform(grid, epsilon, delta, tilt=None):
    return Anisotropy(epsilon, delta, tilt).mapped(lambda value: np.full(grid.shape, float(value)))


@pytest.mark.parametrize("grid, tilt", [(CUBE, None), *((PLANE, t) for t in (None, 30, -65, 90))])
def test_times_are_exact_in_uniform_rock(grid, tilt):
    rng, slowness = np.random.default_rng(0), np.full(grid.shape, 1 / 2000)
    on_nodes = grid.origin + np.array([[0], [4], [4.5]]) * grid.spacing
    for source, thomsen in zip([*on_nodes, *points_in(grid, 7, rng)], 2 * THOMSEN, strict=True):
        anywhere = points_in(grid, 50, rng)
        receivers = np.vstack([anywhere, source + (anywhere - source) / 10, source])
        found = Arrivals(grid, slowness, source, receivers, None, uniform(grid, *thomsen, tilt))
        exact = uniform_times(receivers - source, *thomsen, tilt or 0) / 2000
        assert found.times == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("spacing", [(10, 40), (40, 10)])
def test_a_tilted_axis_allows_oblong_cells(spacing):
    grid, rng = Grid((41, 41), spacing), np.random.default_rng(1)
    for tilt, thomsen in zip(range(-90, 90, 12), 5 * THOMSEN[:3], strict=True):
        points, rock = points_in(grid, 100, rng), uniform(grid, *thomsen, tilt)
        times = Arrivals(grid, np.ones(grid.shape), points[0], points, None, rock).times
        assert times == pytest.approx(uniform_times(points - points[0], *thomsen, tilt), rel=2e-3)


@pytest.mark.parametrize("axes, tilt", [(2, None), (3, None), (2, 35), (2, -80)])
@pytest.mark.parametrize("epsilon, delta", [(0.3, -0.1), (0.05, 0.3)])
def test_diving_rays_take_the_times_of_their_integrals(axes, tilt, epsilon, delta):
    """The speed and the anisotropy grow along the axis, from a level through the source."""

    def rock(depth):
        share = 0.3 + 0.7 * np.tanh(depth.clip(0) / 300)
        return 2000 + 1.5 * depth.clip(-500), epsilon * share, delta * share

    grid = Grid((81, 81), 25.0) if axes == 2 else Grid((25, 41, 61), 25.0, (900, 0, 0))
    angle = np.radians(tilt or 0)
    axis, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    source = 1007 - 900 * across
    if axes == 3:
        source, axis, across = np.array([[1007, 30, 40], [1, 0, 0], [0, 0.5, np.sqrt(0.75)]])
    depths = np.tensordot(axis, np.meshgrid(*grid.coordinates().values(), indexing="ij"), 1)
    speed, *thomsen = rock(depths - source @ axis)
    anisotropy = Anisotropy(*thomsen, tilt and np.full(grid.shape, float(tilt)))
    offsets, times = np.transpose([diving_ray(rock, depth) for depth in (5, 20, 60, 120, 180)])
    found = Arrivals(grid, 1 / speed, source, source + np.outer(offsets, across), None, anisotropy)
    assert found.times == pytest.approx(times, rel=3e-3)


@pytest.mark.parametrize("tilt", [None, 90])
@pytest.mark.parametrize("epsilon, delta", [(0.3, 0.1), (0.0, 0.3)])
def test_a_head_wave_runs_under_the_sea_floor_at_the_level_speed(epsilon, delta, tilt):
    grid, offsets = Grid((31, 401), 10.0), np.arange(100.0, 4000, 200)
    rock = np.indices(grid.shape)[0] > 20
    anisotropy = uniform(grid, epsilon, delta, tilt).mapped(lambda values: values * rock)
    slowness, receivers = np.where(rock, 1 / 2000, 1 / 1500), np.outer(offsets, [0, 1])
    times = Arrivals(grid, slowness, np.zeros(2), receivers, None, anisotropy).times
    level = 2000 * (1 if tilt else np.sqrt(1 + 2 * epsilon))
    head = offsets / level + 2 * 205 * np.sqrt(1 / 1500**2 - 1 / level**2)
    assert times == pytest.approx(np.minimum(offsets / 1500, head), rel=5e-3)


@pytest.mark.parametrize("dip", [10, 25, 40])
def test_a_head_wave_does_not_run_ahead_along_a_dipping_layer(dip):
    grid, source, angle = Grid((111, 161), 20.0), np.array([2100.0, 103]), np.radians(dip)
    z, x = np.indices(grid.shape) * 20.0 - source[:, None, None]
    rock = z * np.cos(angle) + x * np.sin(angle) > 70
    anisotropy = uniform(grid, 0.3, 0.1, dip).mapped(lambda values: values * rock)
    receivers = source + np.outer([1000, 3000], [-np.sin(angle), np.cos(angle)])
    slowness = np.where(rock, 1 / 2000, 1 / 1500)
    near, far = Arrivals(grid, slowness, source, receivers, None, anisotropy).times
    assert 0.998 < (far - near) * np.sqrt(1.6) < 1.01  # the steps of a steep layer slow it a little


@pytest.mark.parametrize("grid, tilted", [(PLANE, False), (CUBE, False), (PLANE, True)])
def test_the_derivative_passes_the_taylor_and_dot_tests(grid, tilted):
    rng = np.random.default_rng(2)
    epsilon, delta, tilt = (np.log(2000 * rough_slowness(grid, rng)) for _ in range(3))
    anisotropy = Anisotropy(0.15 + epsilon / 4, 0.1 + delta / 4, 100 * tilt if tilted else None)
    slowness, points = rough_slowness(grid, rng), points_in(grid, 30, rng)
    change, values = slowness * rng.standard_normal(grid.size), rng.standard_normal(29)
    arrivals, *moved = (
        Arrivals(grid, slowness + step * change, points[0], points[1:], None, anisotropy)
        for step in (0, 1e-5, 1e-6)
    )
    linear = arrivals.forward(change)
    large, small = (
        np.linalg.norm(each.times - arrivals.times - step * linear)
        for each, step in zip(moved, (1e-5, 1e-6), strict=True)
    )
    assert large / small == pytest.approx(100, rel=0.1)
    inside = change.reshape(grid.shape)[arrivals.box]
    assert np.vdot(arrivals.adjoint(values), inside) == pytest.approx(values @ linear, rel=1e-10)
    assert arrivals.forward(slowness) == pytest.approx(arrivals.times, rel=1e-9)


def predicted(picks, model, velocity):
    placed = SerialPool(1).place(blocks_of(picks, model.grid, 1))
    return Predictor(picks, model, placed.total)(velocity)


def shale():
    """The marine survey over anisotropic rock."""
    picks, model, truth = marine()
    model = replace(model, epsilon=0.2, delta=0.05)
    return replace(picks, times=predicted(picks, model, truth).times, delayed=False), model, truth


def test_a_coarser_marching_grid_keeps_a_level_axis_whose_tilt_changes_sign():
    tilt = 90.0 * (-1) ** np.arange(201) * np.ones((201, 1))
    model = distwri.Model(np.full(tilt.shape, 2000.0), 1.0, epsilon=0.3, delta=0.1, tilt=tilt)
    receivers = points_in(model.grid, 20, np.random.default_rng(0))
    times = uniform_times(receivers - 50, 0.3, 0.1, 90)[None] / 2000
    picks = Picks([(50, 50)], receivers, times, 0 * times, 0.05, 0 * times)
    found = predicted(picks, model, model.values)
    assert found.rays.grid.size < model.grid.size / 10
    assert found.times == pytest.approx(times, rel=1e-5)


def test_rays_follow_the_slopes_of_a_valley_at_their_own_speed():
    valley = np.array([(10.0, 0), (210, 300), (10, 600)])
    model = distwri.Model(np.full((61, 121), 2000.0), 5, surface=valley)
    model = replace(model, epsilon=np.where(model.air, 0.0, 0.3))
    survey = distwri.Survey([], valley[:1], valley[1:], picks=np.ones((1, 2)))
    times = distwri.simulate(distwri.Job(model, survey), workers=0).picks[0]
    slope = uniform_times(np.array([[200.0, 300]]), 0.3, 0.0, 0) / 2000
    assert times == pytest.approx(slope * [1, 2], rel=0.025)


@pytest.mark.parametrize("start", [None, 2500.0], ids=["too slow", "uniform"])
def test_the_tomography_finds_the_speed_along_the_axis(start):
    (picks, model, truth), covered = shale(), np.s_[5:14, 12:69]
    if start:
        model = replace(model, values=np.where(model.free, start, 1500))
    assert error(inverted(picks, model)[0], model, truth, covered) < 0.2


def test_a_model_is_judged_with_its_own_anisotropy_and_not_with_kept_marches():
    picks, model, truth = shale()
    tomography, own = tomography_of(picks, model), anisotropy_of(model)
    plain = tomography_of(picks, replace(model, epsilon=None, delta=None))
    assert tomography.fit(truth).misfit < 1e-9
    for other in (replace(own, epsilon=own.epsilon / 2), replace(own, tilt=20.0 * model.free)):
        assert tomography.sharp_fit(truth, other).misfit > 0.1 * picks.period
    assert np.array_equal(
        tomography.fit(truth, own.mapped(np.zeros_like)).times, plain.fit(truth).times
    )
    assert plain.misfit(truth, own) < 1e-9
    assert np.array_equal(plain.probes(truth, 1, own), tomography.probes(truth, 1))


def test_first_breaks_ask_the_medium_for_the_anisotropy_of_each_model(monkeypatch):
    picks, model, truth = shale()
    survey = distwri.Survey([], picks.sources, picks.receivers, picks=picks.times)
    dataset = Dataset(distwri.Job(replace(model, epsilon=None, delta=None), survey))
    breaks, flat = FirstBreaks(dataset, SerialPool(1)), squared_slowness(truth).ravel()
    term = PickTerm(breaks.tomography, dataset.waves, 1.0)
    isotropic, _ = term.evaluate(flat)
    for medium in (Waves, type(dataset.waves)):
        monkeypatch.setattr(medium, "anisotropy", lambda *_: anisotropy_of(model))
    assert breaks.misfit(flat) < 1e-6
    assert breaks.fit(flat).misfit < 1e-6
    assert term.evaluate(flat)[0] < isotropic - 3


def test_the_anisotropy_travels_once_for_many_products():
    (picks, model, truth), sizes = shale(), []
    (block,) = blocks_of(picks, model.grid, 1)

    def total(call):
        sizes.append(len(pickle.dumps(call)))
        return call(block)

    product = Predictor(picks, model, total)(truth).rays.normal(np.ones(picks.times.shape))
    assert np.array_equal(product(truth.ravel()), product(truth.ravel()))
    assert sizes[-1] < 1.1 * truth.nbytes < sizes[-2] / 2


@pytest.mark.slow
@pytest.mark.parametrize("tilt", [None, 25.0])
def test_workers_take_the_same_step_as_one_process(shared_pool, tilt):
    picks, model, _ = shale()
    model = replace(model, tilt=tilt)
    placed = shared_pool(3).place(blocks_of(picks, model.grid, 3))
    alone = tomography_of(picks, model).step(model.values, 0)
    step = Tomography(picks, model, placed.total).step(model.values, 0)
    placed.close()
    assert np.array_equal(step, alone)
