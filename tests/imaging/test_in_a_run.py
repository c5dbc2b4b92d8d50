"""Migration from a run, in its verdict and its report, and with other physics."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.appraisal.reflectors import on_the_gathers
from distwri.imaging.gathers import Flatness
from tests.imaging.test_migration import (
    FASTER_AT,
    INTERVAL,
    SPEED,
    WAVELET,
    layered_job,
    peak_depth,
)
from tests.recorded import reasons_of
from tests.support import command, with_settings


@pytest.mark.parametrize(
    ("start", "result", "grade", "words"),
    [
        ((0.2, 0.3, -0.08), (0.5, 0.5, 0.0), "good", "are flat"),
        ((0.2, 0.3, -0.08), (0.3, 0.5, -0.07), "doubtful", "curve up"),
        ((0.5, 0.5, 0.0), (0.3, 0.3, 0.0), "good", "The start's semblance is 0.50"),
        ((0.07, 0.12, 0.1), (0.03, 0.05, 0.1), "good", "tests nothing"),
        ((0.3, 0.6, 0.15), (0.3, 0.6, 0.15), "good", "multiples"),
        ((0.02, 0.05, 0.1), (0.01, 0.04, -0.1), "good", "tests nothing"),
    ],
)
def test_the_verdict_on_flatness(start, result, grade, words):
    ((found, text),) = on_the_gathers([Flatness(*start), Flatness(*result)])
    assert found == grade and words in text


@pytest.mark.slow
def test_a_run_keeps_its_images_for_the_report_and_the_command_migrates_it(tmp_path):
    job, store = with_settings(layered_job(), iterations=2), tmp_path / "run.zarr"
    job = replace(
        job, model=replace(job.model, values=1.01 * job.model.values, bounds=(1800, 2300))
    )
    run = distwri.invert(job, store)
    assert "Its image gathers" in reasons_of(run)
    files = "--out", tmp_path / "image.npy", "--gathers", tmp_path / "gathers.sgy"
    assert "The gathers" in command("migrate", store, *files, "--report", "--workers", 0).stdout
    column = np.load(tmp_path / "image.npy")[:, 20:40].mean(axis=1)
    assert 20 * column.argmax() == pytest.approx(FASTER_AT, abs=15)
    page = distwri.write_report(store, tmp_path / "report").read_text(encoding="utf-8")
    assert "The result&#x27;s" in page
    assert {"image.png", "image-gathers.png"} <= {
        each.name for each in (tmp_path / "report").iterdir()
    }
    assert distwri.open_run(store).verdict == run.verdict


def recorded(truth, sources, receivers, physics, **kinds):
    blank = distwri.Records(np.zeros((len(sources), len(receivers), 70)), INTERVAL)
    wavelet = {"wavelet_samples": WAVELET, "wavelet_interval": INTERVAL}
    survey = distwri.Survey([], sources, receivers, records=blank, **wavelet, **kinds)
    return distwri.simulate(distwri.Job(truth, survey, physics))


@pytest.mark.slow
def test_elastic_waves_image_a_jump_in_vp():
    depths = 10.0 * np.indices((56, 61))[0]
    start = distwri.Model(np.full(depths.shape, SPEED), 10, shear=1300.0)
    truth = replace(start, values=SPEED * np.where(depths > 405, 1.08, 1))
    line, physics = (
        np.column_stack([np.full(13, 20.0), np.linspace(180, 420, 13)]),
        distwri.Physics(equation="elastic"),
    )
    survey = recorded(truth, line[::3], line, physics, receiver="vertical", source_type="explosion")
    image = distwri.migrate(distwri.Job(start, survey, physics), band=(6, 18))
    assert peak_depth(image, 1) == pytest.approx(405, abs=5)


@pytest.mark.slow
def test_a_cube_is_imaged_from_records_without_first_arrivals():
    depths = 25.0 * np.indices((22, 10, 10))[0]
    start, physics = (
        distwri.Model(np.full(depths.shape, SPEED), 25),
        distwri.Physics(absorbing_cells=4),
    )
    truth = replace(start, values=SPEED * np.where(depths > 390, 1.08, 1))
    stations = np.array([(75.0, y, x) for y in (75, 100) for x in (75, 100, 125)])
    survey, direct = (recorded(each, stations[::5], stations, physics) for each in (truth, start))
    echoes = np.array([survey.records.gather(k) - direct.records.gather(k) for k in range(2)])
    survey = replace(survey, records=replace(survey.records, traces=echoes))
    image = distwri.migrate(distwri.Job(start, survey, physics), band=(7, 14))
    column = image.values[:, 3:5, 4].mean(axis=1)
    assert 25 * column.argmax() == pytest.approx(387.5, abs=13)
