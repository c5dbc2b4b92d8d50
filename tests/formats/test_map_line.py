"""A 2-D survey remembers its line on the map, as far as the exports."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
import segyio

import distwri
from distwri.formats.bundle import identity, read_bundle
from distwri.formats.job_output import write_job
from distwri.job.frame import Line
from distwri.store.earlier_reading import as_the_run_read_it
from tests.formats.model_jobs import warnings_in
from tests.store.test_stored_records import packed, store
from tests.support import small_job

LINE = Line(452_000.0, 6_781_000.0, 3**0.5 / 2, 0.5)
SOURCES, RECEIVERS = np.array([100.0, 500, 900]), np.arange(120.0, 900, 110)


def shots_on(line, folder, aside=0.0):
    """`aside` moves the receivers north."""
    sources, receivers = (np.c_[0 * x, line.to_map(x)[::-1].T] for x in (SOURCES, RECEIVERS))
    receivers[:, 1] += aside
    records = distwri.Records(np.ones((len(SOURCES), len(RECEIVERS), 8)), 0.004)
    distwri.save_survey(distwri.Survey([], sources, receivers, records=records), folder / "a.sgy")
    return folder / "a.sgy"


def on_line(job, line=LINE):
    return replace(job, survey=replace(job.survey, map_line=line))


@pytest.mark.parametrize(
    ("line", "keys", "first_x", "aside"),
    [
        (LINE, {"line": LINE.to_map(np.array([0, 50])).T.tolist()}, 100, 0),
        (LINE, {}, 0, 0),
        (LINE._replace(east=0, north=-1), {}, 800, 0),
        (LINE._replace(east=1, north=0), {}, 452_100, 0),
        (LINE._replace(east=1, north=0.01), {}, 452_100, 0),
        (LINE._replace(east=1, north=0.01), {}, 452_100, 0.1 * RECEIVERS),
    ],
    ids=["given", "fitted", "southwards", "along x", "nearly along x", "feathered"],
)
def test_the_line_takes_the_shots_back_to_the_map(tmp_path, line, keys, first_x, aside):
    survey = distwri.load_survey(shots_on(line, tmp_path, aside), **keys)
    assert survey.sources[0, 1] == pytest.approx(first_x, abs=0.01, rel=0)
    back = survey.map_line.to_map(survey.sources[:, 1])
    np.testing.assert_allclose(back, line.to_map(SOURCES), rtol=0, atol=0.02)


def test_there_is_none_without_a_map_or_in_3d(tmp_path):
    assert distwri.load_survey(shots_on(Line(452_000, 0, 1, 0), tmp_path)).map_line is None
    assert distwri.load_survey(shots_on(LINE, tmp_path), dimensions=3).map_line is None
    with pytest.raises(distwri.InputError, match="map_line must be four finite numbers"):
        distwri.Survey([1], [(0, 0)], [(0, 1)], map_line=(1, 2, 0, 0))


@pytest.mark.parametrize("name", ["b.npz", "b.zarr", "b.sgy"])
def test_a_saved_survey_keeps_it(tmp_path, name):
    survey = distwri.load_survey(shots_on(LINE, tmp_path))
    distwri.save_survey(survey, tmp_path / name)
    again = distwri.load_survey(tmp_path / name)
    np.testing.assert_allclose(again.map_line, survey.map_line, rtol=1e-11)
    np.testing.assert_allclose(again.receivers, survey.receivers, atol=1e-4)


def test_a_run_an_upload_and_a_written_job_keep_it_and_it_makes_no_other_job(tmp_path, caplog):
    job = on_line(plain := small_job())
    assert identity(job) == identity(plain)
    assert distwri.simulate(job).map_line == LINE
    assert read_bundle(packed(job, tmp_path / "a.zip"), str, 2**20).survey.map_line == LINE
    assert store(job, tmp_path / "run").job.survey.map_line == LINE
    write_job(job, tmp_path / "chosen", str(tmp_path / "run/inputs"))
    assert distwri.load_job(tmp_path / "chosen/job.toml").survey.map_line == LINE
    assert as_the_run_read_it(job, tmp_path / "run") is job
    for other in (plain, on_line(job, LINE._replace(easting=0))):
        assert as_the_run_read_it(other, tmp_path / "run").survey.map_line == LINE
    assert "begun on another line on the map" in warnings_in(caplog)[-1]


@pytest.mark.slow
def test_a_run_that_was_begun_without_it_goes_on(tmp_path):
    job = small_job()
    distwri.invert(replace(job, inversion=job.inversion.replace(iterations=1)), tmp_path / "run")
    run = distwri.invert(on_line(job), tmp_path / "run")
    assert (run.rows, run.job.survey.map_line) == (7, None)


@pytest.mark.slow
def test_exports_lie_on_it_with_the_coverage_and_without_the_air(tmp_path):
    job = on_line(small_job())
    survey = replace(job.survey, sources=np.add(job.survey.sources, [60, 0]))
    model = replace(job.model, surface=[(30, 0), (30, 325)])
    settings = job.inversion.replace(iterations=1)
    run = distwri.invert(distwri.Job(model, survey, inversion=settings), tmp_path / "run")
    for name in ("a.sgy", "a.vtk", "a.csv"):
        distwri.export(run.location, tmp_path / name)
    places = LINE.to_map(25.0 * np.arange(14))
    with segyio.open(tmp_path / "a.sgy") as file:
        found = [file.attributes(byte)[:] / 100 for byte in (181, 185)]
    np.testing.assert_allclose(found, places, rtol=0, atol=0.0051)
    table = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T.reshape(5, 9, 14)
    np.testing.assert_allclose(table[:3, 0], [*places, [-40] * 14], rtol=0, atol=1e-3)
    np.testing.assert_allclose(table[3:], [run.velocity[2:], run.coverage[2:]], rtol=1e-6)
    hidden = meshio.read(tmp_path / "a.vtk").point_data["vtkGhostType"].reshape(11, 14)
    np.testing.assert_array_equal(hidden[::-1], 2 * model.air)
    distwri.export(run.location, tmp_path / "start.csv", iteration=0)
    assert (tmp_path / "start.csv").read_text().startswith("easting,northing,elevation,velocity\n")
