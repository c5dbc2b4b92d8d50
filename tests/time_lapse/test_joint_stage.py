import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.methods.evaluator import Work
from distwri.optimize.region import Region
from distwri.time_lapse.sparsity import Aim
from distwri.time_lapse.stage import JointStage, Terms
from distwri.time_lapse.unknowns import Blur, Unknowns
from distwri.time_lapse.vintages import evened, monitor_dataset
from tests.support import taylor_order, with_settings
from tests.time_lapse.wells_apart import TRUTH, lapse_job

BLUR = Blur((17, 17), np.array([1.0, 2.0]))


def stage_of(job, penalty=math.inf):
    baseline = Dataset(job)
    datasets = [baseline, *(monitor_dataset(baseline, each) for each in job.monitors)]
    surveys, start = [each.observed() for each in datasets], baseline.medium.start
    stage = JointStage(surveys, Terms(BLUR, penalty), Aim.ANYWHERE, start, SerialPool(1), Work())
    stage.open()
    return closing(stage)


@pytest.mark.parametrize("penalty", [math.inf, 0.1])
def test_the_gradient_passes_a_taylor_test(penalty):
    job = with_settings(lapse_job(), total_variation=0.01, unknowns=["velocity", "density"])
    position, direction = 0.1 * np.random.default_rng(0).standard_normal((2, 3 * 17 * 17))
    with stage_of(job, penalty) as stage:
        order = taylor_order(
            lambda step: stage.evaluate(position + step * direction).value,
            stage.evaluate(position).gradient @ direction,
            [1e-2, 1e-3],
        )
    assert order == pytest.approx(2, abs=0.05)


def test_what_equal_surveys_leave_unexplained_pulls_on_no_change():
    job = with_settings(lapse_job(), total_variation=0.1)
    with stage_of(replace(job, monitors=[job.survey])) as stage:
        on_mean, on_change = stage.begin().point.gradient.reshape(2, -1)
    assert np.linalg.norm(on_change) < 1e-12 * np.linalg.norm(on_mean)


def test_a_noisy_frequency_is_weighted_down_in_all_surveys():
    job = lapse_job()
    noise = np.random.default_rng(0).standard_normal(job.survey.shape) * [[[0.3]], [[0]]]
    noisy = Dataset(replace(job, survey=replace(job.survey, data=job.survey.data * (1 + noise))))
    truth = noisy.medium.model_of({"velocity": TRUTH})
    surveys = [noisy.observed(), monitor_dataset(noisy, job.monitors[1]).observed()]
    first, second = (each.weights[:, 0, 0] for each in evened(surveys, [truth] * 2, SerialPool(1)))
    np.testing.assert_array_equal(first, second)
    assert first[1] > 3 * first[0]


def test_every_survey_keeps_within_the_bounds_and_those_stop_the_gradient():
    ones = np.ones((2, 17 * 17))
    unknowns = Unknowns(ones[0], ones, np.array([0.5, 0.5]), BLUR, Region(0.9, 1.1))
    position = (ones * [[0], [1]]).ravel()
    np.testing.assert_array_equal(unknowns.models(position)[1], ones * [[0.9], [1.1]])
    assert not unknowns.gradient(position, 0 * ones[0], ones).any()


def test_the_blur_gives_white_numbers_a_deviation_of_one():
    blurred = Blur((200, 200), BLUR.deviations)(np.random.default_rng(0).normal(size=200 * 200))
    assert blurred.std() == pytest.approx(1, abs=0.05)
