"""The command that writes first breaks."""

from pathlib import Path
from typing import Annotated

import typer

import distwri
from distwri.options import JobFile
from distwri.terminal import say


def picks(
    job: JobFile,
    out: Annotated[Path, typer.Option(help="The file to write, such as picks.csv.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Pick the first arrivals in the job's time records, and write them as CSV."""
    import numpy as np

    from distwri.formats.files import replacing, require_writable
    from distwri.inversion.dataset import Dataset
    from distwri.physics.grid import AXIS_NAMES
    from distwri.records.faults import Fault
    from distwri.records.neighbours import trace_positions

    require_writable(out, overwrite)
    loaded = distwri.load_job(job)
    inspection = Dataset(loaded).inspection
    picked = np.isfinite(inspection.picks)
    axes = AXIS_NAMES[loaded.survey.sources.shape[1]]
    names = [f"{kind}_{axis}" for kind in ("source", "receiver") for axis in axes]
    rows = np.column_stack([trace_positions(loaded.survey)[picked], inspection.picks[picked]])
    with replacing(out) as scratch:
        np.savetxt(scratch, rows, "%.12g", ",", header=",".join([*names, "time"]), comments="")

    for fault in Fault:
        count = np.count_nonzero((inspection.faults == fault) & ~picked)
        if count and fault != Fault.UNRECORDED:
            reason = "without a trusted first break" if fault == Fault.NONE else fault.description
            say(f"left out: {count} {reason}")
    recorded = np.count_nonzero(inspection.faults != Fault.UNRECORDED)
    say(f"done: picks of {len(rows)} of {recorded} traces are in {out}")
