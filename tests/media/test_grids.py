from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.automatic.outline import outlined
from distwri.inversion.dataset import Dataset
from tests.physics.test_compact import exact_field
from tests.support import relative_error


def line_survey(frequencies, **physics):
    model = distwri.Model(np.full((41, 121), 1600.0), 10, bounds=(1500, 3000))
    line = np.array([(13.0, x) for x in np.linspace(0, 1200, 31)])
    survey = distwri.Survey(frequencies, line[:1], line[1:], np.ones((len(frequencies), 1, 30)))
    return distwri.Job(model, survey, distwri.Physics(**physics))


def grids_of(job):
    dataset = outlined(Dataset(job)).dataset
    points = dataset.job.physics.points_per_wavelength
    return [dataset.medium.grid_at(frequency, points) for frequency in job.survey.frequencies]


def test_each_frequency_gets_a_grid_that_suits_it():
    job = line_survey([1, 7.5, 19, 32, 60])
    spacings = [grid.spacing[0] for grid in grids_of(job)]
    assert spacings == pytest.approx([25, 25, 16, 10, 16 / 3])  # five points a wavelength
    job = line_survey([1, 7.5, 19, 32, 60], local_stencil=False)
    spacings = [grid.spacing[0] for grid in grids_of(job)]
    assert spacings == pytest.approx([25, 25, 10, 6.25, 5])
    assert grids_of(job)[2] is job.model.grid
    data = outlined(Dataset(job)).dataset.in_full().observed().data
    assert np.isnan(data).sum(axis=(1, 2)).tolist() == [5, 1, 1, 1, 1]


def test_named_methods_and_zero_keep_the_models_grid():
    named = replace(line_survey([3]), inversion=distwri.Inversion(method="penalty"))
    for job in (named, line_survey([3], points_per_wavelength=0)):
        assert grids_of(job) == [job.model.grid]


@pytest.mark.parametrize("hertz", [7.5, 40])
def test_a_coarser_or_finer_grid_gives_the_exact_field(hertz):
    job = line_survey([hertz], points_per_wavelength=8)
    survey = job.survey
    exact = exact_field(survey.sources, survey.receivers, 2 * np.pi * hertz / 1600)
    assert relative_error(distwri.simulate(job).data[0, :, 2:], exact[:, 2:]) < 0.025


@pytest.mark.parametrize(
    ("physics", "message"),
    [({"points_per_wavelength": 3}, "4 or more"), ({"scheme": "five-point"}, "needs the compact")],
)
def test_refusals(physics, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.simulate(line_survey([3], **{"points_per_wavelength": 8} | physics))
