"""The automatic method on elastic records."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.automatic.choices import with_choices
from distwri.automatic.outline import outlined
from distwri.automatic.relative import RelativeEvaluator
from distwri.automatic.surface_waves import study_of
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks, PickTerm
from distwri.methods.stage import Stage
from distwri.physics.modes import Layers, phase_velocities
from distwri.planning.request import Needs
from tests.inversion.test_invert import stop_at
from tests.land_line import DEPTHS, PLACES, PRESSURE, QUALITY, SHEAR, line_job, shear_error
from tests.support import assert_same_run, taylor_order


def short_job():
    return line_job(iterations=2, stages=[[10, 16], [12, 22]])


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    return distwri.invert(short_job(), tmp_path_factory.mktemp("short"))


def test_the_records_show_the_speed_and_loss_of_their_surface_waves():
    study = study_of(Dataset(line_job()))
    layers = Layers(DEPTHS[:, 0], SHEAR[:, 0], PRESSURE[:, 0], np.ones(len(SHEAR)))
    assert study.speed == pytest.approx(phase_velocities(layers, [40.0]).item(), rel=0.1)
    assert study.quality == pytest.approx(QUALITY, rel=0.5)
    assert study.spacing == pytest.approx(2.0)


def test_what_the_job_gives_is_not_measured():
    job = line_job()
    model = replace(job.model, shear=250.0, quality=60.0)
    chosen = outlined(Dataset(replace(job, model=model, min_offset=1.0))).dataset.job
    assert (chosen.model.shear == 250).all()
    assert (chosen.model.quality == 60).all()
    assert chosen.min_offset == 1


def test_a_layer_of_loss_means_the_same_around_any_model():
    dataset = Dataset(line_job(unknowns=["velocity", "shear", "quality"]))
    values = {"velocity": PRESSURE, "shear": SHEAR, "quality": np.full(SHEAR.shape, QUALITY)}
    model = dataset.medium.model_of(values)
    np.testing.assert_allclose(dataset.around(model).medium.values_of(model)["quality"], QUALITY)


def test_noise_shows_no_surface_waves():
    job = line_job()
    noise = np.random.default_rng(0).standard_normal(job.survey.records.shape)
    survey = replace(job.survey, records=replace(job.survey.records, traces=noise))
    assert study_of(Dataset(replace(job, survey=survey))) is None


@pytest.mark.parametrize("penalty", [np.inf, 0.01])
def test_the_joint_objective_has_its_gradient(penalty):
    outline, pool = outlined(Dataset(line_job())), SerialPool(1)
    velocity = 400 + 60 * DEPTHS + 9 * np.sin(PLACES / 4 + DEPTHS)  # level layers have tied rays
    start = outline.dataset.medium.model_of({"velocity": velocity, "shear": 170 + 10 * DEPTHS})
    dataset, step = outline.dataset.around(start), outline.passes.background[0]
    problem = dataset.observed(dataset.selection_of(step.replace(frequencies=[12]))).problem()
    direction = start * np.tile(np.cos(np.arange(DEPTHS.size) / 150), 2)
    with closing(FirstBreaks(dataset, pool)) as breaks:
        problem = replace(problem, regulariser=PickTerm(breaks.tomography, dataset.waves, 0.5))
        with closing(RelativeEvaluator(problem, pool, Needs())) as evaluator:
            evaluator.enter(Stage((0,), penalty))
            order = taylor_order(
                lambda t: evaluator.evaluate(start + t * direction).value,
                evaluator.evaluate(start).gradient @ direction,
                [4e-3, 2e-3, 1e-3],  # shorter steps are lost in the rounding of single precision
            )
    assert order == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("receiver", ["vertical", "crossline"])
def test_it_finds_the_shear_velocity_from_bounds_alone(receiver, tmp_path):
    run = distwri.invert(line_job(receiver), tmp_path)
    assert shear_error(run) < 0.1


@pytest.mark.slow
def test_its_choices_give_the_same_model_on_workers(short_run, tmp_path, shared_pool):
    explicit = with_choices(short_job(), short_run.choices)
    again = distwri.invert(explicit, tmp_path, scheduler=shared_pool(3).client)
    for name, values in short_run.values.items():
        np.testing.assert_allclose(again.values[name], values, rtol=1e-3)


@pytest.mark.slow
def test_it_resumes_from_any_stage(short_run, tmp_path):
    job = short_job()
    for iteration in range(2, short_run.rows, 5):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(job, tmp_path, on_iteration=stop_at(iteration))
        job = distwri.open_run(tmp_path).job
    run = distwri.invert(job, tmp_path)
    assert_same_run(run, short_run)
    np.testing.assert_array_equal(run.shear_velocity, short_run.shear_velocity)


@pytest.mark.slow
def test_it_finds_the_loss_too_on_request(tmp_path):
    unknowns = ["velocity", "shear", "quality"]
    run = distwri.invert(line_job(iterations=12, unknowns=unknowns), tmp_path)
    assert "quality" in run.choices
    assert np.median(run.quality[:4, 10:-10]) == pytest.approx(QUALITY, rel=0.5)


@pytest.mark.slow
def test_the_penalty_method_leaves_a_start_on_which_the_reduced_one_stays(tmp_path):
    def error_of(method):
        job = line_job(method=method, iterations=14, damping=3.0, misfit="phase")
        model = replace(job.model, values=np.full(SHEAR.shape, 750.0), shear=330.0)
        survey = job.survey.at_frequencies([18, 23])
        job = replace(job, model=model, survey=survey, source="estimate")
        return shear_error(distwri.invert(job, tmp_path / method))

    assert error_of("penalty") < 0.2 < 0.35 < error_of("reduced")
