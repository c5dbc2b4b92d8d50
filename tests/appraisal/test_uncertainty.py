from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray

import distwri
from distwri.appraisal.uncertainty import information
from distwri.appraisal.uncertainty.noise import noise_of
from distwri.appraisal.uncertainty.prior import Prior, measured_prior
from distwri.inversion.comparison import Comparison
from distwri.job.model import squared_slowness
from distwri.records.neighbours import nearest_receivers
from tests.recorded import lens_case, lens_job
from tests.support import command, endless_job, relative_error, run_until, with_settings

SHAPE, SPREAD, LENGTHS = (14, 20), 0.004, (60, 120)
START = distwri.Model(np.full(SHAPE, 2000.0), 25, fixed_above=30)
PRIOR = Prior(START.grid, START.free, 2 * SPREAD, LENGTHS)  # of the squared slowness
NOISE = 1e-4


@cache
def root_of_prior():
    return PRIOR.fields(np.eye(START.grid.size).reshape(-1, *SHAPE)).reshape(START.grid.size, -1).T


def noisy_job(truth, random, source="unit"):
    line = np.array([(10.0, x) for x in np.linspace(0, 475, 20)])
    geometry = distwri.Survey([8, 14], line[::3], line)
    survey = distwri.simulate(distwri.Job(replace(START, values=truth), geometry))
    noise = NOISE * random.standard_normal((*survey.shape, 2)) @ [1, 1j] / np.sqrt(2)
    settings = distwri.Inversion(method="reduced", iterations=0)
    survey = replace(survey, data=survey.data + noise)
    return distwri.Job(START, survey, inversion=settings, source=source)


def dense_jacobian(job):
    """By the logarithm of the model, and column by column: it shares nothing with the product's."""
    with distwri.Objective(job) as objective:
        start = objective.start.ravel()
        return objective.jacobian(start) @ np.diag(start)


def dense_covariance(jacobian, noise):
    root = root_of_prior()
    whitened = np.sqrt(2) * (jacobian / noise) @ root
    return root @ np.linalg.solve(np.eye(len(root)) + whitened.T @ whitened, root.T)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    job = noisy_job(START.values, np.random.default_rng(0), "estimate")
    return distwri.invert(job, tmp_path_factory.mktemp("small") / "run.zarr")


def assessed(run, **keys):
    return distwri.uncertainty(run, **{"prior": SPREAD, "lengths": LENGTHS} | keys)


@pytest.fixture(scope="module")
def found(run):
    return assessed(run)


@pytest.fixture(scope="module")
def covariance(run):
    return dense_covariance(dense_jacobian(run.job), NOISE)


def test_the_deviations_are_the_dense_ones(run, found, covariance, monkeypatch):
    expected = (1000 * np.sqrt(np.diag(covariance))).reshape(SHAPE)
    assert expected[2:].min() < 0.5 * expected.max() and not expected[:2].any()
    np.testing.assert_allclose(found.deviation, expected, rtol=0.05)
    np.testing.assert_allclose(assessed(run, rank=200).deviation, expected, rtol=0.1)
    monkeypatch.setattr("distwri.objectives.jacobian._BATCH_VALUES", 4000)
    np.testing.assert_allclose(assessed(run).deviation, found.deviation, rtol=1e-8)


def test_a_sample_of_the_traces_stands_for_all(tmp_path, monkeypatch):
    run = distwri.invert(lens_job(method="reduced", iterations=0), tmp_path)
    whole = distwri.uncertainty(run, prior=0.1, lengths=200, rank=60)
    monkeypatch.setattr(information, "_ALL_TRACES", 0)
    some = distwri.uncertainty(run, prior=0.1, lengths=200, rank=60)
    assert 0 < abs(some.deviation / whole.deviation - 1).max() < 0.1


def test_they_are_the_scatter_over_draws_of_truth_and_noise(tmp_path):
    """Each draw is simulated in full, and inverted by one Gauss-Newton step under the prior."""
    random = np.random.default_rng(1)
    job = noisy_job(START.values, random)
    deviation = assessed(distwri.invert(job, tmp_path)).deviation
    jacobian, start = dense_jacobian(job), squared_slowness(START.values).ravel()
    gain, errors = dense_covariance(jacobian, NOISE) @ jacobian.T * 2 / NOISE**2, []
    with distwri.Objective(replace(job, survey=distwri.simulate(job))) as objective:
        for _ in range(100):
            truth = root_of_prior() @ random.standard_normal(len(start))
            signal = objective.residuals(start * np.exp(truth))
            noise = NOISE * random.standard_normal(len(signal)) / np.sqrt(2)
            errors.append(1000 * (gain @ (signal + noise) - truth))
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)).reshape(SHAPE)[2:] / deviation[2:]
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=0.1)


def test_samples_and_the_point_spread_function(found, covariance):
    samples = found.samples(2000, seed=3)
    np.testing.assert_allclose(samples.std(axis=0), found.deviation, rtol=0.1, atol=1e-9)
    np.testing.assert_array_equal(found.samples(2, seed=3), found.samples(2, seed=3))
    free, root = START.free.ravel(), root_of_prior()
    resolution = np.eye(free.sum()) - covariance[free][:, free] @ np.linalg.inv(
        (root @ root.T)[free][:, free]
    )
    spread = found.point_spread((105, 245))
    assert relative_error(spread[2:], resolution[:, 2 * SHAPE[1] + 10]) < 0.1
    assert np.unravel_index(spread.argmax(), SHAPE) == (4, 10)
    for place, words in (((0, 100), "fixed at that place"), ((900, 0), "inside the model")):
        with pytest.raises(distwri.InputError, match=words):
            found.point_spread(place)


def test_measured_bars_allow_for_thin_layers_and_for_what_was_held_back(tmp_path):
    """The data asks for a lens that the run never made, and the start has layers at its right."""
    z, x = np.indices(SHAPE)
    start = START.values * (1 + 0.05 * (x > 13) * (z > 1) * np.cos(np.pi * z))
    truth = start * (1 + 0.02 * np.exp(-((z - 5) ** 2 + (x - 5) ** 2) / 6) * (z > 1))
    job = noisy_job(truth, np.random.default_rng(0))
    run = distwri.invert(replace(job, model=replace(START, values=start)), tmp_path)
    found = distwri.uncertainty(run)
    plain = distwri.uncertainty(run, prior=found.prior, lengths=found.lengths)
    more = np.sqrt((found.deviation**2 - plain.deviation**2).clip(0)) / start
    assert more[6:10, 17:].mean() == pytest.approx(0.05, rel=0.2)
    assert more[4:7, 4:7].mean() > 2 * more[-3:, :4].mean()
    np.testing.assert_allclose(found.samples(2000).std(axis=0), found.deviation, 0.1, 1e-9)


def test_workers_give_the_same(run, found, placement):
    np.testing.assert_allclose(assessed(run, **placement).deviation, found.deviation, rtol=1e-7)


@pytest.mark.slow
def test_the_command_the_store_the_report_and_export(tmp_path):
    job = lens_job(iterations=4, unknowns=["velocity", "quality"])
    store = tmp_path / "run.zarr"
    before = distwri.invert(job, store)
    assert before.uncertainty is None
    result = command("uncertainty", store, "--workers", 0, "--rank", 500)
    assert not result.returncode and "held-out" in result.stdout and "skipped" in result.stdout

    run, (_, truth, _) = distwri.invert(job, store), lens_case()
    stored = xarray.open_zarr(store)["uncertainty"]
    assert (stored.dims, stored.attrs["units"]) == (("z", "x"), "m/s")
    assert run.verdict == before.verdict and np.array_equal(run.models, before.models)
    assert np.mean(abs(run.velocity - truth) < 2 * run.uncertainty) > 0.85
    narrowed = run.velocity * xarray.open_zarr(store)["narrowing"].values
    assert narrowed[-3:, :5].mean() > 1.5 * narrowed[2:6, 25:35].mean()
    distwri.export(store, tmp_path / "deviation.npy", variable="uncertainty")
    np.testing.assert_array_equal(np.load(tmp_path / "deviation.npy"), stored)
    page = distwri.write_report(store, tmp_path / "report").read_text(encoding="utf-8")
    assert 'alt="uncertainty"' in page and 'alt="seen"' in page and "leaves out skipped" in page


def test_refusals(run, tmp_path):
    unfinished = run_until(1, endless_job(), tmp_path / "unfinished")
    idle = distwri.invert(with_settings(lens_job(), iterations=0), tmp_path / "idle")
    for store, keys, words in (
        (unfinished, {}, "only a finished run"),
        (idle, {}, "no waveform stage was kept"),
        (run, {"prior": 200}, "a share of the velocity"),
        (run, {"lengths": [1, 2, 3]}, "one for each of z, x"),
        (run, {"rank": 10**6}, "rank must be from 1"),
    ):
        with pytest.raises(distwri.InputError, match=words):
            distwri.uncertainty(store, **keys)


def test_a_prior_is_measured_from_a_draw_of_it():
    grid = distwri.Grid((200, 300), 10)
    prior = Prior(grid, np.ones(grid.shape, bool), 0.1, (50, 150))
    np.testing.assert_allclose(prior.variance(prior.free), 0.01)
    (draw,) = prior.fields(np.random.default_rng(0).standard_normal((1, *grid.shape)))
    measured = measured_prior(grid, prior.free, draw, wavelength=200, least=0)
    assert measured.spread == pytest.approx(0.1, rel=0.15)
    assert measured.lengths == pytest.approx((50, 150), rel=0.3)
    rougher = measured_prior(grid, prior.free, draw, wavelength=10, least=0)
    assert rougher.lengths[0] == 10 < rougher.lengths[1] < measured.lengths[1] / 2


@pytest.mark.parametrize("run_length", [1, 5])
def test_noise_that_neighbours_share_counts_once(run_length):
    random, shape = np.random.default_rng(0), (1, 40, 200)
    predicted = np.exp(2j * np.pi * random.uniform(size=shape))
    errors = random.standard_normal((1, 40, 200 // run_length, 2)) @ [1, 1j] / np.sqrt(2)
    data = predicted * (1 + 0.1 * errors.repeat(run_length, axis=2))
    data[0, 0, 0] *= 1000
    comparison = Comparison(data, np.ones(shape), np.indices(shape[1:])[1] < 100, predicted)
    noise = noise_of(comparison, nearest_receivers(np.arange(200.0)[:, None], 40))
    assert noise.unseen and noise.levels == pytest.approx(0.1, rel=0.1)
    assert 0.9 * run_length < noise.repeats[0] < 2 * run_length
