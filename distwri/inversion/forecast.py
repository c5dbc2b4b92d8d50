"""Predict one evaluation's time on more workers than are at hand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distwri.cluster.pool import Capacity
from distwri.inversion.partition import Partition, partition_stage
from distwri.inversion.problem import Problem
from distwri.inversion.schedule import whole_stage

FORECAST_WORKERS = (10, 30, 100, 300, 1000)


@dataclass(frozen=True)
class Prediction:
    workers: int
    busy_workers: int  # the rest would cost more in traffic than they save
    predicted_seconds: float
    measured_seconds: float | None


@dataclass(frozen=True)
class Calibration:
    """A run that was timed: a block's estimated and real seconds, and a worker's traffic."""

    estimated_seconds: float
    block_seconds: float
    transfer_seconds: float


def split_of(problem: Problem, capacity: Capacity) -> Partition:
    return partition_stage(problem, whole_stage(problem), capacity)


def block_estimate(split: Partition) -> float:
    return float(np.mean([plan.seconds for plan in split.plans.values()]))


def predict(
    problem: Problem, capacity: Capacity, timed: Sequence[Calibration], measured: float | None
) -> Prediction:
    """Split the job as a run would; the coordinator deals with one worker at a time."""
    split = split_of(problem, capacity)
    points = np.array(sorted((each.estimated_seconds, each.block_seconds) for each in timed))
    block = np.interp(block_estimate(split), points[:, 0], points[:, 1])
    busy = split.busy(capacity.workers)
    transfer = busy * np.mean([each.transfer_seconds for each in timed])
    return Prediction(
        capacity.workers, busy, float(split.blocks_per_worker * block + transfer), measured
    )
