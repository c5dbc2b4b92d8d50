from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.formats.bundle import identity
from distwri.store.layout import labelled_as
from distwri.store.run import root_of, variables_of
from tests import small_site
from tests.support import assert_same_run, command, in_double, run_until, with_settings
from tests.time_lapse.wells_apart import CHANGE, CORE, OUTSIDE, TRUTH, lapse_job, shot


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return distwri.invert(lapse_job(), tmp_path_factory.mktemp("lapse") / "run.zarr")


def test_a_run_holds_the_baseline_and_each_change(run, tmp_path):
    assert variables_of(run)[:3] == ["velocity", "change_1", "change_2"]
    assert (list(run.values), len(run.changes), run.shear_changes) == (["velocity"], 2, [])
    assert run.changes[0].any()
    assert not run.changes[0][:2].any()  # they are fixed
    assert not run.changes[0][:, [0, -1]].any()  # and these reach on through the absorbing layers
    distwri.export(run.location, tmp_path / "change.npy", variable="change_1")
    np.testing.assert_array_equal(np.load(tmp_path / "change.npy"), run.changes[0])
    assert identity(distwri.open_run(run.location).job) == identity(lapse_job())


def test_other_tasks_take_the_baseline_and_say_so(run, caplog):
    assert distwri.predict(run).shape == distwri.simulate(run.job).shape == lapse_job().survey.shape
    assert "only the baseline is predicted" in caplog.text
    assert "only the baseline is simulated" in caplog.text


def test_earlier_releases_refuse_its_store(run):
    assert labelled_as(dict(root_of(run).attrs), 2)["format_version"] == 3


def test_another_monitor_makes_another_job(run):
    job = lapse_job()
    with pytest.raises(distwri.InputError, match=r"differs in .*monitor_1/data"):
        distwri.invert(replace(job, monitors=job.monitors[::-1]), run.location)


@pytest.mark.slow
def test_it_resumes_to_the_bit_and_takes_more_iterations(run, tmp_path):
    for row in (1, 2, 3, 5, 8):
        run_until(row, lapse_job(), tmp_path / "run")
    resumed = distwri.invert(lapse_job(), tmp_path / "run")
    assert_same_run(resumed, run)
    np.testing.assert_array_equal(resumed.changes, run.changes)
    assert resumed.verdict == run.verdict
    assert distwri.invert(lapse_job(iterations=4), tmp_path / "run").rows == run.rows + 2


@pytest.mark.slow
def test_the_change_is_found_in_spite_of_other_gains_and_the_chosen_job_repeats_it(tmp_path):
    job = lapse_job("auto", 12)
    later = shot(TRUTH + CHANGE, 1, 10, 14)
    later = replace(later, data=2j * later.data * np.where(np.arange(14) == 5, -1, 1))
    run = distwri.invert(replace(job, monitors=[later, job.monitors[1]]), tmp_path / "run.zarr")
    found, none = run.changes
    assert found[CORE].mean() == pytest.approx(CHANGE[CORE].mean(), rel=0.3)
    assert found[OUTSIDE].std() < 3
    assert abs(none).max() < 0.1 * abs(CHANGE).max()
    reasons = " ".join(run.verdict["reasons"])
    assert "In monitor 1, velocity changes by up to -" in reasons
    assert "In monitor 2, no change of velocity stands out" in reasons

    assert command("report", run.location, "--out", tmp_path / "page").returncode == 0
    assert (tmp_path / "page" / "change_2.png").exists()
    again = distwri.invert(distwri.load_job(tmp_path / "page/chosen-job/job.toml"), tmp_path / "b")
    np.testing.assert_allclose(again.changes, run.changes, atol=1e-6)


@pytest.mark.slow
def test_elastic_records_show_a_change_of_vs_and_alike_on_the_services_workers(tmp_path, processes):
    z, x = np.indices(small_site.SHEAR.shape)
    change = -15 * np.exp(-(((z - 3) / 2) ** 2) - ((x - 18) / 5) ** 2)
    baseline = small_site.recorded(in_time=True)
    squares = (np.pi * 16 * (0.005 * np.arange(40) - 0.08)) ** 2
    wavelet = {"wavelet_samples": (1 - 2 * squares) * np.exp(-squares), "wavelet_interval": 0.005}
    blank = replace(baseline, records=distwri.Records(np.zeros((4, 20, 96)), 0.005), **wavelet)
    later = distwri.Job(small_site.ground(small_site.SHEAR + change), blank, small_site.PHYSICS)
    job = replace(small_site.site_job(survey=baseline), monitors=[distwri.simulate(later)])
    run = distwri.invert(job := in_double(with_settings(job, iterations=4)), tmp_path / "run")
    core = change < -7
    assert run.shear_changes[0][core].mean() == pytest.approx(change[core].mean(), rel=0.4)
    client = processes.service("--workers", 2).client
    served = client.result(client.submit(job), tmp_path / "served")
    assert_same_run(served, run, 1e-6)
    np.testing.assert_allclose(served.changes[0], run.changes[0], atol=1e-4)


@pytest.mark.slow
def test_a_cube_of_shale_shows_its_change_by_the_penalty_method(tmp_path):
    radii = np.linalg.norm(np.indices((9, 9, 9)) - 4, axis=0)
    change, keys = -50 * np.exp(-(radii**2) / 4), {"epsilon": 0.1, "delta": 0.05}
    physics = distwri.Physics(absorbing_cells=2)
    places = np.random.default_rng(0).uniform(0, 160, (2, 30, 3))

    def survey(velocity, stations):
        geometry = distwri.Survey([15.0], stations[:10], stations[10:])
        return distwri.simulate(
            distwri.Job(distwri.Model(velocity, 20.0, **keys), geometry, physics)
        )

    start = np.full(radii.shape, 2000.0)
    job = distwri.Job(
        distwri.Model(start, 20.0, **keys),
        survey(start + 10, places[0]),
        physics,
        distwri.Inversion(method="penalty", penalty=1.0, iterations=1),
        monitors=[survey(start + 10 + change, places[1])],
    )
    (found,) = distwri.invert(job, tmp_path / "run").changes
    assert np.corrcoef(found.ravel(), change.ravel())[0, 1] > 0.5
