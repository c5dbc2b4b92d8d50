"""A built-in case on which the reduced method skips a cycle and the penalty method does not."""

import logging
from contextlib import closing
from pathlib import Path

import numpy as np

from distwri.api.invert import invert_on
from distwri.arrays import Reals
from distwri.cluster.dask_pool import open_pool
from distwri.formats.files import replacing, require_writable
from distwri.formats.job_file import load_job
from distwri.formats.survey_output import save_survey
from distwri.inversion.coordinator import Observer
from distwri.inversion.simulate import simulate
from distwri.job.job import Job
from distwri.job.model import Model
from distwri.job.settings import Physics
from distwri.job.survey import Survey
from distwri.report.pictures import compare_models

log = logging.getLogger(__name__)

_SPACING = 50.0  # m
_JOB = """\
[model]
file = "start.npy"
spacing = {spacing}
bounds = [1500.0, 5000.0]

[survey]
file = "survey.npz"

[physics]
scheme = "five-point"

[inversion]
method = "{method}"
penalty = 0.01
iterations = 60
smoothing = 2.0
"""


def run_demo(folder: Path, workers: int, observer: Observer | None = None) -> Path:
    """Write the case into a folder, run both methods, and return the picture's path."""
    picture = folder / "demo.png"
    require_writable(picture, overwrite=True)
    with closing(open_pool(workers)) as pool:
        jobs = {method: load_job(path) for method, path in _write_case(folder).items()}
        results = {"start": jobs["penalty"].model.values}
        for method, job in jobs.items():
            log.info("the %s method", method)
            run = invert_on(pool, job, folder / f"{method}.zarr", observer)
            results[f"{method} method"] = run.velocity

    truth = anticline(_SPACING)
    panels = {"truth": truth}
    for name, velocity in results.items():
        title = f"{name}: error {np.linalg.norm(velocity - truth) / np.linalg.norm(truth):.1%}"
        log.info("%s", title)
        panels[title] = velocity
    with replacing(picture) as scratch:
        compare_models(panels, jobs["penalty"].model.grid).savefig(scratch)
    return picture


def anticline(spacing: float) -> Reals:
    """Folded layers, one of them slow, 2 km deep and 8 km wide; in m/s."""
    z, x = np.mgrid[0:2001:spacing, 0:8001:spacing]
    fold = 220 * np.exp(-(((x - 4200) / 1300) ** 2)) * np.minimum(z / 800, 1) - 0.02 * (x - 4000)
    jumps = {350: 250, 700: -300, 950: 450, 1400: 300}  # m/s, by depth
    layers = (jump * (1 + np.tanh((z + fold - top) / 40)) / 2 for top, jump in jumps.items())
    return 2000 + 0.6 * z + sum(layers)


def _write_case(folder: Path) -> dict[str, Path]:
    """Write the files that are missing; those that a user has edited stay."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "survey.npz").exists():
        log.info("simulating the data (a first run also compiles the solver)")
        stations = np.array([(50.0, x) for x in range(100, 8000, 100)])
        geometry = Survey(np.array([3.0]), stations[1::2], stations[::2])
        finer = Model(anticline(_SPACING / 2), _SPACING / 2)
        survey = simulate(Job(finer, geometry, Physics(scheme="five-point")))
        save_survey(survey, folder / "survey.npz")
    if not (folder / "start.npy").exists():
        depths = _SPACING * np.indices(anticline(_SPACING).shape)[0]
        with replacing(folder / "start.npy") as scratch:
            np.save(scratch, 2000 + 1.4 * depths)
    paths = {method: folder / f"{method}.toml" for method in ("reduced", "penalty")}
    for method, path in paths.items():
        if not path.exists():
            path.write_text(_JOB.format(spacing=_SPACING, method=method))
    return paths
