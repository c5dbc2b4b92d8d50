"""Jobs on imperfect data that several tests share."""

from functools import cache

import numpy as np

import distwri
from tests.trial import marine_trial


def trial_job(traces=None, start=None, **inversion):
    """The small marine trial, as a user would have it: time records and no frequencies."""
    trial = marine_trial()
    model = distwri.Model(
        trial.start if start is None else start,
        trial.spacing,
        bounds=trial.bounds,
        fixed_above=trial.fixed_above,
        density="gardner",
    )
    records = distwri.Records(trial.spoiled if traces is None else traces, trial.sample_interval)
    survey = distwri.Survey([], trial.sources, trial.receivers, records=records)
    physics = distwri.Physics(free_surface=True)
    return distwri.Job(model, survey, physics, distwri.Inversion(**inversion))


@cache
def lens_case():
    """A start that lacks a slow lens, the truth, and clean spectra of 11 × 31 traces."""
    z, x = np.mgrid[0:501:25, 0:1501:25].astype(float)
    start = 1800 + 0.9 * z
    truth = start - 250 * np.exp(-(((z - 200) / 80) ** 2) - ((x - 750) / 200) ** 2)
    line = np.array([(50.0, place) for place in range(0, 1501, 50)])
    geometry = distwri.Survey([5, 7], line[::3], line)
    return start, truth, distwri.simulate(distwri.Job(distwri.Model(truth, 25), geometry))


def lens_job(data=None, source=None, **inversion):
    start, _, survey = lens_case()
    survey = distwri.Survey(
        survey.frequencies, survey.sources, survey.receivers, survey.data if data is None else data
    )
    return distwri.Job(
        distwri.Model(start, 25, bounds=(1300, 3500)),
        survey,
        inversion=distwri.Inversion(**{"iterations": 8} | inversion),
        **({"source": source} if source else {}),
    )


def lens_error(run):
    start, truth, _ = lens_case()
    return np.linalg.norm(run.velocity - truth) / np.linalg.norm(start - truth)


def reasons_of(run):
    return " ".join(run.verdict["reasons"])
