"""Scaling measurements as a table, JSON and a plot."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from distwri.api.scaling import Measurement, Scaling
from distwri.formats.files import replacing
from distwri.planning.forecast import Forecast

_PARTS = ("factor", "solve", "transfer", "waiting")
_BEYOND = "* more workers than this machine has cores"
_PREDICTED = (
    "A prediction of strong scaling, from the first row's costs, with a core for each worker:"
)


def scaling_tables(scaling: Scaling) -> str:
    results = scaling.measured
    lines = _table([_measured(kind, row) for kind, rows in results.items() for row in rows])
    if results["strong"][-1].beyond_cores:
        lines.append(_BEYOND)
    predictions = _table([_predicted(row) for row in scaling.predicted])
    return "\n".join([*lines, "", _PREDICTED, *predictions])


def _measured(kind: str, row: Measurement) -> dict[str, str]:
    return {
        "scaling": kind,
        "workers": _workers(row),
        "experiments": str(row.experiments),
        "seconds": f"{row.seconds:.3f}",
        "speed-up": f"{row.speed_up:.2f}",
        "efficiency": f"{row.efficiency:.0%}",
        **{part: f"{_seconds(row, part):.3f}" for part in _PARTS},
        "MB moved": f"{row.bytes_moved / 1e6:.2f}",
        "peak GB": f"{row.peak_bytes / 1e9:.2f}",
    }


def _predicted(row: Forecast) -> dict[str, str]:
    return {
        "workers": str(row.workers),
        "busy": str(row.busy_workers),
        "subtrees": str(row.subtrees),
        "predicted seconds": f"{row.predicted_seconds:.3f}",
        "measured": "" if row.measured_seconds is None else f"{row.measured_seconds:.3f}",
    }


def _table(rows: list[dict[str, str]]) -> list[str]:
    """Aligned lines, under the rows' keys."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.rjust, line, widths)).rstrip() for line in lines]


def write_scaling(scaling: Scaling, folder: Path) -> None:
    with replacing(folder / "scaling.json") as scratch:
        fields = asdict(scaling)
        rows = {**fields["measured"], "predicted": fields["predicted"]}
        scratch.write_text(json.dumps({"format_version": 1, **rows}, indent=1))
    with replacing(folder / "scaling.png") as scratch:
        _figure(scaling).savefig(scratch)


def _figure(scaling: Scaling) -> Figure:
    figure, results = Figure(figsize=(15, 3.6), layout="constrained"), scaling.measured
    speed, *breakdowns, forecast = figure.subplots(1, 4)
    counts = np.array([row.workers for row in results["strong"]])
    labels = [_workers(row) for row in results["strong"]]
    speed.plot(counts, counts / counts[0], "k:", label="ideal")
    for axes, (kind, rows) in zip(breakdowns, results.items(), strict=True):
        speed.plot(counts, [row.speed_up for row in rows], "o-", label=kind)
        below = np.zeros(len(rows))
        for part in _PARTS:
            seconds = [_seconds(row, part) for row in rows]
            axes.bar(labels, seconds, bottom=below, label=part)
            below += seconds
        axes.set(title=f"{kind} scaling", xlabel="workers", ylabel="seconds an evaluation")
        axes.set_ylim(0, 1.05 * below.max())  # an empty top bar would cancel the usual margin
    speed.set(title="speed-up", xlabel="workers", xticks=counts, xticklabels=labels)
    speed.legend()
    breakdowns[0].legend()
    predicted = np.array([(row.workers, row.predicted_seconds) for row in scaling.predicted])
    forecast.loglog(*predicted.reshape(-1, 2).T, "x--", label="predicted")
    forecast.loglog(counts, [row.seconds for row in results["strong"]], "o", label="measured")
    forecast.set(title="a prediction", xlabel="workers", ylabel="seconds an evaluation")
    forecast.legend()
    if results["strong"][-1].beyond_cores:
        figure.supxlabel(_BEYOND, fontsize="small")
    return figure


def _seconds(row: Measurement, part: str) -> float:
    return getattr(row, f"{part}_seconds")


def _workers(row: Measurement) -> str:
    return f"{row.workers}*" if row.beyond_cores else str(row.workers)
