"""A medium from one file and one line works with all the rest."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.catalogue import MEDIA
from distwri.cluster.serial import SerialPool
from distwri.inversion.simulate import forward_problem, predict
from distwri.inversion.synthesis import Band
from distwri.media.medium import medium_of
from tests.media import toy_medium
from tests.support import assert_same_run, in_double, run_until, with_settings

Z, X = 25.0 * np.indices((21, 31))
START = 2400 + 0.3 * Z
TRUTH = {
    "velocity": START + 250 * np.exp(-((Z - 250) ** 2 + (X - 250) ** 2) / 1e4),
    "shear": START / toy_medium.RATIO - 150 * np.exp(-((Z - 250) ** 2 + (X - 520) ** 2) / 1e4),
}
STATIONS = np.array([(z, x) for z in (40.0, 460.0) for x in np.linspace(30, 720, 12)])


@pytest.fixture(scope="module", autouse=True)
def _registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MEDIA, "toy", toy_medium.ENTRY)
        yield


def geometry(frequencies, **more):
    kinds = list(toy_medium.COMPONENTS) * len(STATIONS)
    survey = distwri.Survey(
        frequencies, STATIONS[::3], STATIONS.repeat(2, 0), receiver=kinds, **more
    )
    model = distwri.Model(START, 25, bounds=(1900, 3300))
    return distwri.Job(model, survey, distwri.Physics(equation="toy"), source="unit")


def spectra_of_truth(job, damping=0.0):
    model = medium_of(job).model_of(TRUTH)
    return np.array(predict(forward_problem(job, damping), model, SerialPool(1)))


@pytest.fixture(scope="module")
def job():
    blank = geometry([4.0, 5.0, 6.5])
    return in_double(replace(blank, survey=replace(blank.survey, data=spectra_of_truth(blank))))


@pytest.fixture(scope="module")
def short_run(job, tmp_path_factory):
    return distwri.invert(with_settings(job, iterations=2), tmp_path_factory.mktemp("short"))


def errors_of(run):
    medium, found = medium_of(run.job), run.values
    starts = medium.values_of(medium.start)
    norm = np.linalg.norm
    return [norm(found[name] - TRUTH[name]) / norm(starts[name] - TRUTH[name]) for name in TRUTH]


def test_its_derivative(job):
    equation = forward_problem(job).experiments[0].equation
    assert distwri.check_derivatives(equation, medium_of(job).model_of(TRUTH))["derivative"] < 1e-8


def test_the_automatic_method_finds_both_parameters_and_the_report_shows_them(job, tmp_path):
    assert "vertical geophones and horizontal geophones" in str(distwri.check(job))
    run = distwri.invert(with_settings(job, iterations=8), tmp_path / "run")
    assert max(errors_of(run)) < 0.5
    assert run.verdict["grade"] == "good"
    page = distwri.write_report(tmp_path / "run", tmp_path / "report").read_text(encoding="utf-8")
    assert "left out:" not in page and "None can be computed" not in page
    assert {"velocity.png", "data-fit.png"} <= {
        each.name for each in (tmp_path / "report").iterdir()
    }


def test_workers_give_the_same_run(job, short_run, tmp_path, shared_pool):
    client = shared_pool(3).client
    run = distwri.invert(with_settings(job, iterations=2), tmp_path, scheduler=client)
    assert_same_run(run, short_run, 1e-6)
    np.testing.assert_allclose(run.values["shear"], short_run.values["shear"], rtol=1e-6)


def test_it_resumes_from_the_stores_own_job(job, short_run, tmp_path):
    job = with_settings(job, iterations=2)
    for iteration in (1, 6):
        job = run_until(iteration, job, tmp_path).job
    run = distwri.invert(job, tmp_path)
    assert_same_run(run, short_run)
    np.testing.assert_array_equal(run.values["shear"], short_run.values["shear"])


@pytest.mark.slow
def test_the_openings_move_both_from_a_start_that_is_far_off(job, tmp_path):
    far = replace(job.model, values=np.full(Z.shape, 1950.0))
    run = distwri.invert(with_settings(replace(job, model=far), iterations=4), tmp_path)
    assert "opening = " in run.choices
    assert max(errors_of(run)) < 0.3


@pytest.mark.slow
def test_time_records_go_through_the_tomography_and_the_stages(tmp_path):
    times, period = 0.008 * np.arange(150), 1.8
    wavelet = np.sin(2 * np.pi * 5 * times) * np.exp(-(((times - 0.25) / 0.1) ** 2))
    band = Band(np.arange(0.5, 22) / period, 2.5, period)
    blank = geometry(band.frequencies, wavelet_samples=wavelet, wavelet_interval=0.008)
    spectra = spectra_of_truth(blank, band.damping)
    spectra *= blank.survey.wavelet_at(band.frequencies, band.damping)[..., None]
    delays = np.zeros(spectra.shape[2])
    traces = np.array([band.to_time(shot, delays, 0.008, 150) for shot in spectra.swapaxes(0, 1)])
    traces += 1e-3 * traces.std() * np.random.default_rng(0).standard_normal(traces.shape)
    job = replace(geometry([], records=distwri.Records(traces, 0.008)), source="estimate")
    run = distwri.invert(
        with_settings(job, iterations=6, stages=[[4, 5], [5, 6.5]]), tmp_path / "run"
    )
    assert run.history["pde_solves"][0] == 0
    assert max(errors_of(run)) < 0.7
    page = distwri.write_report(tmp_path / "run", tmp_path / "report").read_text(encoding="utf-8")
    assert "This is left out" not in page


def test_a_parameter_that_it_lacks_is_refused(job):
    with pytest.raises(distwri.InputError, match='"toy" has no quality'):
        distwri.check(with_settings(job, unknowns=["velocity", "shear", "quality"]))
