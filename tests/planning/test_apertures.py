"""Solving each run of shots on its own part of the grid."""

import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.cluster.serial import SerialPool
from distwri.cluster.usage import Usage
from distwri.inversion.simulate import forward_problem, predict
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Stage
from distwri.objectives.moving import on_whole_grid
from distwri.physics.grid import Grid
from distwri.planning.apertures import apertures_for
from distwri.planning.request import Needs
from tests.support import problem_of, relative_error, taylor_order, with_settings
from tests.towed_line import SPACING, towed_job

SHOTS = 260
KINDS = [
    "plain",
    "marine",
    *(pytest.param(k, marks=pytest.mark.slow) for k in ("coarse", "shale", "hills", "elastic")),
]


def whole(problem):
    return replace(problem, experiments=list(map(on_whole_grid, problem.experiments)))


def corners(places):
    """Of a 3 km spread with its margin, which in 3-D is 300 m wide."""
    lows = np.column_stack([np.zeros(len(places)), places])
    return lows, lows + ([0, 3000] if places.ndim == 1 else [0, 300, 3000]), 1000.0


def evaluator_of(problem, pool, penalty):
    evaluator = Evaluator(problem, pool, Needs())
    evaluator.enter(Stage((0,), penalty))
    return closing(evaluator)


def test_a_short_line_and_shuffled_shots_keep_the_whole_grid():
    short = apertures_for(Grid((80, 300), 25), *corners(np.linspace(0, 4000, 80)))
    places = np.random.default_rng(0).uniform(0, 70_000, 900)
    assert short == [(80, None)]
    assert apertures_for(Grid((80, 3000), 25), *corners(places)) == [(900, None)]


@pytest.mark.parametrize("cube", [False, True])
def test_apertures_have_one_shape_and_hold_their_stations(cube):
    along = np.append(np.linspace(0, 30_000, 500), np.linspace(70_000, 40_000, 300))
    places = np.column_stack([np.where(along > 35_000, 9000, 500), along]) if cube else along
    grid, (lows, highs, margin) = Grid((40, 200, 1500) if cube else (40, 1500), 50), corners(places)
    found, first, shapes = apertures_for(grid, lows, highs, margin), 0, set()
    for count, aperture in found:
        box, own = aperture.nodes_of(grid), slice(first, first := first + count)
        shapes.add(tuple(nodes.stop - nodes.start for nodes in box))
        assert (grid.in_cells(lows[own]) >= [nodes.start for nodes in box]).all()
        assert (grid.in_cells(highs[own]) <= [nodes.stop - 1 for nodes in box]).all()
    assert first == 800 and len(found) > 3 and len(shapes) == 1


def test_the_work_grows_as_the_line_does():
    def nodes(kilometres):
        grid = Grid((80, 40 * kilometres + 121), 25)
        found = apertures_for(grid, *corners(np.arange(0, 1000 * kilometres, 50.0)))
        box = found[0][1].nodes_of(grid)
        return len(found) * (box[1].stop - box[1].start)

    assert nodes(600) == pytest.approx(10 * nodes(60), rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_they_change_the_data_less_than_a_finer_grid_does(kind):
    job = towed_job(SHOTS, kind=kind)
    problem = problem_of(job)
    assert len(problem.experiments[0].runs) > 1
    points = 2 * distwri.check(job).points_per_wavelength
    finer = forward_problem(replace(job, physics=job.physics.replace(points_per_wavelength=points)))
    recorded = ~np.isnan(problem.experiments[0].data)
    found, plain, fine = (
        predict(each, problem.start.ravel(), SerialPool(1))[0][recorded]
        for each in (problem, whole(problem), finer)
    )
    assert relative_error(found, plain) < relative_error(fine, plain) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_passes_a_taylor_test_and_is_near_the_whole_grids(kind):
    problem = problem_of(towed_job(SHOTS, kind=kind))
    start = problem.start.ravel()
    direction = start * np.cos(np.arange(len(start)) / 7)
    with evaluator_of(problem, SerialPool(1), 0.1) as evaluator:
        gradient = evaluator.evaluate(start).gradient
        order = taylor_order(
            lambda t: evaluator.evaluate(start + t * direction).value,
            gradient @ direction,
            [1e-3, 5e-4, 2.5e-4],
        )
        evaluator.enter(Stage((0,), np.inf))
        gradient = evaluator.evaluate(start).gradient
    assert order == pytest.approx(2, abs=0.1)
    with evaluator_of(whole(problem), SerialPool(1), np.inf) as evaluator:
        assert relative_error(gradient, evaluator.evaluate(start).gradient) < 0.1


def test_waves_that_never_die_out_get_the_whole_grid_unless_the_job_says_otherwise():
    job = towed_job(SHOTS, kind="marine")
    lossless = replace(job, model=replace(job.model, quality=None))

    def count(job, **solver):
        return len(problem_of(replace(job, solver=distwri.Solver(**solver))).experiments[0].runs)

    assert count(lossless) == count(job, aperture="whole") == 1
    assert count(lossless, aperture=200) > 1 and count(job) > 1
    assert len(forward_problem(job).experiments[0].runs) == 1


def test_workers_give_the_serial_objective_whatever_their_number(shared_pool):
    problem = problem_of(replace(towed_job(SHOTS, kind="marine"), source="estimate"))
    points = []
    for pool in (SerialPool(1), shared_pool(3)):
        with evaluator_of(problem, pool, 0.1) as evaluator:
            points.append(evaluator.evaluate(problem.start.ravel()))
    assert points[1].value == pytest.approx(points[0].value, rel=1e-9)
    assert relative_error(points[1].gradient, points[0].gradient) < 1e-7


def test_only_a_workers_own_stretch_of_a_long_line_travels(shared_pool):
    problem = problem_of(towed_job(SHOTS, kind="marine"))
    with evaluator_of(problem, shared_pool(3), 0.1) as evaluator:
        evaluator.placed.usage = usage = Usage()
        evaluator.evaluate(problem.start.ravel())
    models = sum(each.bytes_sent for each in usage.tallies.values()) / problem.start.nbytes
    assert 2 / 3 < models < 1.2  # from the first worker to two others, which each see a third


def test_hessians_and_wavefields_work_with_further_unknowns():
    job = with_settings(
        towed_job(SHOTS, kind="marine"), unknowns=["velocity", "quality", "density"]
    )
    assert "apertures" in str(distwri.check(job))
    with distwri.Objective(job) as objective:
        start = objective.start
        direction = 1e-5 * start * np.cos(np.arange(start.size) / 7).reshape(start.shape)
        change = (objective(start + direction)[1] - objective(start - direction)[1]) / 2
        assert relative_error(objective.hessian_product(start, direction, full=True), change) < 1e-3
        (fields,) = objective.wavefields(start)
    shape = problem_of(job).experiments[0].equation.sparsity.shape
    loudest = np.unravel_index(abs(fields).argmax(axis=1), shape)[1]
    assert np.ptp(loudest - job.survey.sources[:, 1] / SPACING) <= 1


@pytest.mark.slow
def test_the_memory_of_a_plan_grows_as_the_traces_do():
    def peak(shots):
        job = towed_job(shots)
        tracemalloc.start()
        distwri.check(job)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4 * SHOTS) < 4.5 * peak(SHOTS)
