import pickle
from dataclasses import replace

import numpy as np
import pytest

from distwri.physics.grid import Grid
from distwri.traveltime.blocks import Marches, blocks_of
from distwri.traveltime.coarsening import MOST_NODES, Coarsening, marching_grid
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Tomography
from tests.traveltime.surveys import marine, tomography_of

PICKS, MODEL, TRUTH = marine()


def test_blocks_may_be_many_and_rebuilt_at_every_call():
    blocks = blocks_of(PICKS, MODEL.grid, 5)

    def total(call):
        first, *others = (call(pickle.loads(pickle.dumps(block))) for block in blocks)
        return sum(others, first)

    step = Tomography(PICKS, MODEL, total).step(MODEL.values, 0)
    assert step == pytest.approx(tomography_of(PICKS, MODEL).step(MODEL.values, 0), rel=1e-7)


def test_workers_take_the_same_step_as_one_process(shared_pool):
    placed = shared_pool(3).place(blocks_of(PICKS, MODEL.grid, 2))
    step = Tomography(PICKS, MODEL, placed.total).step(MODEL.values, 0)
    placed.close()
    assert step == pytest.approx(tomography_of(PICKS, MODEL).step(MODEL.values, 0), rel=1e-7)


def test_a_block_keeps_to_its_budget_and_gives_the_same():
    (roomy,) = blocks_of(PICKS, MODEL.grid, 1)
    tight = Marches(MODEL.grid, roomy._gathers, budget=200_000)
    for factor in (1, 1.1, 1.2, 1):
        arguments = factor / TRUTH.ravel(), np.ones(PICKS.times.size), TRUTH.ravel()
        assert np.array_equal(tight.normal(*arguments), roomy.normal(*arguments))
    assert 0 < sum(m.nbytes for kept in tight._kept.values() for m in kept.values()) <= 400_000


def test_marching_starts_from_the_side_with_fewer_places():
    arrays = PICKS.times.T, PICKS.uncertainties.T, PICKS.period, PICKS.held_out.T
    swapped = Picks(PICKS.receivers, PICKS.sources, *arrays)
    assert len(blocks_of(swapped, MODEL.grid, 100)) == len(PICKS.sources)
    times, others = (tomography_of(picks, MODEL).fit(TRUTH).times for picks in (PICKS, swapped))
    assert times == pytest.approx(others.T)


def test_absent_channels_have_no_time():
    receivers = np.tile(PICKS.receivers, (12, 1, 1))
    receivers[3, 10:] = np.nan
    fit = tomography_of(replace(PICKS, receivers=receivers), MODEL).fit(TRUTH)
    assert np.array_equal(np.isnan(fit.times), np.isnan(receivers[..., 0]))
    assert fit.misfit < 0.05 * PICKS.period
    assert np.isfinite(fit.gradient).all()


def test_only_fine_or_large_grids_are_coarsened():
    assert marching_grid(PICKS, MODEL.grid) == MODEL.grid
    assert 5 < marching_grid(PICKS, Grid((1201, 4001), 1.0)).spacing[0] < 10
    assert MOST_NODES / 2 < marching_grid(PICKS, Grid((3000, 9000), 50.0)).size <= MOST_NODES


def test_the_maps_between_grids_keep_constants_and_pass_the_dot_test():
    maps = Coarsening(Grid((9, 14, 11), 1.0), Grid((9, 5, 4), (1, 13 / 4, 10 / 3)))
    rng = np.random.default_rng(0)
    fine, coarse = rng.random(maps.fine.size), rng.random(maps.coarse.size)
    assert maps.average(0 * fine + 2) == pytest.approx(2)
    assert maps.interpolate(0 * coarse + 2) == pytest.approx(2)
    assert maps.average(fine) @ coarse == pytest.approx(fine @ maps.average_adjoint(coarse))
    assert maps.interpolate(coarse) @ fine == pytest.approx(coarse @ maps.interpolate_adjoint(fine))
