import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest

from distwri import Model, progress
from distwri.physics.grid import Grid
from distwri.traveltime.blocks import Marches, Rays, Speeds, blocks_of
from distwri.traveltime.coarsening import MOST_NODES, Coarsening, marching_grid
from distwri.traveltime.gauss_newton import MOST_UNKNOWNS, grid_of_unknowns
from distwri.traveltime.picks import Picks
from distwri.traveltime.prediction import Predictor
from distwri.traveltime.scales import LEVELS, scales_of
from distwri.traveltime.tomography import Tomography
from tests.traveltime.surveys import marine, tomography_of

PICKS, MODEL, TRUTH = marine()


def test_blocks_may_be_many_and_rebuilt_at_every_call():
    blocks = blocks_of(PICKS, MODEL.grid, 5)

    def total(call):
        first, *others = (call(pickle.loads(pickle.dumps(block))) for block in blocks)
        return sum(others, first)

    step = Tomography(PICKS, MODEL, total).step(MODEL.values, 0)
    assert np.array_equal(step, tomography_of(PICKS, MODEL).step(MODEL.values, 0))


def test_workers_take_the_same_step_as_one_process(shared_pool):
    placed = shared_pool(3).place(blocks_of(PICKS, MODEL.grid, 3))
    step = Tomography(PICKS, MODEL, placed.total).step(MODEL.values, 0)
    placed.close()
    assert np.array_equal(step, tomography_of(PICKS, MODEL).step(MODEL.values, 0))


def test_a_block_keeps_to_its_budget_and_gives_the_same():
    (roomy,) = blocks_of(PICKS, MODEL.grid, 1)
    tight = Marches(MODEL.grid, roomy._gathers, budget=200_000)
    for factor in (1, 1.1, 1.2, 1):
        arguments = (
            b"key",
            TRUTH.ravel(),
            (Speeds(factor / TRUTH.ravel()), np.ones(PICKS.times.size)),
        )
        found = (each.normal(*arguments).on_grid(TRUTH.shape) for each in (tight, roomy))
        assert np.array_equal(*found)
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
    broadband = replace(PICKS, period=1e-4)
    assert MOST_NODES / 2 < marching_grid(broadband, Grid((1201, 4001), 1.0)).size <= MOST_NODES


def test_a_long_line_is_marched_no_coarser_and_no_further_than_a_short_one():
    short, long = Grid((25, 121), 50.0), Grid((25, 40_000), 50.0)
    assert marching_grid(PICKS, long) == long
    (few,), (many,) = (blocks_of(PICKS, grid, 1) for grid in (short, long))
    assert many.most_bytes == few.most_bytes


def test_a_long_line_gets_the_unknowns_that_its_smoothing_needs():
    model = Model(np.tile(MODEL.values[:, :1], 8000), 50.0, fixed_above=225)
    scales = scales_of(PICKS, model)
    grid = grid_of_unknowns(Predictor(PICKS, model, None), scales)
    assert MOST_UNKNOWNS[2] < grid.size < model.grid.size
    assert grid.shape[0] == 25
    assert grid.spacing[1] < scales.smoothing(LEVELS) * scales.stretch[1]


def test_a_long_step_says_how_far_it_has_come(monkeypatch, caplog):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with caplog.at_level(logging.INFO):
        tomography_of(PICKS, MODEL).step(MODEL.values, 1)
    assert caplog.messages[1] == "tomography, step 2 of at most 12: pass 2 along the rays"


def test_the_weights_travel_once_for_many_products():
    blocks, sizes = blocks_of(PICKS, MODEL.grid, 2), []

    def total(call):
        sizes.append(len(pickle.dumps(call)))
        return call(blocks[0]) + call(blocks[1])

    rays = Rays(total, PICKS, MODEL.grid, Speeds(1 / TRUTH.ravel()))
    product, other = (rays.normal(weight * np.ones(PICKS.times.shape)) for weight in (1, 2))
    first = product(TRUTH.ravel())
    sizes.clear()
    assert np.array_equal(product(TRUTH.ravel()), first)
    assert sum(sizes) < 1.1 * TRUTH.nbytes
    blocks[1].close()  # as if it had been rebuilt
    assert np.array_equal(product(TRUTH.ravel()), first)
    assert other(TRUTH.ravel()) == pytest.approx(2 * first)


def test_the_misfit_alone_is_the_fit_s_and_leaves_nothing_on_the_workers():
    blocks = blocks_of(PICKS, MODEL.grid, 1)
    tomography = Tomography(PICKS, MODEL, lambda call: call(blocks[0]))
    assert tomography.fit(TRUTH).misfit == tomography.misfit(TRUTH)
    assert not blocks[0]._kept


def test_a_misfit_that_is_low_enough_takes_one_march_of_each_gather():
    (block,), calls = blocks_of(PICKS, MODEL.grid, 1), []
    tomography = Tomography(PICKS, MODEL, lambda call: calls.append(call) or call(block))
    quick = tomography.misfit(TRUTH, enough=np.inf)
    assert len(calls) == 1
    assert quick == tomography.sharp_fit(TRUTH).misfit >= tomography.misfit(TRUTH)


def test_a_step_s_marches_serve_its_model_in_another_unit():
    blocks = blocks_of(PICKS, MODEL.grid, 1)
    tomography = Tomography(PICKS, MODEL, lambda call: call(blocks[0]))
    velocity = tomography.step(MODEL.values, 0)
    kept = set(blocks[0]._kept)
    tomography.sharp_fit(1000 / np.sqrt(1e6 / velocity**2))
    assert set(blocks[0]._kept) == kept


@pytest.mark.parametrize("moving", [False, True])
def test_few_nodes_under_many_shots_are_marched_from_the_nodes(moving):
    random, grid = np.random.default_rng(0), Grid((5, 9, 9), 100.0)
    sources, nodes = (random.uniform(0, [400, 800, 800], (count, 3)) for count in (5000, 4))
    order = random.permuted(np.tile(np.arange(4), (5000, 1)), axis=1)
    ones = np.ones(order.shape)
    picks = Picks(sources, nodes[order] if moving else nodes, ones, ones, 0.1, 0 * ones)
    assert len(blocks_of(picks, grid, 100)) == 4
    for gather in picks.gathers:
        own_sources, own_nodes = (side.reshape(-1, 3)[gather.traces] for side in picks.ends)
        assert np.array_equal(own_sources, gather.ends)
        assert (own_nodes == gather.origin).all()


def test_the_maps_between_grids_keep_constants_and_pass_the_dot_test():
    maps = Coarsening(Grid((9, 14, 11), 1.0), Grid((9, 5, 4), (1, 13 / 4, 10 / 3)))
    rng = np.random.default_rng(0)
    fine, coarse = rng.random(maps.fine.size), rng.random(maps.coarse.size)
    assert maps.average(0 * fine + 2) == pytest.approx(2)
    assert maps.interpolate(0 * coarse + 2) == pytest.approx(2)
    assert maps.average(fine) @ coarse == pytest.approx(fine @ maps.average_adjoint(coarse))
    assert maps.interpolate(coarse) @ fine == pytest.approx(coarse @ maps.interpolate_adjoint(fine))
