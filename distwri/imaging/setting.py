"""The data and the models of a migration, in its own band and on its own grid."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.imaging.reflections import POINTS
from distwri.inversion.dataset import Dataset
from distwri.job.job import Job
from distwri.job.model import MOST_NODES, PROPERTIES, Model
from distwri.media.waves import waves_of
from distwri.physics.grid import Grid
from distwri.physics.resampling import resampling, respaced

log = logging.getLogger(__name__)


def require_records(job: Job) -> None:
    if job.survey.records is None:
        raise InputError(
            "migration needs time records, and this job has only spectra or picks. For a run that "
            "kept none, migrate a job whose model's `file` is that run"
        )
    if job.model.values.ndim == 1:
        raise InputError("migration needs a 2-D or 3-D model")


def for_imaging(
    dataset: Dataset,
    models: Sequence[Reals],
    band: Sequence[float] | None = None,
    spacing: float | None = None,
) -> tuple[Dataset, list[Reals]]:
    """A `band` that the grid cannot carry gets a finer one. The models are flat."""
    job, waves = dataset.job, waves_of(dataset.medium, "migration")
    settings = job.inversion.replace(schedule=None, stages=None)
    local = True if waves.scheme == "compact" else job.physics.local_stencil
    job = replace(job, inversion=settings, physics=job.physics.replace(local_stencil=local))
    if band is not None:
        job = replace(job, band=band)
        needed = waves.slowest_speed / (POINTS * band[1])
        spacing = needed if spacing is None and needed < max(waves.grid.spacing) else spacing
    if spacing is None:
        return dataset.revised(job), list(models)
    finer = dataset.revised(replace(job, model=_on(job.model, _finer(waves.grid, spacing))))
    log.info("the image has %s nodes", " × ".join(map(str, finer.medium.grid.shape)))
    onto, size = resampling(waves.grid, finer.medium.grid), waves.grid.size
    return finer, [(onto @ each.reshape(-1, size).T).T.ravel() for each in models]


def _finer(grid: Grid, spacing: float) -> Grid:
    if not 0 < spacing < math.inf:
        raise InputError(f"the spacing must be a length in metres, not {spacing}")
    wanted = np.minimum(grid.spacing, spacing)
    if np.prod(np.multiply(grid.shape, grid.spacing) / wanted) > MOST_NODES:
        raise InputError(f"a spacing of {spacing:.3g} m gives more than {MOST_NODES:,} nodes")
    return respaced(grid, wanted)


def _on(model: Model, grid: Grid) -> Model:
    """Its bounds and wells play no part in an image."""
    onto = resampling(model.grid, grid)

    def moved(values: Reals) -> Reals:
        return (onto @ values.ravel()).reshape(grid.shape)

    arrays: dict[str, Any] = {name: getattr(model, name) for name in ("values", *PROPERTIES)}
    with np.errstate(invalid="ignore"):
        arrays |= {k: moved(each) for k, each in arrays.items() if isinstance(each, np.ndarray)}
    # Nodes that take anything from free ones are free, so that the sea stays pure.
    mask = moved((model.free | model.air).astype(float)) > 0
    return Model(
        spacing=grid.spacing, origin=grid.origin, mask=mask, surface=model.surface, **arrays
    )
