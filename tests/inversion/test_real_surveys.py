"""Unknown sources, wavelets, weights and calibration; and recorded files from end to end."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.solvers.checked import CheckedSolver
from tests.inversion.test_invert import (
    assert_same_start,
    at_start,
    each_method,
    stop_at,
    with_survey,
)
from tests.support import (
    assert_same_run,
    data_file,
    problem_of,
    require_engine,
    small_job,
    with_settings,
    write_small_job,
)

STRENGTHS = np.random.default_rng(0).standard_normal((2, 5, 2)) @ [1, 1j]


def compact_job(**settings):
    job = replace(
        with_settings(small_job(), **settings), physics=distwri.Physics(), source="estimate"
    )
    truth = replace(
        job.model, values=job.model.values + 100 * np.exp(-((np.arange(14) - 6) ** 2) / 9)
    )
    data = distwri.simulate(replace(job, model=truth)).data * STRENGTHS[:, :, None]
    return with_survey(job, data=data), truth


@pytest.mark.slow
@pytest.mark.parametrize("route", ["data", "normal"])
@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_the_true_model_gives_the_true_strengths(tmp_path, placement, method, route):
    job, truth = compact_job(method=method, iterations=0, smoothing=0)
    job.survey.data[1, 2] = np.nan
    job = replace(job, model=truth, solver=distwri.Solver(route=route))
    run = distwri.invert(job, tmp_path, **placement)
    assert run.history["objective"][0] < 1e-16
    np.testing.assert_allclose(
        run.strengths, np.where(np.isnan(job.survey.data[..., 0]), np.nan, STRENGTHS), rtol=1e-7
    )


def test_estimating_equals_giving_the_best_wavelet(tmp_path):
    job, _ = compact_job(iterations=0)
    best = distwri.invert(job, tmp_path).strengths
    given = with_survey(replace(job, source="unit"), wavelet=best)
    assert_same_start(job, given)
    assert at_start(with_survey(given, wavelet=best * 1.01j**0.02)).value > at_start(job).value


@pytest.mark.slow
@each_method
def test_every_method_estimates_sources_and_resumes(tmp_path, method):
    job, _ = compact_job(**method, iterations=2, stages=[[5], [7]])
    whole = distwri.invert(job, tmp_path / "whole")
    if job.inversion.method != "augmented-lagrangian":  # whose objective moves with its multipliers
        assert whole.history["objective"][2] < whole.history["objective"][0]
    with pytest.raises(KeyboardInterrupt):
        distwri.invert(job, tmp_path / "run", on_iteration=stop_at(3))
    resumed = distwri.invert(job, tmp_path / "run")
    assert_same_run(resumed, whole)
    np.testing.assert_array_equal(resumed.strengths, whole.strengths)


@pytest.mark.parametrize("engine", ["pardiso", "superlu", "iterative"])
def test_every_engine_solves_the_compact_scheme(engine):
    require_engine(engine)
    job, _ = compact_job()
    assert_same_start(replace(job, solver=distwri.Solver(engine=engine)), job)


def test_a_moving_spread_shares_one_factorisation(monkeypatch):
    job, factored, factor = with_settings(small_job(), method="reduced"), [], CheckedSolver.factor
    receivers = job.survey.receivers - np.arange(5)[:, None, None] * [7.0, 0]
    monkeypatch.setattr(CheckedSolver, "factor", lambda *given: factored.append(factor(*given)))
    at_start(with_survey(job, receivers=receivers))
    assert len(factored) == 2  # one for each frequency


def test_weights_and_a_wavelet_in_time_from_the_job_file(tmp_path):
    weights, times = np.random.default_rng(0).uniform(size=(5, 6)), 0.002 * np.arange(500)
    np.save(tmp_path / "weights.npy", weights)
    np.savetxt(tmp_path / "pulse.txt", np.exp(-(((times - 0.3) / 0.04) ** 2)))
    keys = 'weights = "weights.npy"\nwavelet = "pulse.txt"\nwavelet_interval = 0.002\n[physics]'
    job = distwri.load_job(
        write_small_job(tmp_path, "[physics]", keys, '"penalty"', '"reduced"', "0.5", "0")
    )
    omega = 2 * np.pi * np.array([5, 7])[:, None, None]
    spectrum = 0.04 * np.sqrt(np.pi) * np.exp(0.3j * omega - (0.02 * omega) ** 2)
    residual = weights * (spectrum * distwri.simulate(small_job()).data - job.survey.data)
    assert at_start(job).value == pytest.approx(np.linalg.norm(residual) ** 2 / 2, rel=1e-9)


def test_calibration_removes_the_transducers_own_response(tmp_path):
    job = small_job()
    empty = distwri.simulate(job).data
    leak = np.where(job.survey.offsets < job.survey.offsets.max(axis=1, keepdims=True), 0.3j, 0)
    for name, field in (("total", job.survey.data), ("empty", empty)):
        distwri.save_survey(
            replace(job.survey, data=STRENGTHS[:, :, None] * (field + leak)),
            tmp_path / f"{name}.npz",
        )
    measured = distwri.load_job(
        write_small_job(tmp_path, '"survey.npz"', '"total.npz"\ncalibration = "empty.npz"')
    )
    assert_same_run(
        distwri.invert(measured, tmp_path / "a"), distwri.invert(job, tmp_path / "b"), 1e-8
    )


def test_the_time_domain_shot_is_fitted(tmp_path):
    shot = data_file("segy/shot_record_250.0_0.0_20.0.segy")
    text = f"""
        model = {{velocity = 1500.0, shape = [11, 101], spacing = 10.0}}
        inversion = {{method = "reduced", iterations = 0}}
        [survey]
        file = '{shot}'
        frequencies = [10.0, 15.0, 20.0]
        source = "estimate"
    """
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(distwri.InputError, match=r"above it.*flip_elevations = true"):
        distwri.load_job(tmp_path / "job.toml")
    (tmp_path / "job.toml").write_text(text + "flip_elevations = true")
    job = distwri.load_job(tmp_path / "job.toml")
    uncut = (
        job.survey.offsets / 1500 + 2.5 / 15 < 0.5
    )  # the wavelet has passed when the record ends
    job = with_survey(job, data=np.where(uncut, job.survey.data, np.nan))
    misfit = distwri.invert(job, tmp_path / "run").history["data_misfit"].item()
    assert np.sqrt(2 * misfit / np.nansum(abs(job.survey.data) ** 2)) < 0.06


def test_the_viking_field_data(tmp_path):
    survey = distwri.load_survey(
        data_file("segy/viking_small.segy"), frequencies=[6, 8], point_to_line=1500
    )
    np.testing.assert_array_equal(survey.sources, [(6, x) for x in (3237, 3262, 3287, 3312)])
    assert (survey.receivers[..., 0] == 10).all()
    offsets = survey.receivers[..., 1] - survey.sources[:, 1:]
    np.testing.assert_array_equal(offsets, np.tile(np.arange(-3237, -261, 25), (4, 1)))

    depths = 25.0 * np.indices((41, 135))[0]
    model = distwri.Model(
        1480 + 0.8 * np.maximum(depths - 350, 0), 25, bounds=(1400, 3500), fixed_above=300
    )
    settings = distwri.Inversion(method="penalty", penalty=1, iterations=8)
    job = distwri.Job(
        model, survey, distwri.Physics(free_surface=True), settings, source="estimate"
    )
    assert problem_of(job).experiments[0].built().receivers.shape[0] == 123
    run = distwri.invert(job, tmp_path)
    before, after = (
        at_start(
            with_settings(replace(job, model=replace(model, values=v)), method="reduced")
        ).value
        for v in run.models[[0, -1]].values
    )
    assert after < 0.9 * before


def test_each_node_keeps_to_its_own_bounds(tmp_path):
    job = with_settings(small_job(), iterations=4)
    start = job.model.values
    room = np.where(np.indices(start.shape)[1] < 7, 5.0, 500.0)
    model = replace(job.model, node_bounds=np.array([start - room, start + room]))
    change = abs(distwri.invert(replace(job, model=model), tmp_path).velocity - start)
    assert change[:, :7].max() == pytest.approx(5)
    assert change[:, 7:].max() > 50
