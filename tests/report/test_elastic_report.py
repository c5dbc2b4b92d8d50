import numpy as np
import pytest

import distwri
from distwri.records.phase_shift import dispersion_image
from distwri.report.review import Review
from distwri.report.run_figures import change_figure, model_figure
from distwri.report.site import sections_figure
from distwri.report.waveforms import waveforms_of
from tests.small_site import DEPTHS, PHYSICS, SHEAR, ground, recorded, site_job


def test_a_dispersion_image_peaks_at_each_frequencys_speed():
    offsets, times = np.arange(5, 50.0), np.arange(0, 1, 0.002)
    pairs = {10.0: 300, 25.0: 180}
    traces = sum(np.cos(2 * np.pi * f * (times - offsets[:, None] / c)) for f, c in pairs.items())
    speeds = np.arange(100, 500.0)
    image = dispersion_image(traces / offsets[:, None], times, offsets, np.array([*pairs]), speeds)
    assert speeds[image.argmax(axis=0)].tolist() == [300, 180]
    np.testing.assert_allclose(image.max(axis=0), 1)


def test_the_sections_fade_where_either_speed_is_undecided():
    covered = {"shear": 1.0 * (DEPTHS < 10), "velocity": 1.0 * (DEPTHS < 5)}
    figure = sections_figure(site_job(), {"velocity": 3**0.5 * SHEAR, "shear": SHEAR}, covered)
    vs, vp, ratio = (axes.images[0] for axes in figure.axes[:3])
    np.testing.assert_array_equal(vs.get_array(), SHEAR)
    np.testing.assert_allclose(ratio.get_array(), 0.25)
    assert [(each.get_alpha()[:, 0] > 0.2).sum() for each in (vs, vp, ratio)] == [10, 5, 5]


def test_a_runs_pictures_show_vs_first(tmp_path):
    run = distwri.invert(site_job(), tmp_path)
    np.testing.assert_array_equal(
        model_figure(run, 1).axes[0].images[0].get_array(), run.shear_velocity
    )
    assert change_figure(run).axes[1].get_ylabel() == "shear velocity (m/s)"


def test_a_run_on_picks_alone_shows_vp_and_disowns_its_vs(tmp_path):
    survey = recorded()
    picks = distwri.Survey([], survey.sources, survey.receivers, picks=survey.offsets / 450)
    run = distwri.invert(distwri.Job(ground(), picks, PHYSICS), tmp_path)
    assert change_figure(run).axes[1].get_ylabel() == "velocity (m/s)"
    assert "Picks say nothing of Vs, which is only the start's." in run.verdict["reasons"]


@pytest.mark.slow
@pytest.mark.parametrize(("receiver", "wave"), [("vertical", "Rayleigh"), ("crossline", "Love")])
def test_the_page_of_a_line_whose_result_is_right(tmp_path, receiver, wave):
    job = site_job(survey=recorded(receiver, in_time=True), first_arrivals=False)
    run = distwri.invert(job, tmp_path / "run")
    page = distwri.write_report(run.location, tmp_path).read_text(encoding="utf-8")
    pictures = {path.stem for path in tmp_path.glob("*.png")}
    assert pictures >= {"sections", "average", "shots", "traces", "dispersion", "wavelet"}
    assert f"{wave} modes" in page and "No Vs30 is given" in page and "left out:" not in page

    waves = waveforms_of(Review(run, run.job))
    missed, whole = (np.nansum(e**2) for e in (waves.result - waves.recorded, waves.recorded))
    assert missed < 0.02 * whole
