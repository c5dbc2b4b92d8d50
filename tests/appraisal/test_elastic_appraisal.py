"""The verdict, the coverage, the error bars and the average Vs of elastic runs."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

import distwri
from distwri.appraisal import sensitivity as covering
from distwri.appraisal.candidate import Candidate
from distwri.appraisal.examination import examine, shares_at_bounds
from distwri.appraisal.verdict import verdict_on
from distwri.appraisal.vs30 import is_site, top_average
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.media.medium import medium_of
from distwri.store.coverage import DECIDED
from tests.recorded import reasons_of
from tests.small_site import DEPTHS, PRESSURE, SHEAR, ground, recorded, site_job
from tests.support import with_settings


def coverage_of(job, pool=None):
    dataset = Dataset(job)
    return covering.sensitivity(Candidate(dataset, dataset.medium.start, pool or SerialPool(1)))


@pytest.mark.parametrize("receiver", ["vertical", "crossline"])
def test_a_model_that_fits_is_good_though_it_gained_nothing(tmp_path, receiver):
    run = distwri.invert(site_job(survey=recorded(receiver)), tmp_path)
    assert run.verdict["grade"] == "good"
    assert "of the held-out traces" in reasons_of(run)


def test_a_model_that_fits_little_is_bad_whatever_it_gained(tmp_path):
    run = distwri.invert(site_job(ground(1.8 * SHEAR, 1.5 * PRESSURE), iterations=2), tmp_path)
    assert np.mean(abs(np.log(run.shear_velocity / SHEAR))[:6]) > 0.3
    assert run.verdict["grade"] == "bad"
    assert "too little for its Vs" in reasons_of(run)
    assert "acoustic" not in reasons_of(run).lower()


@pytest.mark.parametrize(("top", "doubted"), [(1.0, False), (1.6, True)])
def test_a_band_that_was_given_up_still_tests_the_result(top, doubted):
    low = distwri.Step(frequencies=[16.0])
    dataset = Dataset(with_settings(site_job(), schedule=[low]))
    model = dataset.medium.model_of({"shear": np.where(DEPTHS < 3, top, 1) * SHEAR})
    reasons = verdict_on(examine(Candidate(dataset, model, SerialPool(1)), aim=24.0)).reasons
    assert any("No stage above 16 Hz was kept" in each for each in reasons) == doubted


def test_each_speed_is_held_against_its_own_limits():
    medium = medium_of(site_job(ground(shear_bounds=(100, 500))))
    shear = np.where(DEPTHS < 2, 100, SHEAR)
    pressure = np.where(DEPTHS == 16, 2000, np.where(DEPTHS > 12, 300, PRESSURE))
    shares = shares_at_bounds(medium, medium.model_of({"shear": shear, "velocity": pressure}))
    assert [words[:16] for words in shares][:2] == ["the bounds of Vp", "the bounds of Vs"]
    np.testing.assert_allclose(list(shares.values()), np.divide([1, 2, 3], 17))


def test_the_coverage_follows_the_waves_and_the_fit(monkeypatch):
    monkeypatch.setattr(covering, "PROBES", 24)
    cautious = coverage_of(site_job())
    monkeypatch.setattr(covering, "_LEAST_NOISE", 0.0)
    found, wrong = coverage_of(site_job()), coverage_of(site_job(ground(1.3 * SHEAR)))
    assert found["shear"][:4, 8:28].min() > 0.9
    assert found["shear"][-3:].max() < DECIDED
    assert found["velocity"][4:].mean() < found["shear"][4:].mean() / 2
    assert cautious["shear"].mean() < found["shear"].mean()
    assert wrong["shear"].mean() < 0.7 * found["shear"].mean()


def test_what_is_held_fixed_has_no_coverage():
    named = distwri.Inversion(method="reduced", unknowns=["shear"])
    found = coverage_of(replace(site_job(ground(fixed_above=2)), inversion=named))
    assert not found["velocity"].any() and not found["shear"][:2].any()
    assert found["shear"][2].max() > 0.9


def test_a_patch_shows_as_much_as_the_probes_say(monkeypatch):
    """Against the change of the simulated data, on uniform noise."""
    monkeypatch.setattr(covering, "PROBES", 60)
    monkeypatch.setattr(covering, "_WIDTHS", [1 / 8])
    clean = distwri.simulate(site_job(), workers=0).data
    noise = (
        0.4 * abs(clean).mean() * np.exp(2j * np.pi * np.random.default_rng(1).random(clean.shape))
    )
    survey, named = replace(recorded(), data=clean + noise), distwri.Inversion(method="reduced")
    job = replace(site_job(survey=survey), inversion=named, source="unit")
    width = SHEAR.mean() / 24 / 8
    patch = np.exp(-(((DEPTHS - 6) / width) ** 2 + ((np.arange(37) - 18) / width / 3) ** 2) / 2)
    change = distwri.simulate(replace(job, model=ground(SHEAR * (1 + 1e-3 * patch)))).data - clean
    shown = 100 * np.sqrt(2) * np.linalg.norm(change / noise)
    found = coverage_of(job)["shear"][6, 18]
    assert 3 * np.sqrt(found / (1 - found)) == pytest.approx(shown, rel=0.25)


def test_workers_find_the_same_coverage(shared_pool):
    here, there = coverage_of(site_job()), coverage_of(site_job(), shared_pool(3))
    np.testing.assert_allclose(there["shear"], here["shear"], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("receiver", ["vertical", "crossline"])
def test_vs_has_error_bars_that_hold_the_truth(tmp_path, receiver):
    job = site_job(ground(SHEAR * 1.06), recorded(receiver), iterations=8)
    run, store = distwri.invert(job, tmp_path / "run"), tmp_path / "run"
    found = distwri.uncertainty(run, rank=400, workers=0)
    bars = found.shear_deviation
    assert np.mean(abs(run.shear_velocity - SHEAR) < 2 * bars) > 0.85
    assert (bars / SHEAR)[1:4, 10:26].mean() < (bars / SHEAR)[-3:].mean() / 2
    assert "deviation of Vs" in str(found)
    assert ("deviation of Vp" in str(found)) == (receiver == "vertical")
    np.testing.assert_array_equal(xarray.open_zarr(store)["shear_uncertainty"], bars)
    page = distwri.write_report(store, tmp_path / "report").read_text(encoding="utf-8")
    assert ('alt="vp-uncertainty"' in page) == (receiver == "vertical")


def sloping_site(spacing=0.5):
    """150 m/s down to 10 m below the ground, and then 400."""
    z, x = spacing * np.indices((90, 41))
    depths, surface = z - 0.2 * x, spacing * np.array([[0, 0], [8, 40]])
    survey = distwri.Survey([10.0], surface[:1], surface, receiver="vertical")
    job = distwri.Job(distwri.Model(1000 + 0 * z, spacing, surface=surface), survey)
    return job, np.where(depths < 10, 150, 400), depths, x


def test_vs30_is_given_only_where_the_data_reaches_30_m():
    job, shear, depths, x = sloping_site()
    found = top_average(job, shear, 1.0 * (depths < np.where(x < 15, 35, 20)))
    assert found.depth == 30
    assert found.whole == pytest.approx(30 / (10 / 150 + 20 / 400), rel=0.01)
    assert np.array_equal(np.isfinite(found.speeds), found.places < 15)


def test_a_shallower_reach_gives_the_average_to_that_depth():
    job, shear, depths, _ = sloping_site()
    found = top_average(job, shear, 1.0 * ((depths < 15.6) | (depths > 20)))
    assert found.depth == 15
    assert found.whole == pytest.approx(15 / (10 / 150 + 5 / 400), rel=0.01)
    assert top_average(job, shear, 1.0 * (depths > 3)) is None
    assert [is_site(sloping_site(step)[0]) for step in (1e-3, 0.5, 50)] == [False, True, False]
