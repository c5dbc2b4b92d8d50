"""A small towed line with navigated positions, long enough for apertures."""

from dataclasses import replace
from functools import cache

import numpy as np

import distwri

SPACING, CHANNELS = 25.0, 12
JOB_FILE = """
[model]
file = "start.npy"
spacing = 25.0
bounds = [1400.0, 2400.0]

[survey]
file = "records.sgy"
frequencies = [7.0, 9.0]
source = "estimate"

[inversion]
method = "penalty"
penalty = 0.1
damping = 4.0
iterations = {iterations}
"""


def models(columns):
    z, x = np.indices((13, columns))
    start = 1600.0 + 25 * z
    return start, start + 80 * np.sin(x / 5) * np.sin(z / 3)


def geometry(shots, scatter=2.0, frequencies=(7.0,), depth=30.0, **more):
    """A shot every 25 m, whose channels are 25 m apart."""
    random, places = np.random.default_rng(0), 400 + SPACING * np.arange(shots)
    along = places[:, None] - 75 - SPACING * np.arange(CHANNELS)
    receivers = np.stack([np.full(along.shape, depth), along], axis=-1)
    receivers += scatter * random.uniform(-1, 1, receivers.shape) * [depth > 0, 1]
    sources = np.column_stack([np.full(shots, depth), places])
    return distwri.Survey(list(frequencies), sources, receivers, **more)


@cache
def towed_job(shots=20, scatter=2.0, kind="plain", **settings):
    """`kind` is "plain", "marine", "coarse", "shale", "hills" or "elastic"."""
    columns, keys, physics, more = shots + 20, {}, {}, {}
    start, truth = models(columns)
    if kind in ("marine", "coarse"):
        keys = {"density": "gardner", "quality": 8.0}
        physics = {"free_surface": True, "points_per_wavelength": 6.0 * (kind == "coarse")}
    if kind == "shale":
        keys = {"quality": 8.0, "epsilon": (truth - 1400) / 3000, "delta": 0.04, "tilt": truth / 90}
    if kind in ("hills", "elastic"):
        places = SPACING * np.arange(columns)
        keys = {"surface": np.column_stack([10 + 8 * np.sin(places / 200), places]), "quality": 6.0}
    if kind == "elastic":
        physics, more = {"equation": "elastic"}, {"receiver": "vertical", "frequencies": (4.0,)}
    model = distwri.Model(truth, SPACING, **keys)
    job = distwri.Job(model, geometry(shots, scatter, **more), distwri.Physics(**physics))
    survey = distwri.simulate(job)
    survey.data[0, ::3, 2] = np.nan
    weights = np.random.default_rng(1).uniform(0.5, 2, survey.shape[1:])
    return replace(
        job,
        model=replace(model, values=start),
        survey=replace(survey, weights=weights),
        inversion=distwri.Inversion(**{"method": "penalty", "penalty": 0.1} | settings),
    )


def write_towed_job(folder, iterations, shots=200):
    """With time records of the direct wave alone, which is somewhat slower than the start."""
    survey, times = geometry(shots, frequencies=[7.0]), 0.008 * np.arange(120)
    offsets = survey.offsets[..., None]
    phase = (
        8
        * np.pi
        * (times - 0.25 - offsets / (1600 + 40 * np.sin(survey.sources[:, 1:, None] / 300)))
    ) ** 2
    traces = (1 - 2 * phase) * np.exp(-phase) / np.sqrt(offsets)
    traces += 0.01 * traces.std() * np.random.default_rng(0).standard_normal(traces.shape)
    recorded = replace(survey, frequencies=np.empty(0), records=distwri.Records(traces, 0.008))
    distwri.save_survey(recorded, folder / "records.sgy")
    np.save(folder / "start.npy", models(shots + 20)[0])
    (folder / "job.toml").write_text(JOB_FILE.format(iterations=iterations))
    return folder / "job.toml"
