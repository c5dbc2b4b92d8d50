"""A short line over rock that is 5% faster than its start, with wells."""

from dataclasses import replace
from functools import cache

import numpy as np

import distwri

DEPTHS, PLACES = np.mgrid[0:601:40, 0:1201:40].astype(float)
WATER = DEPTHS < 60
START = np.where(WATER, 1500, 1700 + DEPTHS)
TRUTH = np.where(WATER, 1500, 1.05 * START)


def well_in(velocities, column=15, name="well"):
    """Straight down a column of a model whose cells are 40 m."""
    nodes = 40.0 * np.arange(len(velocities))
    depths = np.arange(80, nodes[-1] + 1, 5.0)
    positions = np.column_stack([depths, np.full(len(depths), 40.0 * column)])
    return distwri.Well(positions, np.interp(depths, nodes, velocities[:, column]), name)


@cache
def _recorded():
    line = [(20, place) for place in range(0, 1201, 60)]
    survey = distwri.Survey([4, 6], line[1::4], line)
    return distwri.simulate(distwri.Job(distwri.Model(TRUTH, 40), survey))


def logged_job(settings=None, **keys):
    model = distwri.Model(START, 40, fixed_above=60, bounds=(1400, 3500))
    inversion = distwri.Inversion(**{"iterations": 4} | (settings or {}))
    return distwri.Job(replace(model, **keys), _recorded(), inversion=inversion)
