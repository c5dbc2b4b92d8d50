"""Predict one evaluation's time on more workers than are at hand."""

from dataclasses import dataclass

from distwri.planning.split import Split, call_seconds

FORECAST_WORKERS = (4, 16, 64, 256, 1000)


@dataclass(frozen=True)
class Forecast:
    workers: int
    busy_workers: int  # the rest would cost more in traffic than they save
    predicted_seconds: float
    measured_seconds: float | None
    subtrees: int = 1  # among which each factorisation is shared


def evaluation_seconds(split: Split, model_bytes: int) -> float:
    workers, link = split.busy_workers, split.capacity.link
    return split.seconds + call_seconds(model_bytes, workers, split.teams, link, split.apertures)


def forecast(split: Split, model_bytes: int, slowness: float, measured: float | None) -> Forecast:
    """For the split that a run would take, if arithmetic takes `slowness` times its estimate."""
    seconds = evaluation_seconds(split.slowed(slowness), model_bytes)
    return Forecast(
        split.capacity.workers, split.busy_workers, seconds, measured, split.sharing.pieces
    )
