"""A 3-D grid that is turned to its survey on the map."""

import re
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.formats.bundle import identity, read_bundle
from distwri.formats.job_output import write_job
from distwri.formats.picks import write_picks
from distwri.formats.survey_file import on_the_ground
from distwri.physics.surface import Surface
from tests.store.test_stored_records import packed, store

NORTH, EAST = 6_500_000.0, 430_000.0
ORIGIN = f"origin = [0, {NORTH}, {EAST}]"
# Rows of (z, y, x) from the first node, on a grid of 200 × 600 m.
SOURCES = np.array([(0.0, y, x) for y in (40, 160) for x in (50, 300, 550)])
RECEIVERS = np.array([(0.0, y, x) for y in (20, 100, 180) for x in range(20, 581, 80)])
GROUND = np.array([(10 + x / 20, y, x) for y in (0, 200) for x in (0, 600)])


def mapped(points, azimuth=30):
    z, y, x = points.T
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.c_[z, NORTH + x * cosine + y * sine, EAST + x * sine - y * cosine]


def write(folder, model, survey="", name="a.sgy", azimuth=30):
    records = distwri.Records(np.ones((len(SOURCES), len(RECEIVERS), 8)), 0.004)
    stations = mapped(SOURCES, azimuth), mapped(RECEIVERS, azimuth)
    distwri.save_survey(distwri.Survey([], *stations, records=records), folder / name)
    np.savetxt(folder / "ground.csv", mapped(GROUND), "%.17g", ",", header="z,y,x", comments="")
    (path := folder / "job.toml").write_text(
        f"[model]\nvelocity = 2000\nshape = [6, 11, 31]\nspacing = 20\n{model}\n"
        f"[survey]\nfile = '{folder / name}'\n{survey}\n"
    )
    return path


def from_first_node(job):
    return job.survey.receivers - job.model.grid.origin


@pytest.mark.parametrize("name", ["a.sgy", "a.npz"])
@pytest.mark.parametrize(
    ("keys", "azimuth"),
    [
        (f"azimuth = 30\n{ORIGIN}", 30),
        (f"azimuth = 'auto'\n{ORIGIN}", 250),
        ("azimuth = 'auto'", 30),
        ("azimuth = 'auto'", 135),
    ],
)
def test_stations_come_into_the_grids_frame(tmp_path, name, keys, azimuth):
    job = distwri.load_job(write(tmp_path, keys, name=name, azimuth=azimuth))
    assert job.survey.grid_frame == pytest.approx((azimuth, NORTH, EAST), abs=0.02, rel=0)
    np.testing.assert_allclose(from_first_node(job), RECEIVERS, atol=0.02)


@pytest.mark.parametrize("keys", [f"azimuth = 30\n{ORIGIN}", "azimuth = 'auto'"])
def test_the_surface_is_turned_too_and_carries_the_stations(tmp_path, keys):
    job = distwri.load_job(write(tmp_path, f"{keys}\nsurface = 'ground.csv'"))
    flat = distwri.Survey([1], SOURCES, RECEIVERS)
    expected = on_the_ground(flat, Surface(GROUND)).receivers
    np.testing.assert_allclose(from_first_node(job), expected, atol=0.02)


def test_files_get_positions_on_the_map_and_can_be_read_again(tmp_path):
    job = distwri.load_job(write(tmp_path, keys := f"azimuth = 30\n{ORIGIN}"))
    distwri.save_survey(job.survey, tmp_path / "b.npz")
    saved = distwri.load_survey(tmp_path / "b.npz")
    np.testing.assert_allclose(saved.receivers, mapped(RECEIVERS), atol=0.01, rtol=0)
    write_picks(job.survey, times := job.survey.offsets / 2000, tmp_path / "picks.csv")
    picked = distwri.load_job(write(tmp_path, keys, "picks = 'picks.csv'"))
    np.testing.assert_allclose(picked.survey.picks, times)


def test_a_geometry_table_is_on_the_map(tmp_path):
    rows = [
        f"R,{n},{x},{y}\n" for n, (_, y, x) in enumerate(mapped(np.add(RECEIVERS, [0, 5, 0])), 1)
    ]
    (tmp_path / "table.csv").write_text("kind,number,x,y\n" + "".join(rows))
    job = distwri.load_job(write(tmp_path, f"azimuth = 30\n{ORIGIN}", "geometry = 'table.csv'"))
    np.testing.assert_allclose(from_first_node(job), np.add(RECEIVERS, [0, 5, 0]), atol=1e-5)


def test_a_run_an_upload_and_a_written_job_remember_it(tmp_path):
    keys = f"azimuth = 30\n{ORIGIN}\nsurface = 'ground.csv'"
    job = distwri.load_job(write(tmp_path, keys))
    assert store(job, tmp_path / "run").job.survey.grid_frame == (30, NORTH, EAST)
    write_job(job, tmp_path / "chosen", str(tmp_path / "run/inputs"))
    assert identity(distwri.load_job(tmp_path / "chosen/job.toml")) == identity(job)
    assert identity(read_bundle(packed(job, tmp_path / "a.zip"), str, 2**20)) == identity(job)
    naming = packed(write(tmp_path, keys, "copy_records = false"), tmp_path / "b.zip")
    np.testing.assert_array_equal(
        read_bundle(naming, str, 2**20).survey.sources, job.survey.sources
    )


@pytest.mark.parametrize("keys", [ORIGIN, f"azimuth = 60\n{ORIGIN}"])
def test_the_advice_for_a_survey_that_lies_askew_works(tmp_path, keys):
    with pytest.raises(distwri.InputError, match="reach outside") as refusal:
        distwri.load_job(write(tmp_path, keys))
    advised = re.search(r"with (azimuth = \S+) and (origin = .*\]) under", str(refusal.value))
    job = distwri.load_job(write(tmp_path, "\n".join(advised.groups())))
    np.testing.assert_allclose(from_first_node(job), RECEIVERS, atol=0.02)


def test_what_cannot_be_turned_is_refused(tmp_path):
    path = write(tmp_path, "azimuth = 'auto'", "receiver = 'horizontal'")
    with pytest.raises(distwri.InputError, match='"horizontal" could point along'):
        distwri.load_job(path)
    path.write_text(path.read_text().replace("[6, 11, 31]", "[6, 31]"))
    with pytest.raises(distwri.InputError, match="takes `line`"):
        distwri.load_job(path)
    with pytest.raises(distwri.InputError, match="three finite numbers"):
        replace(distwri.Survey([1], SOURCES, RECEIVERS), grid_frame=(30, np.nan, 0))
