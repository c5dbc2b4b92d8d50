import re
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.paper import cases
from tests.support import FIVE_POINT, relative_error, small_job


def test_the_data_fit_is_that_of_the_final_model_and_a_name_stays_text(tmp_path):
    job = small_job()
    run = distwri.invert(job, tmp_path / "<script>.zarr")
    page = distwri.write_report(run.location, tmp_path / "report").read_text(encoding="utf-8")
    predicted = distwri.simulate(replace(job, model=replace(job.model, values=run.velocity))).data
    assert (
        re.search(r"<td>7</td><td>.*?</td><td>(.*?)</td>", page)[1]
        == f"{relative_error(predicted[1], job.survey.data[1]):.2%}"
    )
    assert "<script>" not in page


def cube():
    geometry = distwri.Survey([5], [(20, 20, 20)], [(60, 60, 60)])
    job = distwri.Job(distwri.Model(np.full((5, 6, 7), 2000), 20), geometry, FIVE_POINT)
    settings = distwri.Inversion(method="reduced", iterations=0)
    return replace(job, survey=distwri.simulate(job), inversion=settings)


@pytest.mark.parametrize(
    ("job", "pictures"), [(cube, 4), (lambda: cases.resistivity().at(1, iterations=1), 3)]
)
def test_other_shapes_of_run(tmp_path, job, pictures):
    distwri.invert(job(), tmp_path / "run")
    distwri.write_report(tmp_path / "run", tmp_path / "report")
    assert len(list((tmp_path / "report").glob("*.png"))) == pictures
