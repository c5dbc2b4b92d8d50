from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.job.well import Well
from distwri.physics.grid import Grid
from tests.traveltime.surveys import error, inverted, marine, picks_in, sampled, tomography_of
from tests.traveltime.test_anisotropy import shale

PICKS, MODEL, LENS = marine()
COLUMN, SLOW_ROW = 42, 20
# A slow layer at 1,000 m, below the rays.
TRUTH = LENS - 500 * np.exp(-(((np.arange(25)[:, None] - SLOW_ROW) / 3) ** 2)) * MODEL.free


def well_in(velocity, grid, *column):
    places = np.stack(np.meshgrid(*grid.coordinates().values(), indexing="ij"), axis=-1)
    return Well(places[:, *column], velocity[:, *column])


WELL = well_in(TRUTH, MODEL.grid, COLUMN)


def test_a_well_shows_a_layer_below_the_rays_and_not_only_in_its_own_column():
    (blind, before), (tied, after) = (
        inverted(PICKS, replace(MODEL, wells=w)) for w in ([], [WELL])
    )
    was, now = (abs(each / TRUTH - 1) for each in (blind, tied))
    assert now[:-1, COLUMN].max() < 0.03 < 0.15 < was[SLOW_ROW, COLUMN]
    beside = np.s_[SLOW_ROW, COLUMN - 8 : COLUMN + 9]
    assert (now[beside] < 0.4 * was[beside]).all()
    assert after.held_out_misfit < 1.1 * before.held_out_misfit


def test_a_well_that_contradicts_the_picks_does_not_wreck_the_model():
    picks, model, truth = shale()
    isotropic = replace(model, epsilon=None, delta=None)
    blind, _ = inverted(picks, isotropic)
    tied, fit = inverted(picks, replace(isotropic, wells=[well_in(truth, model.grid, COLUMN)]))
    assert error(tied, model, truth) < error(blind, model, truth)
    assert fit.held_out_misfit < 0.05 * picks.period


def test_a_start_that_meets_the_picks_is_left_alone_only_if_it_meets_the_wells():
    missing, meeting = (replace(MODEL, values=start, wells=[WELL]) for start in (LENS, TRUTH))
    assert tomography_of(PICKS, meeting).step(TRUTH, 0) is None
    assert inverted(PICKS, missing)[0][SLOW_ROW, COLUMN] == pytest.approx(
        TRUTH[SLOW_ROW, COLUMN], rel=0.03
    )


def test_blind_wells_and_logs_in_fixed_nodes_change_nothing():
    in_water = Well([(0, 2000), (150, 2000)], [1700, 1700])
    model = replace(MODEL, wells=[in_water], blind_wells=[WELL])
    assert np.array_equal(
        tomography_of(PICKS, model).result(), tomography_of(PICKS, MODEL).result()
    )


def test_wells_do_not_pull_while_the_anisotropy_is_unknown():
    def first_step(wells, unknowns):
        settings = distwri.Inversion(unknowns=unknowns)
        survey = distwri.Survey([3.0], PICKS.sources, PICKS.receivers, picks=PICKS.times)
        dataset = Dataset(distwri.Job(replace(MODEL, wells=wells), survey, inversion=settings))
        return FirstBreaks(dataset, SerialPool(1)).tomography.step(MODEL.values, 0)

    free = first_step([], ["velocity"])
    assert np.array_equal(first_step([WELL], ["velocity", "anisotropy"]), free)
    assert not np.allclose(first_step([WELL], ["velocity"]), free)


@pytest.mark.slow
def test_a_well_in_three_dimensions():
    def velocity(z, y, x):
        return 1500 + 1.2 * z - 400 * np.exp(-(((z - 640) / 150) ** 2))

    grid, rng = Grid((11, 13, 17), (80, 100, 100)), np.random.default_rng(4)
    sources, receivers = (rng.random((count, 3)) * [10, 1200, 1600] for count in (8, 48))
    picks, truth = picks_in(velocity, grid, sources, receivers, 0.04), sampled(velocity, grid)
    start = sampled(lambda z, y, x: 1600 + 0.9 * z, grid)
    model = distwri.Model(start, grid.spacing, wells=[well_in(truth, grid, 6, 8)])
    tied, blind = (inverted(picks, each)[0] for each in (model, replace(model, wells=[])))
    around = np.s_[8, 4:9, 6:11]
    assert error(tied, model, truth, around) < 0.4 * error(blind, model, truth, around)


def test_beyond_the_rays_the_model_tends_to_a_reference_and_not_to_the_start():
    model, deep = replace(MODEL, reference=TRUTH), np.s_[18:]
    plain, led = (inverted(PICKS, each)[0] for each in (MODEL, model))
    assert error(led, MODEL, TRUTH, deep) < 0.2 * error(plain, MODEL, TRUTH, deep)
    assert np.array_equal(led[~MODEL.free], MODEL.values[~MODEL.free])


def test_the_picks_prevail_over_a_wrong_reference():
    velocity, fit = inverted(PICKS, replace(MODEL, reference=1.2 * LENS))
    assert error(velocity, MODEL, LENS, np.s_[5:14, 12:69]) < 0.2
    assert fit.held_out_misfit < 0.05 * PICKS.period
