"""The time-averaged Vs of the top 30 m, or of as much of it as the data decides."""

import math
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals
from distwri.job.job import Job
from distwri.media.elastic_results import by_depth, columns_within, layer_edges
from distwri.store.coverage import DECIDED

STANDARD_DEPTH = 30.0  # m
_COARSEST, _THINNEST = 5.0, 2.0  # m, of a site's grid and of its model


@dataclass(frozen=True, eq=False)
class TopAverage:
    """Arrays have a value for each of the grid's columns under the receivers."""

    places: Reals  # x
    reaches: Reals  # m below the ground, down to which the data decides Vs
    depth: float  # of the average: the standard one, or else what half of the line reaches
    speeds: Reals  # NaN where the reach is less

    @property
    def whole(self) -> float:
        """The depth over the mean time that a wave takes through it."""
        return float(1 / np.nanmean(1 / self.speeds))


def is_site(job: Job) -> bool:
    """Whether the model is ground, at a scale on which its top 30 m mean something."""
    is_fine = job.model.grid.spacing[0] <= _COARSEST
    return is_fine and layer_edges(job)[-1] >= _THINNEST and not job.physics.free_bottom


def top_average(job: Job, shear: Reals, coverage: Reals) -> TopAverage | None:
    """None if, on half of the line or more, the data does not decide even the top metre."""
    edges, columns = layer_edges(job), columns_within(job)
    decided = by_depth(job, coverage, beyond=0.0)[:, columns] >= DECIDED
    reaches = edges[np.cumprod(decided, axis=0).sum(axis=0)]
    depth = min(math.floor(np.quantile(reaches, 0.5, method="lower") + 1e-9), STANDARD_DEPTH)
    if not depth:
        return None
    times = np.diff(edges.clip(max=depth)) @ by_depth(job, 1 / shear)[:, columns]
    speeds = np.where(reaches > depth - 1e-9, depth / times, np.nan)
    return TopAverage(job.model.grid.coordinates()["x"][columns], reaches, depth, speeds)
