from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from distwri.api.preparation import prepare
from distwri.cluster.serial import SerialPool
from distwri.job.settings import Solver
from distwri.methods.evaluator import Evaluator
from distwri.objectives.data_fit import fit_data
from distwri.objectives.misfits.misfit import misfit_for
from distwri.objectives.route import Load
from tests.support import relative_error, small_job, taylor_order, with_settings

MISFITS = pytest.mark.parametrize("misfit", ["robust", "phase", "phase-only"])


def spoiled_course(misfit, method, source, **solver):
    job = replace(with_settings(small_job(), method=method), source=source, solver=Solver(**solver))
    data = job.survey.data * np.exp(np.random.default_rng(0).normal(0, 0.3, job.survey.shape))
    data[:, 1, 2] *= -20
    data[0, 3, 4] = np.nan
    job = replace(job, survey=replace(job.survey, data=data))
    return prepare(with_settings(job, misfit=misfit)).course


@MISFITS
@pytest.mark.parametrize("method", ["penalty", "reduced"])
@pytest.mark.parametrize("source", ["unit", "estimate"])
def test_the_gradient_is_exact_and_the_same_streamed_or_stored(misfit, method, source):
    points = []
    for engine in ("superlu", "frontal"):
        course = spoiled_course(misfit, method, source, engine=engine, route="data")
        start = course.problem.start.ravel()
        with closing(Evaluator(course.problem, SerialPool(1), course.needs)) as evaluator:
            evaluator.enter(course.whole_stage)
            points.append(evaluator.evaluate(start))
            assert evaluator.local_blocks[0].setup.streams == (engine == "frontal")
            change = start * np.random.default_rng(1).standard_normal(len(start))
            order = taylor_order(
                lambda h, f=evaluator, m=start, x=change: f.evaluate(m + h * x).value,
                points[-1].gradient @ change,
                [1e-2, 3e-3, 1e-3],
            )
        assert order == pytest.approx(2, abs=0.1)
    assert points[1].value == pytest.approx(points[0].value, rel=1e-9)
    assert relative_error(points[1].gradient, points[0].gradient) < 1e-4


@pytest.mark.parametrize("misfit", ["robust", "phase"])
def test_one_wild_trace_does_not_move_the_source_estimate(misfit):
    responses = np.exp(1j * np.arange(30.0))[:, None]
    data, weights = (2 - 1j) * responses, np.ones(responses.shape)
    data[7] *= -50
    load = Load(np.empty((0, 1)), data, weights, shapes=responses)
    assert abs(fit_data(load, responses).strengths[0] / (2 - 1j) - 1) > 1
    robust = replace(load, misfit=misfit_for(misfit, data, weights))
    assert abs(fit_data(robust, responses).strengths[0] / (2 - 1j) - 1) < 0.05


def scattered_load(misfit, shots=12, traces=60):
    """Half of the shots are a cycle off on their far traces."""
    random = np.random.default_rng(3)
    responses = random.normal(size=(traces, shots)) + 1j * random.normal(size=(traces, shots))
    turns = np.outer(np.linspace(0, 3, traces), np.arange(shots) % 2)
    data = (2 - 1j) * responses * np.exp(1j * turns + random.normal(0, 0.3, responses.shape))
    weights = random.uniform(0.5, 1.5, data.shape) * (random.uniform(size=data.shape) > 0.1)
    nothing, chosen = np.empty((0, shots)), misfit_for(misfit, data, weights)
    return Load(nothing, data, weights, shapes=nothing, misfit=chosen), responses


@pytest.mark.parametrize("misfit", ["robust", "phase", "phase-only"])
def test_no_nearby_strength_fits_better(misfit):
    load, responses = scattered_load(misfit)
    strengths = fit_data(load, responses).strengths
    best = load.misfits(strengths * responses)[0]
    for factor in 1 + 1e-3 * np.exp(0.25j * np.pi * np.arange(8)):
        assert (load.misfits(factor * strengths * responses)[0] > best).all()


@pytest.mark.parametrize("misfit", ["robust", "phase"])
def test_a_fit_without_factors_ends_where_one_with_them_does(misfit, monkeypatch):
    load, responses = scattered_load(misfit)
    gram = np.exp(-abs(np.subtract.outer(*[np.arange(len(responses))] * 2)) / 5).astype(complex)
    fits = []
    for slack in (0.0, np.inf):
        monkeypatch.setattr("distwri.objectives.data_fit._WORTH_FACTORS", slack)
        fits.append(fit_data(load, responses, gram, 5.0))
    assert fits[0].pde_misfit > 0.01 * fits[0].data_misfit
    assert relative_error(gram @ fits[1].residuals, gram @ fits[0].residuals) < 1e-4


def test_the_phase_misfit_weighs_phase_over_amplitude():
    one = np.ones(1, complex)
    misfit = misfit_for("phase", one, one.real)
    louder, later = (misfit.evaluate(np.exp(change) * one, one)[0] for change in (0.1, 0.1j))
    assert louder < later / 8
