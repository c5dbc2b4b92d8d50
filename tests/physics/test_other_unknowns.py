"""Quality and density as unknowns of the equation, and loss with its dispersion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel1

import distwri
from distwri.inversion.simulate import forward_problem
from distwri.job.job import grounded
from distwri.job.model import squared_slowness
from distwri.media.medium import medium_of
from tests.support import relative_error, taylor_order, with_settings

ALL = ["velocity", "quality", "density"]


def rough_job(shape, unknowns, density, points=0, surface=None):
    random = np.random.default_rng(0)
    velocity, quality = random.uniform(1900, 2600, shape), random.uniform(15, 90, shape)
    velocity[:2] = 1500
    density = random.uniform(1800, 2000, shape) if density == "given" else density
    model = distwri.Model(
        velocity, 20, fixed_above=30, density=density, quality=quality, surface=surface
    )
    stations = [(25, *[x] * (len(shape) - 1)) for x in (10, 45, 70)]
    physics = distwri.Physics(
        absorbing_cells=3, points_per_wavelength=points, reference_frequency=30
    )
    survey = distwri.Survey([11.0], stations[:2], stations)
    return distwri.Job(
        model, survey, physics, distwri.Inversion(method="reduced", unknowns=unknowns)
    )


CASES = pytest.mark.parametrize(
    "case",
    [
        ((9, 12), ALL[:2], None),
        ((9, 12), ALL[:2], "given", 11, [(3, 0), (15, 220)]),
        ((9, 12), ALL[::2], "given", 11),
        ((9, 12), ALL, "gardner"),
        ((6, 5, 5), ALL, None),
    ],
    ids=["loss", "loss on land", "density", "both over Gardner", "3-D"],
)


@CASES
def test_the_matrix_is_that_of_the_same_values_given(case):
    job = grounded(rough_job(*case))
    medium = medium_of(job)
    start = medium.layers(medium.start)
    model = start.copy()
    model[1:] *= np.random.default_rng(1).uniform(1, 1.05, model[1:].shape)
    model = np.where(medium.free, model, start).ravel()
    values = medium.values_of(model)
    given = replace(job.model, **{name: values[name] for name in medium.further_names})
    plain = grounded(distwri.Job(given, job.survey, job.physics))
    own, expected = (forward_problem(each, 2.0).experiments[0].equation for each in (job, plain))
    own, expected = own.matrix(model), expected.matrix(squared_slowness(given.values).ravel())
    unit = own[0, 0] / expected[0, 0]  # that of the density
    assert relative_error(own.toarray(), (unit * expected).toarray()) < 1e-11


@CASES
def test_the_derivative(case):
    job = rough_job(*case)
    (experiments,) = forward_problem(job, damping=3.0).experiments
    distwri.check_derivatives(experiments.equation, medium_of(job).start)


def unfitted_job(method):
    job = rough_job((9, 12), ALL, "gardner", 11)
    job = replace(job, survey=replace(job.survey, data=1.2j * distwri.simulate(job).data))
    return with_settings(job, method=method, total_variation=0.1, quality_variation=[0.2, 0.3])


@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_the_gradient_and_the_full_hessian_in_each_layer(method):
    with distwri.Objective(unfitted_job(method)) as objective:
        # On a flat layer the variation has no second-order term, so the order would be three.
        start = objective.start * np.random.default_rng(2).uniform(1, 1.2, objective.start.shape)
        for layer in range(3):
            change = np.zeros(start.shape)
            change[layer] = start[layer] * np.random.default_rng(1).standard_normal((9, 12))
            slope = np.vdot(objective.evaluate(start).gradient, change)
            product = objective.hessian_product(start, change, full=True)
            for part, derivative in enumerate((slope, product)):
                order = taylor_order(
                    lambda h, part=part, change=change: objective(start + h * change)[part],
                    derivative,
                    [1e-4, 1e-5],
                )
                assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_the_gauss_newton_hessian_is_the_full_one_where_the_data_fits(method):
    job = with_settings(rough_job((9, 12), ALL, "given"), method=method)
    with distwri.Objective(replace(job, survey=distwri.simulate(job))) as objective:
        change = np.random.default_rng(1).standard_normal(objective.start.shape)
        own, full = (objective.hessian_product(objective.start, change, full=f) for f in (0, 1))
    assert relative_error(own, full) < 1e-8


def test_streams_on_workers_agree_with_whole_fields(placement):
    job, found = unfitted_job("penalty"), []
    for engine, where in (("frontal", placement), ("superlu", {})):
        with distwri.Objective(replace(job, solver=distwri.Solver(engine=engine)), **where) as own:
            found.append((*own(own.start), own.hessian_product(own.start, own.start)))
    for streamed, whole in zip(*found, strict=True):
        assert relative_error(streamed, whole) < 1e-9


@pytest.mark.parametrize("damping", [0.0, 8.0])
def test_dispersion_is_that_of_a_constant_q(damping):
    """Kjartansson's slowness is exactly causal; ours agrees with it to first order in 1/Q."""
    receivers = np.array([(400.0, x) for x in range(300, 701, 50)])
    survey = distwri.Survey([5.0], [(400, 100)], receivers)
    model = distwri.Model(np.full((41, 41), 2000), 20, quality=40)
    omega, power = 10 * np.pi + 1j * damping, np.arctan(1 / 40) / np.pi
    slowness = (-1j * omega / (2 * np.pi * 25)) ** -power / 2000
    exact = 0.25j * hankel1(0, omega * slowness * survey.offsets)
    errors = []
    for reference in (25, None):
        job = distwri.Job(model, survey, distwri.Physics(reference_frequency=reference))
        (experiments,) = forward_problem(job, damping).experiments
        modelled = distwri.simulate_experiments(experiments, squared_slowness(model.values)).data
        errors.append(abs(modelled / exact - 1).max())
    assert errors[0] < 0.005 and errors[1] > 0.1
