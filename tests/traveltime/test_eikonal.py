import numpy as np
import pytest
from scipy import ndimage

from distwri.errors import InputError
from distwri.physics.grid import Grid
from distwri.traveltime.eikonal import Arrivals

GRIDS = [Grid((31, 44), (10, 17), (-40, 300)), Grid((13, 16, 11), (2e-3, 1e-3, 3e-3))]


def points_in(grid, count, rng):
    extent = (np.array(grid.shape) - 1) * grid.spacing
    return grid.origin + extent * rng.random((count, len(extent)))


def rough_slowness(grid, rng):
    noise = ndimage.gaussian_filter(rng.standard_normal(grid.shape), 2)
    return np.exp(0.25 * noise / noise.std()).ravel() / 2000


@pytest.mark.parametrize("grid", GRIDS)
def test_times_are_exact_in_a_uniform_medium(grid):
    rng = np.random.default_rng(0)
    on_nodes = grid.origin + np.array([[0], [4], [4.5]]) * grid.spacing
    for source in [*points_in(grid, 5, rng), *on_nodes]:
        receivers = np.vstack([points_in(grid, 50, rng), source])
        times = Arrivals(grid, np.full(grid.shape, 1 / 1500), source, receivers).times
        assert times == pytest.approx(np.linalg.norm(receivers - source, axis=1) / 1500, rel=1e-9)


@pytest.mark.parametrize("axes", [2, 3])
def test_times_converge_to_those_of_a_linear_gradient(axes):
    top, gradient, errors = 1500, 1.2, []
    source = np.array([33.0, 217.0, 140.0])[:axes]
    receivers = np.random.default_rng(1).random((200, axes)) * [500, 2000, 600][:axes]
    speeds = (top + gradient * source[0]) * (top + gradient * receivers[:, 0])
    squared = ((receivers - source) ** 2).sum(axis=1)
    exact = np.arccosh(1 + gradient**2 * squared / (2 * speeds)) / gradient
    refinements = [1, 2, 4, 8]
    for fine in refinements:
        shape = [10 * fine + 1, 16 * fine + 1, 6 * fine + 1][:axes]
        grid = Grid(shape, np.array([100, 125, 100])[:axes] / fine)
        depths = np.indices(shape)[0] * grid.spacing[0]
        times = Arrivals(grid, 1 / (top + gradient * depths), source, receivers).times
        errors.append(np.sqrt(np.mean((times - exact) ** 2)))
    assert np.polyfit(np.log(refinements), np.log(errors), 1)[0] < -1.7
    assert errors[-1] < 5e-5 * exact.max()


@pytest.mark.parametrize("grid", GRIDS)
def test_the_derivative_passes_the_taylor_and_dot_tests(grid):
    rng = np.random.default_rng(2)
    slowness, (source, *receivers) = rough_slowness(grid, rng), points_in(grid, 30, rng)
    receivers, change = np.array(receivers), slowness * rng.standard_normal(grid.size)
    arrivals = Arrivals(grid, slowness, source, receivers)
    linear = arrivals.forward(change)
    remainders = []
    for step in (1e-5, 1e-6):
        times = Arrivals(grid, slowness + step * change, source, receivers).times
        remainders.append(np.linalg.norm(times - arrivals.times - step * linear))
    assert remainders[0] / remainders[1] == pytest.approx(100, rel=0.1)
    values = rng.standard_normal(len(receivers))
    inside = change.reshape(grid.shape)[arrivals.box]
    assert np.vdot(arrivals.adjoint(values), inside) == pytest.approx(values @ linear, rel=1e-10)
    assert arrivals.forward(slowness) == pytest.approx(arrivals.times, rel=1e-9)  # homogeneity


def test_a_head_wave_overtakes_the_direct_wave():
    grid = Grid((41, 301), 5.0)
    slowness = np.where(np.indices(grid.shape)[0] <= 20, 1 / 500, 1 / 4000)
    offsets = np.arange(50.0, 1500, 50)
    times = Arrivals(grid, slowness, np.zeros(2), np.column_stack([0 * offsets, offsets])).times
    head = offsets / 4000 + 2 * 102.5 * np.sqrt(1 / 500**2 - 1 / 4000**2)
    assert times == pytest.approx(np.minimum(offsets / 500, head), abs=5 / 500)


def test_a_march_in_its_box_gives_what_the_whole_grid_does():
    grid, rng = Grid((60, 400), 20.0), np.random.default_rng(0)
    slowness = rough_slowness(grid, rng).reshape(grid.shape) / np.linspace(1, 4, 60)[:, None]
    source = np.array([13.0, 4007.0])
    receivers = np.column_stack([np.full(30, 11.0), np.linspace(2500, 3900, 30)])
    boxed = Arrivals(grid, slowness, source, receivers)
    whole = Arrivals(grid, slowness, source, receivers, (slice(0, 60), slice(0, 400)))
    assert boxed._size < grid.size / 4
    assert boxed.times == pytest.approx(whole.times, rel=1e-6)
    values, change = rng.standard_normal(30), slowness.ravel() * rng.standard_normal(grid.size)
    assert boxed.forward(change) == pytest.approx(whole.forward(change), abs=1e-5)
    inside = change.reshape(grid.shape)[boxed.box]
    assert np.vdot(boxed.adjoint(values), inside) == pytest.approx(values @ boxed.forward(change))


def test_bad_input_is_refused():
    grid, inside = Grid((5, 5), 1.0), np.ones((1, 2))
    with pytest.raises(InputError, match="outside the grid"):
        Arrivals(grid, np.ones(25), np.array([9.0, 0]), inside)
    with pytest.raises(InputError, match="positive and finite"):
        Arrivals(grid, np.full(25, np.nan), inside[0], inside)
