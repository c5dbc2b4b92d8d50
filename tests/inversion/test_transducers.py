"""Elements with a width and their own delays, and the water shot that shows both."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel1

import distwri
from benchmarks.transducers import CASES, PHANTOMS, WATER, job_in, measured, model_of, ring_survey
from distwri.cluster.serial import SerialPool
from distwri.inversion.calibration import calibrated
from distwri.inversion.dataset import Dataset
from distwri.job.faces import directions_of
from tests.support import relative_error, taylor_order

BATH = distwri.Model(np.full((101, 101), WATER), 0.8e-3, (-0.04, -0.04))
ANGLES = np.radians(np.arange(-80, 81, 10))
ARC = 0.036 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.mark.parametrize("emits", [True, False])
@pytest.mark.parametrize("facing", [0, 25])
def test_a_wide_element_has_its_exact_directivity(emits, facing):
    width, wavenumber, turn = 0.011, 2 * np.pi * 2e5 / WATER, np.radians(facing)
    ends = ([[0.0, 0.0]], ARC) if emits else (ARC, [[0.0, 0.0]])
    keys = {"element_width": (width, 0) if emits else (0, width), "element_facing": facing}
    field = distwri.simulate(distwri.Job(BATH, distwri.Survey([2e5], *ends), **keys)).data.ravel()
    across = width * np.linspace(-0.5, 0.5, 801)[1::2, None] * [-np.sin(turn), np.cos(turn)]
    exact = 0.25j * hankel1(0, wavenumber * np.linalg.norm(ARC[:, None] - across, axis=-1)).mean(1)
    assert relative_error(field, exact) < 0.005
    far = abs(np.sinc(width * 2e5 / WATER * np.sin(ANGLES - turn)))
    np.testing.assert_allclose(abs(field / (0.25 * hankel1(0, wavenumber * 0.036))), far, atol=0.1)


def test_faces_follow_their_array():
    ring = ring_survey()
    for survey in (ring, replace(ring, sources=ring.sources[[0, 1, 5]])):
        for own, towards in zip(
            directions_of(survey, None), directions_of(survey, (0, 0)), strict=True
        ):
            np.testing.assert_allclose(abs(np.sum(own * towards, axis=-1)), 1)
    wells = distwri.Survey([1.0], [[z, 0.0] for z in range(4)], [[9.0, x] for x in range(3, 7)])
    emitting, sensing = directions_of(wells, None)
    np.testing.assert_allclose([abs(emitting), abs(sensing)], [[[1, 0]] * 4, [[0, 1]] * 4])


@pytest.mark.slow
@pytest.mark.parametrize("moving", [False, True])
def test_wide_elements_have_their_gradient_on_workers_too(moving, shared_pool):
    placement = {"scheduler": shared_pool(3).client}
    survey, start = ring_survey().at_frequencies([130e3]), model_of([], 41)
    if moving:  # each shot has the half of the ring that lies opposite
        places = (np.arange(12, 36) + 3 * np.arange(16)[:, None]) % 48
        survey = replace(survey, receivers=survey.receivers[places])
    keys = {"element_width": 0.005, "element_facing": (0, 0)}
    survey = distwri.simulate(distwri.Job(model_of(PHANTOMS["cyst"], 41), survey, **keys))
    job = distwri.Job(start, survey, inversion=distwri.Inversion(method="penalty"), **keys)
    with distwri.Objective(job) as serial, distwri.Objective(job, **placement) as spread:
        change = serial.start * start.mask * np.random.default_rng(0).standard_normal((41, 41))
        gradient = serial.evaluate(serial.start).gradient
        order = taylor_order(
            lambda h: serial.evaluate(serial.start + h * change).value,
            np.vdot(gradient, change),
            [1e-3, 3e-4, 1e-4],
        )
        assert order == pytest.approx(2, abs=0.05)
        assert relative_error(spread.evaluate(serial.start).gradient, gradient) < 1e-8


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"element_width": 4.5}, "give it in metres"),
        ({"element_width": 0.05, "element_facing": 0}, "reach outside the model"),
        ({"element_width": 0.004}, "give `element_facing`"),
    ],
)
def test_faces_that_cannot_be_are_refused(keys, words):
    with pytest.raises(distwri.InputError, match=words):
        distwri.Job(BATH, distwri.Survey([2e5], [[0, 0.03]], [[0.02, 0]]), **keys)


@pytest.mark.parametrize("name", ["points", pytest.param("narrow", marks=pytest.mark.slow), "wide"])
def test_the_water_shot_shows_the_width_and_takes_out_the_rest(tmp_path, name):
    case, job = CASES[name], job_in(tmp_path, *measured(CASES[name], np.random.default_rng(0)))
    found = calibrated(Dataset(job), SerialPool(1)).job
    assert (found.element_width or 0) == pytest.approx(1e-3 * case.width, rel=0.05)
    water, truth = (
        distwri.simulate(replace(found, model=model_of(discs, 61))).data
        for discs in ([], PHANTOMS[case.phantom])
    )
    misses, scattered = (np.nansum(abs(each - truth) ** 2) for each in (found.survey.data, water))
    assert np.sqrt(misses / scattered) < 0.1


def test_delays_are_taken_off_records_and_spectra(tmp_path):
    ring = ring_survey().receivers[::12]
    sent, heard = np.array([1.0, 0, -2, 3]), np.array([0.0, 2, 1, 0])
    times = 0.5 * np.arange(100) - 20 - (sent[:2, None] + heard)[..., None]  # µs
    arrays = {
        f"{side}_{axis}": 1e3 * own[:, at]
        for side, own in (("source", ring[:2]), ("receiver", ring))
        for at, axis in enumerate("zx")
    }
    np.savez(tmp_path / "a.npz", traces=np.exp(-(times**2) / 9), sample_interval=5e-7, **arrays)
    rows = np.column_stack([1e3 * ring, sent, heard])[::-1]
    header = "Z (mm),X (mm),source delay (µs),receiver_delay (us)"
    np.savetxt(tmp_path / "d.csv", rows, "%.3f", ",", header=header, comments="", encoding="utf-8")
    (tmp_path / "job.toml").write_text(
        '[model]\nvelocity = 1500\nshape = [9, 9]\nspacing = "1 cm"\norigin = [-0.04, -0.04]\n'
        '[survey]\nfile = "a.npz"\ncoordinate_scale = "1 mm"\nelement_delays = "d.csv"\n'
        'frequencies = ["90 kHz"]'
    )
    survey = distwri.load_job(tmp_path / "job.toml").survey
    for spectra in (survey.data, survey.spectra([9e4])):
        np.testing.assert_allclose(
            np.angle(spectra / np.exp(2j * np.pi * 9e4 * 20e-6)), 0, atol=1e-6
        )
    for kept, words in (
        (rows[1:], "no row for the receiver at"),
        (rows[:, :2], "needs the columns"),
    ):
        heading = ",".join(header.split(",")[: kept.shape[1]])
        np.savetxt(
            tmp_path / "d.csv", kept, "%.3f", ",", header=heading, comments="", encoding="utf-8"
        )
        with pytest.raises(distwri.InputError, match=words):
            distwri.load_job(tmp_path / "job.toml")


@pytest.mark.slow
def test_time_records_need_nothing_but_their_water_shot(tmp_path):
    job = job_in(
        tmp_path, *measured(replace(CASES["records"], noise=1e-3), np.random.default_rng(0))
    )
    job = replace(job, inversion=distwri.Inversion(iterations=3))
    truth = model_of(PHANTOMS["breast"], 61).values
    run = distwri.invert(job, tmp_path / "run")
    assert np.linalg.norm(run.velocity - truth) < 0.15 * np.linalg.norm(WATER - truth)
