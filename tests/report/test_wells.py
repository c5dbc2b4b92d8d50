from dataclasses import replace
from html import escape

import numpy as np
import pytest

import distwri
from distwri.appraisal.ties import ties_of
from distwri.report.page import Picture
from distwri.report.run_figures import given_figure, model_figure
from distwri.report.wells import log_figure, with_wells
from tests.appraisal.test_well_verdict import candidate_of
from tests.logged_line import TRUTH, logged_job, well_in

NAME = r"<b>$\nosuch{$ & _1"


def test_a_log_is_drawn_with_its_gap_and_a_name_is_no_formula():
    well = well_in(TRUTH, name=NAME)
    kept = abs(well.positions[:, 0] - 340) > 90
    well = replace(well, positions=well.positions[kept], velocity=well.velocity[kept])
    (tie,) = ties_of(candidate_of(logged_job({"method": "reduced"}, blind_wells=[well])))
    figure = log_figure(tie)
    assert Picture.of("log", figure).png and figure.get_suptitle() == f"{NAME} (blind)"
    lines = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    assert lines.keys() == {"log", "log, averaged", "start", "result"}
    assert all(np.isnan(values).sum() == 1 for values in lines.values())


@pytest.mark.slow
def test_the_report_shows_the_wells_and_the_given_anisotropy(tmp_path):
    wells = {"wells": [well_in(TRUTH, 8, NAME)], "blind_wells": [well_in(TRUTH, 22, "B")]}
    job = logged_job({"method": "reduced", "iterations": 1}, epsilon=0.02, **wells)
    run = distwri.invert(job, tmp_path / "run")
    page = distwri.write_report(run.location, tmp_path / "report").read_text(encoding="utf-8")
    assert f"<td>{escape(NAME)}</td>" in page and "<td>B (blind)</td>" in page and "<b>" not in page
    assert all(f'alt="{name}"' in page for name in ("well-1", "well-2", "epsilon"))
    marked = with_wells(model_figure(run, 0), job.model).axes[0]
    assert [(line.get_xdata()[0], line.get_ls()) for line in marked.lines] == [
        (320, "-"),
        (880, "--"),
    ]
    assert given_figure(run, "delta", np.zeros(TRUTH.shape)).axes[0].images[0].get_clim() == (
        0,
        0.05,
    )
