"""Scaling measurements as a table, JSON and a plot."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure

from distwri.inversion.scaling import Measurement
from distwri.io.files import replacing

Results: TypeAlias = Mapping[str, Sequence[Measurement]]

_PARTS = ("factor", "solve", "transfer", "waiting")
_BEYOND = "* more workers than this machine has cores"


def scaling_table(results: Results) -> str:
    header = [
        "scaling",
        "workers",
        "experiments",
        "seconds",
        "speed-up",
        "efficiency",
        *_PARTS,
        "MB moved",
        "peak GB",
    ]
    lines = [header] + [
        [
            kind, _workers(row), str(row.experiments), f"{row.seconds:.3f}", f"{row.speed_up:.2f}",
            f"{row.efficiency:.0%}", *(f"{getattr(row, f'{part}_seconds'):.3f}" for part in _PARTS),
            f"{row.bytes_moved / 1e6:.2f}", f"{row.peak_bytes / 1e9:.2f}",
        ]
        for kind, rows in results.items()
        for row in rows
    ]  # fmt: skip
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join(map(str.rjust, line, widths)) for line in lines]
    return "\n".join(text + [_BEYOND] * results["strong"][-1].beyond_cores)


def write_scaling(results: Results, folder: Path) -> None:
    with replacing(folder / "scaling.json") as scratch:
        rows = {kind: [asdict(row) for row in rows] for kind, rows in results.items()}
        scratch.write_text(json.dumps({"format_version": 1, **rows}, indent=1))
    with replacing(folder / "scaling.png") as scratch:
        _figure(results).savefig(scratch)


def _figure(results: Results) -> Figure:
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    speed, *breakdowns = figure.subplots(1, 3)
    counts = np.array([row.workers for row in results["strong"]])
    labels = [_workers(row) for row in results["strong"]]
    speed.plot(counts, counts / counts[0], "k:", label="ideal")
    for axes, (kind, rows) in zip(breakdowns, results.items(), strict=True):
        speed.plot(counts, [row.speed_up for row in rows], "o-", label=kind)
        below = np.zeros(len(rows))
        for part in _PARTS:
            seconds = [getattr(row, f"{part}_seconds") for row in rows]
            axes.bar(labels, seconds, bottom=below, label=part)
            below += seconds
        axes.set(title=f"{kind} scaling", xlabel="workers", ylabel="seconds an evaluation")
    speed.set(title="speed-up", xlabel="workers", xticks=counts, xticklabels=labels)
    speed.legend()
    breakdowns[0].legend()
    if results["strong"][-1].beyond_cores:
        figure.supxlabel(_BEYOND, fontsize="small")
    return figure


def _workers(row: Measurement) -> str:
    return f"{row.workers}{'*' * row.beyond_cores}"
