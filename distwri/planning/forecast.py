"""Predict one evaluation's time on more workers than are at hand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distwri.planning.split import Split

FORECAST_WORKERS = (10, 30, 100, 300, 1000)


@dataclass(frozen=True)
class Forecast:
    workers: int
    busy_workers: int  # the rest would cost more in traffic than they save
    predicted_seconds: float
    measured_seconds: float | None


@dataclass(frozen=True)
class Timing:
    """A run that was timed: a block's estimated and real seconds, and a worker's traffic."""

    estimated_seconds: float
    block_seconds: float
    transfer_seconds: float


def mean_block_seconds(split: Split) -> float:
    return float(np.mean([each.seconds for each in split.estimates.values()]))


def forecast(
    split: Split, workers: int, timings: Sequence[Timing], measured: float | None
) -> Forecast:
    """For the split that a run would take; the coordinator deals with one worker at a time."""
    estimated, real = zip(
        *sorted((each.estimated_seconds, each.block_seconds) for each in timings), strict=True
    )
    block_seconds = np.interp(mean_block_seconds(split), estimated, real)
    busy = split.busy(workers)
    transfer = busy * np.mean([each.transfer_seconds for each in timings])
    seconds = float(split.blocks_per_worker * block_seconds + transfer)
    return Forecast(workers, busy, seconds, measured)
