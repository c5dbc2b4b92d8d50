from dataclasses import replace

import numpy as np

import distwri
from distwri.formats.bundle import identity
from distwri.formats.job_output import write_job
from tests.support import small_job


def test_a_written_job_is_the_same_job_wherever_its_text_is_put(tmp_path):
    job, values = small_job(), small_job().model.values
    model = replace(
        job.model,
        origin=(-1 / 3, 0),
        mask=values > 2005,
        density="gardner",
        quality=values / 30,
        surface=[(1 / 3, 0), (2, 325)],
        node_bounds=np.array([values - 100, values + 100]),
    )
    settings = distwri.Inversion(
        schedule=[distwri.Step(frequencies=[5], blur=[1e-5, 2])], scan=False
    )
    job = distwri.Job(model, job.survey, inversion=settings, source="unit", min_offset=20)
    distwri.save_survey(job.survey, survey := tmp_path / "survey.npz")
    text = write_job(job, tmp_path / "Zoë's 🌍", str(survey))
    (tmp_path / "pasted.toml").write_text(text, encoding="utf-8")
    assert identity(distwri.load_job(tmp_path / "pasted.toml")) == identity(job)
