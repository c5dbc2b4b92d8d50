"""Two wells with a small change between them, for time-lapse runs of a second or so."""

from dataclasses import replace
from functools import cache

import numpy as np

import distwri

SPACING = 20.0
Z, X = SPACING * np.indices((17, 17))
START = 2000 + 0.5 * Z
TRUTH = START + 80 * np.exp(-((Z - 100) ** 2 + (X - 200) ** 2) / 60**2)
CHANGE = -60 * np.exp(-((Z - 200) ** 2 + (X - 140) ** 2) / 45**2)
CORE, OUTSIDE = CHANGE < -30, CHANGE > -3


def shot(velocity, seed, shots=8, receivers=12, noise=0.01, **model_keys):
    """From both sides, and in other places for each seed."""
    random = np.random.default_rng(seed)
    depths = [np.linspace(20, 300, n) + random.uniform(-10, 10, n) for n in (shots, receivers)]
    sources, stations = ([(z, (10, 310)[n % 2]) for n, z in enumerate(own)] for own in depths)
    geometry = distwri.Survey([12.0, 18.0], sources, stations)
    model = distwri.Model(velocity, SPACING, **model_keys)
    survey = distwri.simulate(distwri.Job(model, geometry, min_offset=100))
    errors = random.standard_normal((*survey.shape, 2)) @ [1, 1j]
    return replace(survey, data=survey.data * (1 + noise * errors))


@cache
def lapse_job(method="reduced", iterations=2):
    """The first monitor has the change and fewer stations, and the second has no change."""
    monitors = [shot(TRUTH + CHANGE, 1, 7, 10), shot(TRUTH, 2)]
    settings = distwri.Inversion(method=method, iterations=iterations)
    model = distwri.Model(START, SPACING, bounds=(1500, 3000), fixed_above=30.0)
    return distwri.Job(model, shot(TRUTH, 0), inversion=settings, monitors=monitors)
