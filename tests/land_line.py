"""A small hammer line over soil on rock, as time records, for the elastic tests to share."""

from dataclasses import replace
from functools import cache

import numpy as np

import distwri

QUALITY = 25.0
DEPTHS, PLACES = np.mgrid[0:13, -4:53].astype(float)
_LENS = np.exp(-(((PLACES - 26) / 5) ** 2) - ((DEPTHS - 3) / 1.5) ** 2)
SHEAR = np.where(DEPTHS < 6, 160 + 8 * DEPTHS - 40 * _LENS, 330.0)
PRESSURE = np.where(DEPTHS < 6, 2.2 * SHEAR, 1200.0)
JUDGED = (DEPTHS < 8) & (abs(PLACES - 24) < 20)


@cache
def records(receiver="vertical"):
    times = 0.002 * np.arange(50)
    pulse = (np.pi * 22 * (times - 0.045)) ** 2
    survey = distwri.Survey(
        [],
        [[0.0, x] for x in np.linspace(-3, 51, 7)],
        [[0.0, x] for x in np.linspace(1, 47, 24)],
        records=distwri.Records(np.zeros((7, 24, 300)), 0.002, delay=-0.04),
        wavelet_samples=(1 - 2 * pulse) * np.exp(-pulse),
        wavelet_interval=0.002,
        receiver=receiver,
    )
    model = distwri.Model(PRESSURE, 1.0, (0, -4), shear=SHEAR, quality=QUALITY)
    physics = distwri.Physics(equation="elastic", points_per_wavelength=7)
    made = distwri.simulate(distwri.Job(model, survey, physics), workers=0).records
    clean = np.array([made.gather(shot) for shot in range(7)])
    clean /= np.sqrt(survey.offsets.clip(0.5))[..., None]  # as from a point source
    noise = np.random.default_rng(0).standard_normal(clean.shape)
    noisy = clean + 1e-3 * abs(clean).max(axis=2, keepdims=True) * noise
    unknown = {"wavelet_samples": None, "wavelet_interval": None}
    return replace(survey, records=replace(made, traces=noisy), **unknown)


def line_job(receiver="vertical", **inversion):
    """With bounds alone."""
    model = distwri.Model(np.full(SHEAR.shape, 630.0), 1.0, (0, -4), bounds=(200, 2000))
    physics = distwri.Physics(equation="elastic")
    return distwri.Job(model, records(receiver), physics, distwri.Inversion(**inversion))


def shear_error(run):
    return np.sqrt(np.mean(np.log(run.shear_velocity / SHEAR)[JUDGED] ** 2))
