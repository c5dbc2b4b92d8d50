"""Spectra, each with a start that skips cycles. All the data comes from a grid twice as fine.

The automatic method's defaults were chosen on `MARMOUSI` and `FOR_TUNING`. The models of
`SET_ASIDE` had no part in that.
"""

from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
import segyio
from scipy.ndimage import zoom

import distwri

SOURCES, RECEIVERS = 32, 96


@dataclass(frozen=True)
class Earth:
    """A model on the fine grid, and how it is surveyed."""

    velocity: np.ndarray
    spacing: tuple[float, float]
    frequencies: tuple[float, ...]
    water_rows: int = 0  # of the job's grid; they are known
    crosshole: bool = False

    def survey(self):
        (down, across), (rows, columns) = self.spacing, self.velocity.shape
        if self.crosshole:
            depths = partial(np.linspace, 4 * down, (rows - 6) * down)
            sources = [(z, 4 * across) for z in depths(SOURCES)]
            receivers = [(z, (columns - 6) * across) for z in depths(RECEIVERS)]
        else:
            places = partial(np.linspace, 2 * across, (columns - 4) * across)
            sources, receivers = ([(2 * down, x) for x in places(n)] for n in (SOURCES, RECEIVERS))
        empty = distwri.Survey(self.frequencies, sources, receivers)
        return distwri.simulate(distwri.Job(distwri.Model(self.velocity, self.spacing), empty))


def trial_truth(data, name):
    """These are stored on a job's grid, so the fine one is interpolated."""
    truth = np.load(data / "trials" / name / "truth.npz")["velocity"].astype(float)
    return zoom(truth, 2 - 1 / np.array(truth.shape), order=1)


def overthrust(data):
    velocity = np.loadtxt(data / "models/overthrust_25.dat", delimiter=",")[::2, ::2]
    return Earth(velocity, (50, 50), (2.5, 3, 3.5, 4))


def shelf(data):
    with h5py.File(data / "models/overthrust_model.h5") as file:
        return Earth(1000 / np.sqrt(file["m"][:]), (25, 25), (3, 3.7, 4.5, 5.5), water_rows=10)


def salt(data):
    velocity = np.loadtxt(data / "models/SEGmodel2Dsalt.dat")
    return Earth(velocity, (4200 / 128, 13500 / 256), (1.5, 2, 2.5, 3))


def gas(data):
    return Earth(trial_truth(data, "nodes")[:120], (25, 25), (2.5, 3.2, 4, 5), water_rows=11)


def crosshole(data):
    with segyio.open(data / "models/xhlayr.vp", ignore_geometry=True) as file:
        velocity = file.trace.raw[:].T.astype(float)
    return Earth(velocity, (1, 1), (100, 125, 160, 200), crosshole=True)


def seam(data):
    velocity = trial_truth(data, "salt")[:100, 100:500]
    return Earth(velocity, (50, 50), (1.5, 1.9, 2.4, 3), water_rows=5)


def foothills(data):
    """From below the lowest ground."""
    return Earth(trial_truth(data, "land")[56:], (25, 25), (7, 8.5, 10, 12))


def case(earth_of, top, bottom, data, tilt=0.0):
    """A start that is linear in depth, and `tilt` times faster on the right than in the middle."""
    earth = earth_of(data)
    truth, known = earth.velocity[::2, ::2], earth.water_rows
    start = truth.copy()
    start[known:] = np.outer(
        np.linspace(top, bottom, len(truth) - known), 1 + tilt * np.linspace(-1, 1, truth.shape[1])
    )
    bounds = 0.95 * min(truth.min(), start.min()), 1.1 * max(truth.max(), start.max())
    free = np.indices(truth.shape)[0] >= known
    model = distwri.Model(start, np.multiply(earth.spacing, 2), bounds=bounds, mask=free)
    return distwri.Job(model, earth.survey()), truth


def marmousi(top, bottom, data, lowest=3.0):
    fine = np.fromfile(data / "models/marmousi_II_marine.vp", "<f4").reshape(500, 174).T
    truth = fine[::2, ::2].astype(float)
    start = np.full(truth.shape, 1500.0)
    start[11:] = np.linspace(top, bottom, len(truth) - 11)[:, None]
    survey = distwri.load_survey(data / "surveys/marmousi2.npz")
    survey = survey.at_frequencies(survey.frequencies[survey.frequencies >= lowest])
    model = distwri.Model(start, 40, bounds=(1450, 4800), fixed_above=420)
    return distwri.Job(model, survey), truth


# Each takes the data's folder, and returns the job and its truth.
MARMOUSI = {
    "marmousi-linear": partial(marmousi, 1500, 4000),
    "marmousi-uniform": partial(marmousi, 2500, 2500),
    "marmousi-from-5-hz": partial(marmousi, 1500, 4000, lowest=5.0),
}
FOR_TUNING = {
    "overthrust-fast": partial(case, overthrust, 3900, 6900),
    "overthrust-uniform": partial(case, overthrust, 3500, 3500),
    "shelf-slow": partial(case, shelf, 1900, 3500),
    "shelf-tilted": partial(case, shelf, 2600, 4400, tilt=-0.25),
    "salt-linear": partial(case, salt, 1500, 3500),
    "gas-uniform": partial(case, gas, 2500, 2500),
    "gas-tilted": partial(case, gas, 1900, 3900, tilt=0.25),
    "crosshole-slow": partial(case, crosshole, 2300, 2700),
}
SET_ASIDE = {
    "seam-slow": partial(case, seam, 1500, 3000),
    "seam-tilted": partial(case, seam, 1900, 4000, tilt=0.2),
    "foothills-uniform": partial(case, foothills, 3600, 3600),
    "foothills-fast": partial(case, foothills, 5000, 6200),
}
