from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel1

import distwri
from distwri.inversion.simulate import forward_problem
from distwri.job.model import squared_slowness
from tests.support import relative_error, taylor_order


def marine_job(shape, points=0):
    """Three rows of water over random rock."""
    velocity = np.random.default_rng(0).uniform(1900, 2600, shape)
    velocity[:3] = 1500
    model = distwri.Model(velocity, 20, fixed_above=50, density="Gardner", quality=40)
    stations = [(25, *[x] * (len(shape) - 1)) for x in (10, 45, 70)]
    physics = distwri.Physics(free_surface=True, absorbing_cells=3, points_per_wavelength=points)
    return distwri.Job(model, distwri.Survey([11.0], stations[:2], stations), physics)


CASES = pytest.mark.parametrize(
    ("shape", "points"), [((9, 12), 0), ((9, 12), 11), ((6, 5, 5), 0)], ids=["2-D", "finer", "3-D"]
)


@CASES
def test_it_is_the_scheme_with_that_density_given(shape, points):
    job = marine_job(shape, points)
    density = 310 * job.model.values**0.25
    density[:3] = 1020
    given = replace(job, model=replace(job.model, density=density))
    assert relative_error(distwri.simulate(job).data, distwri.simulate(given).data) < 1e-11


@CASES
def test_its_derivative(shape, points):
    job = marine_job(shape, points)
    (experiments,) = forward_problem(job, damping=3.0).experiments
    distwri.check_derivatives(experiments.equation, squared_slowness(job.model.values).ravel())


@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_the_gradient_and_the_full_hessian_follow_the_density(method):
    job = marine_job((9, 12), 11)
    survey = replace(job.survey, data=1.2j * distwri.simulate(job).data)
    job = replace(job, survey=survey, inversion=distwri.Inversion(method=method))
    with distwri.Objective(job) as objective:
        start = objective.start
        change = start * np.random.default_rng(1).standard_normal(start.shape)
        steps = [1e-3, 1e-4, 1e-5]
        slope = np.vdot(objective.evaluate(start).gradient, change)
        product = objective.hessian_product(start, change, full=True)
        for part, derivative in (("value", slope), ("gradient", product)):
            order = taylor_order(
                lambda h, part=part: getattr(objective.evaluate(start + h * change), part),
                derivative,
                steps,
            )
            assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("scheme", "bound"), [("compact", 0.003), ("five-point", 0.03)])
def test_laplace_damping_is_the_exact_field_at_a_complex_frequency(scheme, bound):
    receivers = np.array([(400.0, x) for x in range(300, 701, 50)])
    survey = distwri.Survey([5.0], [(400, 100)], receivers)
    job = distwri.Job(
        distwri.Model(np.full((81, 81), 2000), 10), survey, distwri.Physics(scheme=scheme)
    )
    (experiments,) = forward_problem(job, damping=12.0).experiments
    modelled = distwri.simulate_experiments(experiments, squared_slowness(job.model.values)).data
    exact = 0.25j * hankel1(0, (10 * np.pi + 12j) / 2000 * survey.offsets)
    assert abs(modelled / exact - 1).max() < bound


def test_water_that_is_not_fixed_draws_a_warning(caplog):
    job = marine_job((9, 12))
    job = replace(job, survey=distwri.simulate(job))
    distwri.check(job)
    assert "as slow as water" not in caplog.text
    distwri.check(replace(job, model=replace(job.model, fixed_above=None)))
    assert "as slow as water" in caplog.text
