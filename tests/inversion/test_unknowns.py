"""Runs that find quality or density beside velocity."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray

import distwri
from distwri.automatic.choices import with_choices
from distwri.formats.bundle import read_bundle, write_bundle
from tests.recorded import reasons_of, trial_job
from tests.support import assert_same_run, command, run_until, small_job, with_settings

Z, X = np.mgrid[0:601:25, 0:601:25].astype(float)
FAST, OTHER = (np.exp(-((np.hypot(Z - z, X - x) / 80) ** 2)) for z, x in ((230, 220), (380, 390)))
TRUTHS = {"quality": 1 / (0.004 + 0.06 * OTHER), "density": 2000 * (1 + 0.1 * OTHER)}


@cache
def ring_job(name="quality"):
    """A fast body, and beside it a lossy or a dense one."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = 300 + 280 * np.column_stack([np.cos(angles), np.sin(angles)])
    truth = distwri.Model(2000 + 100 * FAST, 25, **{name: TRUTHS[name]})
    survey = distwri.simulate(distwri.Job(truth, distwri.Survey([8, 11], ring[::2], ring)))
    start = {"quality": 250} if name == "quality" else {"density": 2000}
    model = distwri.Model(np.full(Z.shape, 2000), 25, bounds=(1500, 2500), **start)
    settings = distwri.Inversion(method="reduced", unknowns=["velocity", name], iterations=20)
    return distwri.Job(model, survey, inversion=settings, source="unit", min_offset=100)


def share_left(run, name):
    """Of the start's error; for quality, in 1/Q."""
    found, start = getattr(run, name), getattr(run.job.model, name.replace("velocity", "values"))
    truth, power = TRUTHS.get(name, 2000 + 100 * FAST), -1.0 if name == "quality" else 1.0
    return np.linalg.norm(found**power - truth**power) / np.linalg.norm(start**power - truth**power)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("quality", {}),
        ("quality", {"method": "penalty", "penalty": 1}),
        ("density", {"optimizer": "gauss-newton", "iterations": 4}),
    ],
)
def test_a_named_method_tells_the_two_bodies_apart(tmp_path, name, settings):
    run = distwri.invert(with_settings(ring_job(name), **settings), tmp_path / "run")
    assert share_left(run, "velocity") < 0.35 and share_left(run, name) < 0.5
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "run")[name], getattr(run, name))


@pytest.fixture(scope="module")
def automatic(tmp_path_factory):
    job = with_settings(ring_job(), method="auto", iterations=8)
    return job, distwri.invert(job, tmp_path_factory.mktemp("automatic") / "run")


def test_auto_brings_quality_in_after_velocity(automatic):
    job, run = automatic
    steps = with_choices(job, run.choices).inversion.schedule
    assert (steps[0].unknowns, steps[-1].unknowns) == (("velocity",), ("velocity", "quality"))
    assert share_left(run, "velocity") < 0.35 and share_left(run, "quality") < 0.5
    assert run.density is None and "quality rests on amplitudes" in reasons_of(run)


@pytest.mark.slow
def test_auto_resumes_across_the_stage_that_brings_it_in(automatic, tmp_path):
    job, run = automatic
    losses = xarray.open_zarr(run.location, group="models")["quality"].values
    first = np.flatnonzero((losses != 250).any(axis=(1, 2)))[0]
    for row in (first - 1, first + 2):
        run_until(row, job, tmp_path / "run")
    resumed = distwri.invert(job, tmp_path / "run")
    assert_same_run(resumed, run)
    np.testing.assert_array_equal(resumed.quality, run.quality)


def test_the_report_and_export_carry_it(automatic, tmp_path):
    _, run = automatic
    out = tmp_path / "q.npy"
    assert not command("export", run.location, "--out", out, "--variable", "quality").returncode
    np.testing.assert_array_equal(np.load(out), run.quality)
    refused = command("export", run.location, "--out", tmp_path / "d.npy", "--variable", "density")
    assert refused.returncode == 2 and "only velocity, quality" in refused.stderr
    distwri.write_report(run.location, tmp_path)
    assert (tmp_path / "quality.png").exists()
    chosen = distwri.load_job(tmp_path / "chosen-job" / "job.toml")
    assert chosen.inversion == with_choices(run.job, run.choices).inversion


def test_auto_says_so_if_the_amplitudes_are_of_no_use(tmp_path):
    job = with_settings(ring_job(), method="auto", iterations=2, misfit="phase-only")
    run = distwri.invert(job, tmp_path)
    assert (run.quality == 250).all() and run.verdict["grade"] != "good"
    assert "quality is only the start's" in reasons_of(run)


def test_each_keeps_to_its_own_bounds_and_to_the_mask(tmp_path):
    job = with_settings(ring_job(), unknowns=["quality", "density"], iterations=8)
    keys = {"quality_bounds": (40, 300), "density": 2, "density_bounds": (1.99, 2.01)}
    job = replace(job, model=replace(job.model, quality=None, fixed_above=60, **keys))
    with (tmp_path / "job.zip").open("wb") as file:
        write_bundle(job, file)
    run = distwri.invert(read_bundle(tmp_path / "job.zip", str, np.inf), tmp_path / "run")
    assert (run.velocity == 2000).all()
    assert run.quality[3:].min() == pytest.approx(40) and run.quality[3:].max() <= 300
    assert (run.density.min(), run.density.max()) == pytest.approx((1.99, 2.01))
    assert (run.quality[:3] == 1e4).all() and run.density[:3] == pytest.approx(2)


@pytest.mark.slow
def test_the_result_does_not_depend_on_units(tmp_path):
    """The same survey as ultrasound in a slower medium, with the density in g/cm³."""
    job = with_settings(ring_job("density"), unknowns=["velocity", "quality", "density"])
    job, survey = with_settings(job, iterations=25), job.survey
    small = replace(
        job,
        model=distwri.Model(job.model.values / 2, 25e-5, bounds=(750, 1250), density=2.0),
        survey=distwri.Survey(
            survey.frequencies * 5e4, survey.sources / 1e5, survey.receivers / 1e5, survey.data
        ),
        min_offset=1e-3,
    )
    one, other = (distwri.invert(each, tmp_path / str(id(each))) for each in (job, small))
    assert abs(other.density * 1e3 - one.density).max() < 0.1 * np.ptp(one.density)


def test_a_scale_holds_an_unknown_back(tmp_path):
    job = with_settings(ring_job(), iterations=2)
    free, held = (
        distwri.invert(with_settings(job, quality_scale=scale), tmp_path / str(scale)).quality
        for scale in (1, 0.1)
    )
    assert np.ptp(1 / held) < 0.05 * np.ptp(1 / free)


JOINT = distwri.Step(frequencies=[8], unknowns=["velocity", "quality"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"unknowns": ["velocity", "porosity"]},
            "'velocity', 'shear', 'quality', 'density' or 'anisotropy'",
        ),
        ({"method": "alternating"}, "`unknowns` .* need the automatic, penalty or reduced"),
        ({"method": "auto", "unknowns": ["quality"]}, "always finds the velocity"),
        ({"density_scale": 2}, '`density_scale` needs "density" among'),
        ({"quality_variation": [1]}, "one weight for each axis"),
        ({"gains": "trace"}, "show in the amplitudes"),
        ({"method": "auto", "schedule": [JOINT, distwri.Step(frequencies=[8])]}, "must name all"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(distwri.InputError, match=words):
        distwri.check(with_settings(ring_job(), **settings))


def test_other_refusals():
    with pytest.raises(distwri.InputError, match="`unknowns` needs the compact"):
        distwri.check(with_settings(small_job(), unknowns=["velocity", "density"]))
    with pytest.raises(distwri.InputError, match="quality must be within quality_bounds"):
        replace(ring_job().model, quality_bounds=(10, 100))
    with pytest.raises(distwri.InputError, match="needs a `density` in numbers"):
        replace(ring_job().model, density="gardner", density_bounds=(1, 3))


@pytest.mark.slow
def test_the_report_on_time_records_shows_frequencies_that_only_velocity_had(tmp_path):
    steps = [
        {"frequencies": [2.5], "iterations": 1, "unknowns": ["velocity"]},
        {"frequencies": [3.5], "iterations": 1, "unknowns": ["velocity", "quality"]},
    ]
    job = trial_job(schedule=steps, unknowns=["velocity", "quality"], damping=1.0, held_out=0.1)
    run = distwri.invert(job, tmp_path / "run")
    page = distwri.write_report(run.location, tmp_path / "report").read_text()
    assert "<td>2.5</td>" in page and "<td>3.5</td>" in page and "This is left out" not in page
    assert (tmp_path / "report" / "quality.png").exists()
