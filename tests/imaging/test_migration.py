"""Images of flat layers and a point, whose places are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import segyio

import distwri
from distwri.cluster.serial import SerialPool
from distwri.imaging import born, saving
from distwri.imaging.image import images_of, normal_product
from distwri.imaging.migration import Migration
from distwri.imaging.setting import for_imaging
from distwri.inversion.dataset import Dataset
from tests.support import in_double, relative_error

CELL, SPEED, INTERVAL = 20.0, 2000.0, 0.012
Z, X = CELL * np.indices((42, 60))
FASTER_AT, SLOWER_AT = 450.0, 650.0
TIMES = INTERVAL * np.arange(90)
WAVELET = (np.sin(2 * np.pi * 11 * (TIMES - 0.1)) * np.exp(-(((TIMES - 0.1) / 0.04) ** 2)))[:20]


@cache
def layered_job(towed=False, **keys):
    """In the speed above the first interface, with no wavelet given."""
    sources = np.column_stack([np.full(7, 30.0), np.linspace(330, 850, 7)])
    receivers = np.column_stack([np.full(28, 30.0), np.linspace(30, 1150, 28)])
    if towed:
        receivers = sources[:, None] + np.outer(np.linspace(-300, 300, 28), [0, 1])
    blank = distwri.Records(np.zeros((7, 28, len(TIMES))), INTERVAL)
    geometry = distwri.Survey(
        [], sources, receivers, records=blank, wavelet_samples=WAVELET, wavelet_interval=INTERVAL
    )
    truth = distwri.Model(
        SPEED * np.where((Z > FASTER_AT) & (Z < SLOWER_AT), 1.06, 1.0), CELL, **keys
    )
    records = distwri.simulate(
        distwri.Job(truth, geometry, distwri.Physics(local_stencil=True))
    ).records
    traces = np.array([records.gather(shot) for shot in range(7)])
    traces += 1e-3 * traces.std() * np.random.default_rng(0).standard_normal(traces.shape)
    survey = distwri.Survey([], sources, receivers, records=distwri.Records(traces, INTERVAL))
    return distwri.Job(replace(truth, values=np.full(Z.shape, SPEED)), survey)


def migration_of(job, band=None):
    dataset = Dataset(in_double(job))
    return Migration(*for_imaging(dataset, [dataset.medium.start], band), SerialPool(1))


def peak_depth(image, sign):
    trace = sign * image.values[:, image.values.shape[1] // 3 : -image.values.shape[1] // 3].mean(
        axis=1
    )
    row = trace.argmax()
    before, at, after = trace[row - 1 : row + 2]
    return image.grid.spacing[0] * (row + (before - after) / (2 * (before - 2 * at + after)))


@pytest.fixture(scope="module")
def image():
    return distwri.migrate(layered_job(), gathers=True)


def test_interfaces_are_peaks_of_their_sign_at_their_depths(image):
    assert image.wavelet == "estimated"
    assert peak_depth(image, 1) == pytest.approx(FASTER_AT, abs=4)
    assert peak_depth(image, -1) == pytest.approx(FASTER_AT + 200 / 1.06, abs=4)
    assert abs(image.values[:16, 20:40]).max() < 0.1 * abs(image.values).max()
    assert abs(image.flatness.too_fast) < 0.015 and image.flatness.semblance > 0.5


@pytest.mark.parametrize("towed", [False, True])
def test_the_image_is_the_adjoint_of_the_born_operator(towed):
    job, random = layered_job(towed), np.random.default_rng(0)
    model = replace(job.model, values=SPEED + 0.3 * Z, density="gardner", epsilon=0.1 * towed)
    migration = migration_of(replace(job, model=model))
    (operator, traces), (model,) = migration.of(slice(3, 5)), migration.models
    reflectivity, traces = (
        random.standard_normal(Z.shape),
        traces * random.uniform(size=traces.shape),
    )
    forward = np.vdot(traces, operator.scattered(model, reflectivity)).real
    classes = random.integers(3, size=traces.shape[1:])
    assert np.vdot(
        operator.images([model], traces, classes).sum(axis=1), reflectivity
    ) == pytest.approx(forward, rel=1e-9)
    stored = replace(migration.dataset.job, solver=distwri.Solver(engine="superlu"))
    whole = migration_of(stored).of(slice(3, 5))[0].images([model], traces)
    assert np.vdot(whole, reflectivity) == pytest.approx(forward, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("error", [-0.05, 0.05])
def test_gathers_curve_as_the_speed_is_wrong(error):
    job = layered_job()
    wrong = replace(job, model=replace(job.model, values=(1 + error) * job.model.values))
    flatness = distwri.migrate(wrong, gathers=True).flatness
    assert flatness.too_fast == pytest.approx(error, abs=0.021)
    assert f"curve {'down' if error > 0 else 'up'}" in str(flatness)


@pytest.mark.slow
def test_least_squares_is_symmetric_and_finds_the_reflection_coefficient():
    migration, random = migration_of(layered_job(), (6, 18)), np.random.default_rng(0)
    one, other = migration.imaged * random.standard_normal((2, *Z.shape))
    products = normal_product(migration, one), normal_product(migration, other)
    assert np.vdot(other, products[0]) == pytest.approx(np.vdot(one, products[1]), rel=1e-8)
    (fitted,) = images_of(migration, iterations=4)
    # A spike of strength R has the peak 4 R Δf / v in a band of Δf.
    peak = 4 * (0.06 / 2.06) * np.ptp(fitted.band) / SPEED
    assert fitted.values[:27, 20:40].mean(axis=1).max() == pytest.approx(peak, rel=0.2)
    assert peak_depth(fitted, 1) == pytest.approx(FASTER_AT, abs=4)


@pytest.mark.slow
def test_a_given_wavelet_a_finer_grid_and_anisotropy():
    job = layered_job(epsilon=0.2, delta=0.1)
    survey = replace(job.survey, wavelet_samples=WAVELET, wavelet_interval=INTERVAL)
    found = distwri.migrate(replace(job, survey=survey), band=(4, 27), gathers=True)
    assert found.wavelet == "given" and found.grid.spacing[0] < CELL
    assert peak_depth(found, 1) == pytest.approx(FASTER_AT, abs=4)
    assert abs(found.flatness.too_fast) < 0.015


@pytest.mark.slow
def test_workers_give_the_same_image(image, shared_pool):
    found = distwri.migrate(layered_job(), gathers=True, scheduler=shared_pool(3).client)
    assert relative_error(found.gathers, image.gathers) < 1e-3


@pytest.mark.slow
def test_it_goes_on_after_a_stop_and_writes_files(image, tmp_path, monkeypatch):
    out, gathers, calls = tmp_path / "image.sgy", tmp_path / "gathers.npz", []
    images = born.Born.images

    def stopping(self, models, traces, classes=None):
        calls.append(classes is not None)
        if sum(calls) == 3 and calls[-1]:
            raise KeyboardInterrupt
        return images(self, models, traces, classes)

    monkeypatch.setattr(born.Born, "images", stopping)
    monkeypatch.setattr(saving, "_WRITING_SHARE", np.inf)
    with pytest.raises(KeyboardInterrupt):
        distwri.migrate(layered_job(), out, gathers=gathers)
    assert [each.name for each in tmp_path.iterdir()] == ["image.sgy.partial.npz"]
    found = distwri.migrate(layered_job(), out, gathers=gathers)
    assert sum(calls) == 1 + len(list(migration_of(layered_job()).groups()))
    np.testing.assert_array_equal(found.values, image.values)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["gathers.npz", "image.sgy"]
    np.testing.assert_array_equal(np.load(gathers)["gathers"], image.gathers)
    with segyio.open(out, ignore_geometry=True) as file:
        np.testing.assert_allclose(file.trace.raw[:].T, image.values, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"band": (9, 3)}, "band must be"),
        ({"spacing": 1e-4}, "more than"),
        ({"iterations": -1}, "iterations must"),
        ({"report": True}, "only a finished run"),
        ({"out": "image.doc"}, "exported as"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(distwri.InputError, match=words):
        distwri.migrate(layered_job(), **options)


def test_spectra_are_refused():
    job = layered_job()
    spectra = replace(job.survey.at_frequencies([9.0]), records=None)
    with pytest.raises(distwri.InputError, match="needs time records"):
        distwri.migrate(replace(job, survey=spectra))
