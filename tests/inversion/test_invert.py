import logging
from dataclasses import replace

import numpy as np
import pytest

import distwri
from tests.support import assert_same_run, relative_error, small_job, with_settings


def with_survey(job, **changes):
    return replace(job, survey=replace(job.survey, **changes))


def at_start(job, **placement):
    with distwri.Objective(job, **placement) as objective:
        return objective.evaluate(objective.start)


def assert_same_start(job, other):
    first, second = at_start(job), at_start(other)
    assert first.value == pytest.approx(second.value, rel=1e-9)
    assert relative_error(first.gradient, second.gradient) < 1e-8


def stop_at(iteration):
    def observer(row):
        if row["iteration"] == iteration:
            raise KeyboardInterrupt

    return observer


each_method = pytest.mark.parametrize(
    "method",
    [
        {},
        {"precondition": True},
        {"optimizer": "gauss-newton"},
        {"optimizer": "newton", "method": "reduced", "precondition": True},
        {"method": "alternating"},
        {"method": "equation-error", "tolerance": 0},
        {"method": "all-at-once"},
        {"method": "augmented-lagrangian", "total_variation": 0.01},
        {"method": "multipliers", "penalty": "auto", "smoothing": 0, "falling_variation": 0.1},
    ],
    ids=lambda settings: " ".join(f"{key}={value}" for key, value in settings.items()),
)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """Return the run of `small_job` in one process, made once for each set of settings."""
    runs = {}

    def run(job):
        if (key := repr(job.inversion)) not in runs:
            runs[key] = distwri.invert(job, tmp_path_factory.mktemp("undisturbed"))
        return runs[key]

    return run


@pytest.mark.slow
@each_method
def test_workers_run_as_one_process_does(tmp_path, placement, undisturbed, method):
    job = with_settings(small_job(), **method, iterations=2, stages=[[5], [5, 7]])
    run = distwri.invert(job, tmp_path / "workers.zarr", **placement)
    assert_same_run(run, undisturbed(job), tolerance=1e-7)
    assert run.history["stage"].values.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.slow
@each_method
def test_a_resumed_run_equals_an_undisturbed_one(tmp_path, undisturbed, method):
    """It is interrupted after every iteration but the last, and never repeats one."""
    job, seen = with_settings(small_job(), **method, iterations=2, stages=[[5], [7]]), []

    def observer(row):
        seen.append(row["iteration"])
        if row["iteration"] < 4:
            raise KeyboardInterrupt

    for iteration in range(4):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(job, tmp_path / "run.zarr", on_iteration=observer)
        assert distwri.open_run(tmp_path / "run.zarr").state == "cancelled"
        assert seen == list(range(iteration + 1))
    resumed = distwri.invert(job, tmp_path / "run.zarr", on_iteration=observer)
    assert seen[4] == 4
    assert_same_run(resumed, undisturbed(job))


@pytest.mark.slow
@each_method
def test_bounds_and_fixed_nodes_hold_in_every_model(tmp_path, method):
    job, mask = with_settings(small_job(), **method), np.ones((11, 14), bool)
    mask[:, -2:] = False
    model = replace(job.model, bounds=(1990, 2035), mask=mask, fixed_above=40)
    run = distwri.invert(replace(job, model=model), tmp_path / "run.zarr")
    models = run.models.values
    assert models.min() >= 1990
    assert models.max() == pytest.approx(2035, abs=1e-9)
    assert (models[:, :2] == model.values[:2]).all()
    assert (models[:, :, -2:] == model.values[:, -2:]).all()
    assert (models[-1, 2] != model.values[2]).any()
    assert (
        at_start(replace(job, model=replace(job.model, values=run.velocity))).value
        < at_start(job).value
    )


def test_zero_iterations_evaluate_the_start(tmp_path):
    run = distwri.invert(with_settings(small_job(), iterations=0), tmp_path / "run.zarr")
    assert run.history["objective"].values.tolist() == pytest.approx(
        [at_start(small_job()).value], rel=1e-12, abs=0
    )
    np.testing.assert_array_equal(run.velocity, small_job().model.values)


@pytest.mark.parametrize("lost", [np.nan, 0])
def test_a_lost_receiver_is_left_out_and_counted(caplog, lost):
    job, data = small_job(), small_job().survey.data.copy()
    data[:, :, 2] = lost
    kept = [0, 1, 3, 4, 5]
    with caplog.at_level(logging.INFO, "distwri"):
        fewer = with_survey(job, receivers=job.survey.receivers[kept], data=data[:, :, kept])
        assert_same_start(with_survey(job, data=data), fewer)
    assert ("5 dead" if lost == 0 else "10 NaN") in caplog.text


def test_a_moving_spread_equals_a_fixed_one_with_gaps():
    job = small_job()
    picks = np.array([[0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4, 5], [5, 0, 1]])
    traces = np.take_along_axis(job.survey.data, picks[None], axis=2)
    gaps = np.full(job.survey.shape, np.nan, complex)
    np.put_along_axis(gaps, picks[None], traces, axis=2)
    moving = with_survey(job, receivers=job.survey.receivers[picks], data=traces)
    assert_same_start(moving, with_survey(job, data=gaps))
    fixed = distwri.simulate(job).data
    np.testing.assert_allclose(
        distwri.simulate(moving).data, np.take_along_axis(fixed, picks[None], 2)
    )


def test_coinciding_receivers_all_count():
    job = with_settings(small_job(), method="reduced", smoothing=0)
    receivers = np.broadcast_to(np.tile(job.survey.receivers, (2, 1)), (5, 12, 2))
    twice = with_survey(job, receivers=receivers, data=np.tile(job.survey.data, 2))
    assert at_start(twice).value == pytest.approx(2 * at_start(job).value)


def test_map_coordinates_lose_no_accuracy():
    job, shift = small_job(), np.array([0, 6.2e6])
    survey = replace(
        job.survey, sources=job.survey.sources + shift, receivers=job.survey.receivers + shift
    )
    assert_same_start(replace(job, survey=survey, model=replace(job.model, origin=shift)), job)


@pytest.mark.parametrize(("length", "speed"), [(1e-5, 0.75), (1e-4, 1.5e5)], ids=["MHz", "GHz"])
def test_nothing_assumes_seismic_scales(tmp_path, length, speed):
    job = with_settings(small_job(), smoothing=0, iterations=10)
    old = job.survey
    survey = distwri.Survey(
        old.frequencies * speed / length, old.sources * length, old.receivers * length, old.data
    )
    model = distwri.Model(job.model.values * speed, (20 * length, 25 * length))
    objective = distwri.invert(replace(job, survey=survey, model=model), tmp_path / "run").history[
        "objective"
    ]
    assert objective[0].item() == pytest.approx(at_start(job).value, rel=1e-8)
    assert objective[-1] < 0.01 * objective[0]
