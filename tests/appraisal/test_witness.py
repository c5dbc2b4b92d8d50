"""The coverage of every kind of run, and what other shots and starts say of a result."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

import distwri
from distwri.appraisal.candidate import Candidate
from distwri.appraisal.retrials import retrials_of
from distwri.automatic.choices import with_choices
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.report.run_figures import decided_figure
from tests.recorded import reasons_of
from tests.support import command, problem_of, with_settings

DEPTHS, PLACES = np.mgrid[0:801:40, 0:2001:40].astype(float)
WATER = DEPTHS < 60


def half_a_line(**settings):
    """The stations cover the left half of the model."""
    start = np.where(WATER, 1500, 1700 + DEPTHS)
    truth = start - 150 * np.exp(-((DEPTHS - 240) ** 2 + (PLACES - 500) ** 2) / 150**2) * ~WATER
    line = [(20, place) for place in range(0, 1001, 40)]
    model = distwri.Model(truth, 40, fixed_above=60, bounds=(1400, 3000))
    survey = distwri.simulate(distwri.Job(model, distwri.Survey([4, 6], line[1::3], line)))
    inversion = distwri.Inversion(**{"iterations": 8} | settings)
    return distwri.Job(replace(model, values=start), survey, inversion=inversion)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return distwri.invert(half_a_line(), tmp_path_factory.mktemp("line") / "run.zarr")


def assert_follows_the_stations(coverage):
    assert np.median(coverage[2:6, 6:20]) > 0.4 > 1.5 * coverage[8:-2, 45:-2].mean()
    assert not coverage[WATER].any() and 0 < coverage[~WATER].min() < coverage.max() <= 1


def test_the_coverage_is_stored_and_the_verdict_says_what_it_rests_on(run):
    assert_follows_the_stations(run.coverage)
    assert xarray.open_zarr(run.location)["coverage"].dims == ("z", "x")
    decided = np.mean(run.coverage[~WATER] >= 0.5)
    for words in (f"decides {decided:.0%} of the free", "Two halves of the shots", "on isotropy"):
        assert words in reasons_of(run)


def test_a_named_method_a_problem_and_picks_alone_have_a_coverage(tmp_path):
    job = half_a_line(method="reduced", iterations=1)
    blank = distwri.Survey([], job.survey.sources, job.survey.receivers, picks=job.survey.offsets)
    picks = distwri.simulate(replace(job, survey=blank))
    alone = distwri.Job(
        replace(job.model, values=job.model.values * np.where(WATER, 1, 1.1)), picks
    )
    for name, each in {"named": job, "problem": problem_of(job), "picks": alone}.items():
        assert_follows_the_stations(distwri.invert(each, tmp_path / name).coverage)


def test_exports_blank_and_pictures_fade_what_is_not_decided(run, tmp_path):
    assert not command(
        "export", run.location, "--out", tmp_path / "v.npy", "--blank", "nan"
    ).returncode
    undecided = (run.coverage < 0.5) & ~WATER
    expected = np.where(undecided, np.nan, run.velocity)
    np.testing.assert_allclose(np.load(tmp_path / "v.npy"), expected, rtol=1e-6)
    distwri.export(run.location, tmp_path / "coverage.npy", variable="coverage")
    np.testing.assert_array_equal(np.load(tmp_path / "coverage.npy"), run.coverage)
    opacity = np.asarray(decided_figure(run).axes[0].images[1].get_array())[..., 3]
    assert opacity[undecided].min() >= 0.5 and not opacity[WATER | (run.coverage > 0.6)].any()


def test_workers_find_the_same_retrials(run, shared_pool):
    dataset = Dataset(with_choices(with_settings(run.job, iterations=3), run.choices))
    model = dataset.medium.model_of(run.values)
    here, there = (
        retrials_of(Candidate(dataset, model, p)) for p in (SerialPool(1), shared_pool(3))
    )
    np.testing.assert_allclose(there.closed, here.closed, atol=0.01)


def test_a_fit_that_other_starts_do_not_come_back_to_is_doubted(tmp_path):
    """Between two wells, amplitudes that are not the waves' are fitted by false lenses."""
    z, x = np.mgrid[0:601:20, 0:481:20].astype(float)
    start = np.full(z.shape, 2200.0)
    truth = start - 150 * np.exp(-((z - 300) ** 2 + (x - 240) ** 2) / 1e4)
    shots, receivers = ([(depth, at) for depth in range(40, 561, 30)] for at in (40, 440))
    survey = distwri.Survey([8, 11, 14], shots, receivers)
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, 20), survey))
    survey = replace(survey, data=survey.data / abs(survey.data))
    settings = distwri.Inversion(gains="none", misfit="least-squares", iterations=15)
    job = distwri.Job(distwri.Model(start, 20), survey, inversion=settings, source="estimate")
    run = distwri.invert(job, tmp_path)
    assert np.linalg.norm(run.velocity - truth) > np.linalg.norm(start - truth)
    assert run.verdict["reasons"][0].startswith("The result depends on its start or its shots")
