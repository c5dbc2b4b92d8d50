"""The stencil that follows the local wavelength."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.physics.compact import Compact
from distwri.physics.grid import Grid
from distwri.physics.varying import Varying
from tests.physics.test_compact import SPACING, SPEED, around, exact_field, simulated
from tests.recorded import lens_job
from tests.support import in_double, relative_error, taylor_order


@pytest.mark.parametrize("shape", [(61, 61), (9, 12, 33)])
def test_five_points_a_wavelength(shape):
    source = np.array([(303.3, 296.1) if len(shape) == 2 else (13.3, 26.1, 14.6)])
    receivers, hertz = around(source[0], (np.array(shape) - 1) * SPACING), SPEED / SPACING / 5
    model = distwri.Model(np.full(shape, SPEED), SPACING)
    found = simulated(model, source, receivers, hertz, local_stencil=True)
    assert relative_error(found, exact_field(source, receivers, 2 * np.pi * hertz / SPEED)) < 0.025


@pytest.mark.parametrize(("axes", "error"), [(2, 5e-4), (3, 7e-4)])
def test_plane_waves_have_their_length_at_every_speed_and_angle(axes, error):
    grid, hertz = Grid((5,) * axes, (SPACING,) * axes, (0.0,) * axes), SPEED / SPACING / 5
    slowest, station = np.full(grid.shape, SPEED), np.full((1, axes), 2 * SPACING)
    inner = Compact.tuned(grid, hertz, slowest, station, absorbing_cells=2, local=True)
    places = SPACING * np.indices(inner.shape).reshape(axes, -1).T
    directions = np.random.default_rng(0).standard_normal((axes, 40))
    distances = places @ (directions / np.linalg.norm(directions, axis=0))
    for speed in SPEED * np.array([1, 1.2, 1.5, 2, 3]):
        matrix = Varying(inner, grid).matrix(np.full(grid.size, 1e6 / speed**2))
        middle = len(places) // 2
        waves = (
            np.exp(2j * np.pi * hertz / speed * share * distances)
            for share in (1 - error, 1 + error)
        )
        longer, shorter = ((matrix[[middle]] @ wave / wave[middle]).real for wave in waves)
        assert (longer * shorter < 0).all()  # so the scheme's own wave lies between the two


@pytest.mark.parametrize("unknowns", [["velocity"], ["velocity", "quality", "density"]])
def test_the_gradient_and_the_hessian_pass_the_taylor_test(unknowns):
    job = in_double(lens_job(method="penalty", unknowns=unknowns))
    physics = distwri.Physics(local_stencil=True, points_per_wavelength=5)
    with distwri.Objective(replace(job, physics=physics)) as objective:
        start, steps = objective.start, [1e-2, 1e-3, 1e-4]
        direction = start * np.random.default_rng(0).uniform(0, 0.3, start.shape)

        def moved(step):
            return objective.evaluate(start + step * direction)

        slope = np.vdot(moved(0).gradient, direction)
        assert taylor_order(lambda h: moved(h).value, slope, steps) == pytest.approx(2, abs=0.1)
        product = objective.hessian_product(start, direction, full=True)
        order = taylor_order(lambda h: moved(h).gradient, product, steps)
        assert order == pytest.approx(2, abs=0.1)
