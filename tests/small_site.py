"""A short hammer line on ground that stiffens with depth, for elastic runs of a second or so."""

from dataclasses import replace
from functools import cache

import numpy as np

import distwri

DEPTHS = np.arange(17.0)[:, None] * np.ones(37)
SHEAR, PRESSURE = 150 + 12 * DEPTHS, 400 + 40 * DEPTHS
FREQUENCIES = [16.0, 24.0]
PHYSICS = distwri.Physics(equation="elastic", points_per_wavelength=6)


def ground(shear=SHEAR, pressure=PRESSURE, **keys):
    return distwri.Model(pressure, 1.0, bounds=(200, 2000), shear=shear, quality=30.0, **keys)


@cache
def recorded(receiver="vertical", in_time=False):
    """With 5% of noise."""
    shots, spread = [(0, x) for x in (2, 13, 24, 34)], [(0, x) for x in np.arange(3.5, 33, 1.5)]
    survey = distwri.Survey(FREQUENCIES, shots, spread, receiver=receiver)
    if in_time:
        squares = (np.pi * 14 * (0.004 * np.arange(50) - 0.08)) ** 2
        blank = distwri.Records(np.zeros((4, 20, 120)), 0.004)
        ricker = (1 - 2 * squares) * np.exp(-squares)
        timed = {"wavelet_samples": ricker, "wavelet_interval": 0.004, "records": blank}
        survey = distwri.Survey([], shots, spread, receiver=receiver, **timed)
    survey = distwri.simulate(distwri.Job(ground(), survey, PHYSICS), workers=0)
    random = np.random.default_rng(0)
    if not in_time:
        noise = random.standard_normal((*survey.shape, 2)) @ [1, 1j] / np.sqrt(2)
        return replace(survey, data=survey.data * (1 + 0.05 * noise))
    traces = np.array([survey.records.gather(shot) for shot in range(4)])
    traces += 0.05 * traces.std(axis=2, keepdims=True) * random.standard_normal(traces.shape)
    records = distwri.Records(traces, 0.004)
    return distwri.Survey([], shots, spread, receiver=receiver, records=records)


def site_job(model=None, survey=None, iterations=1, **keys):
    """One short stage, from the truth unless another model is given."""
    survey = survey or recorded()
    damping = None if survey.records is None else 3.0
    step = distwri.Step(
        frequencies=FREQUENCIES, iterations=iterations, blur=(2, 6), damping=damping
    )
    settings = distwri.Inversion(schedule=[step], held_out=0.2, scan=False, **keys)
    return distwri.Job(model or ground(), survey, PHYSICS, settings, source="estimate")
