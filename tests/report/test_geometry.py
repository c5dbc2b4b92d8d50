from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.report.geometry import geometry_figure
from distwri.report.run_figures import change_figure, model_figure
from tests.support import command, write_small_job


def hill(axes):
    """Its air is far slower than its ground, and its last receiver is in the air."""
    shape = (9, *[5] * (axes - 2), 12)
    ground = [(z, *[y] * (axes - 2), x) for z, x in [(25, 0), (5, 110)] for y in (0, 40)]
    model = distwri.Model(np.full(shape, 2000), 10, surface=ground, fixed_above=35)
    model = replace(model, values=np.where(model.air, 340, 2000 + np.indices(shape)[0]))
    points = np.array([(z, *[20] * (axes - 2), x) for z, x in [(60, 10), (50, 90), (0, 20)]])
    return model, distwri.Survey([20], points[:1], points[1:])


def marked(axes):
    return {each.get_label(): each.get_offsets().tolist() for each in axes.collections}


@pytest.mark.parametrize("axes", [2, 3])
def test_stations_surface_air_and_fixed_nodes_are_drawn(axes):
    model, survey = hill(axes)
    figure = geometry_figure(model, survey, distwri.Physics())
    section = figure.axes[0]
    assert marked(section)["sources"] == [[10, 60]]
    assert marked(section)["outside the model or in the air"] == [[20, 0]]
    np.testing.assert_array_equal(section.images[0].get_array().mask, hill(2)[0].air)
    assert section.images[0].get_clim() == (2001, 2008)
    assert {"fixed nodes", "free surface"} < {text.get_text() for text in figure.legends[0].texts}
    if axes == 3:
        assert marked(figure.axes[1])["receivers"] == [[20, 20], [90, 20]]


def test_a_line_and_a_station_beyond_it():
    model, survey = distwri.Model(np.full(9, 2000), 10), distwri.Survey([20], [[10]], [[500]])
    axes = geometry_figure(model, survey, distwri.Physics()).axes[0]
    assert marked(axes)["outside the model or in the air"][0][1] == 500
    assert axes.get_ylim()[0] > 500


def test_the_picture_comes_before_the_refusal(tmp_path):
    job = write_small_job(tmp_path, "[survey]", "origin = [0, 6.2e6]\n[survey]")
    result = command("check", job, "--workers", 0, "--plot", tmp_path / "a.png")
    assert result.returncode == 2
    assert "job.toml: the sources" in result.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(distwri.InputError, match=r"written as \.png"):
        distwri.check(job, plot=job)


@pytest.mark.parametrize("axes", [2, 3])
def test_air_is_blank_in_the_pictures_of_a_run(tmp_path, axes):
    model, survey = hill(axes)
    survey = distwri.Survey(
        [20], survey.sources, survey.receivers[:1], np.ones((1, 1, 1)), receiver="vertical"
    )
    settings = distwri.Inversion(method="reduced", iterations=0)
    job = distwri.Job(model, survey, distwri.Physics(absorbing_cells=2), settings)
    run = distwri.invert(job, tmp_path / "run")
    for figure in (change_figure(run), model_figure(run, 0)):
        section = figure.axes[0]
        np.testing.assert_array_equal(section.images[0].get_array().mask, hill(2)[0].air)
        np.testing.assert_allclose(section.lines[0].get_ydata()[[0, -1]], [25, 5])
    np.testing.assert_allclose(section.images[0].get_clim(), (2001, 2008))
    if axes == 2:
        summary = str(distwri.check(job))
        assert "explosions into vertical geophones" in summary
        assert f"{model.air.sum()} nodes are air" in summary
