"""Write a run's model for other programs."""

import numpy as np

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.grid_output import require_writable_on_grid, write_on_grid
from distwri.job.frame import Frame, Line
from distwri.physics.surface import Surface
from distwri.store.coverage import coverage_of, is_undecided
from distwri.store.layout import COVERAGES, UNCERTAINTIES, read_array
from distwri.store.run import Run, grid_of, models_of, open_run, root_of, unknowns_of, variable_of


def export(
    location: PathLike,
    out: PathLike,
    *,
    iteration: int | None = None,
    overwrite: bool = False,
    variable: str | None = None,
    blank: float | None = None,
) -> None:
    """Write a run's latest model, or that of one iteration, as .npy, SEG-Y, .vtk, .csv or .xyz.

    All but .npy have map coordinates. The last three leave out the air, and add the coverage.
    `variable` may name its "shear_velocity", "quality", "density", "epsilon", "delta", "tilt",
    "coverage", "uncertainty", "shear_coverage" or "shear_uncertainty" instead. The value `blank`,
    such as NaN, is written at each free node that the data does not decide.
    """
    run = open_run(location)
    require_writable_on_grid(out, overwrite)
    row = run.rows - 1 if iteration is None else iteration
    if not 0 <= row < run.rows:
        raise InputError(
            f"{run.location} holds {run.rows} models, counted from 0, so not number {row}"
        )
    if variable in (*UNCERTAINTIES, *COVERAGES) and iteration is not None:
        raise InputError(f"the {variable} is that of the result, so it takes no `iteration`")
    has_rows = iteration is not None and variable_of(run, variable) in unknowns_of(run)
    model = models_of(run, variable)[row if has_rows else -1]
    label = f"{model.name} in {model.attrs['units']}".removesuffix(" in ")
    values = model.values
    if blank is not None:
        values = np.where(is_undecided(coverage_of(run, variable)), blank, values)
    has_coverage = COVERAGES[0] in root_of(run) and row == run.rows - 1
    coverage = coverage_of(run, variable) if has_coverage and variable not in COVERAGES else None
    grid, ground = grid_of(run), _input(run, "surface")
    air = None if ground is None else Surface(ground).air(grid)
    write_on_grid(out, values, grid, label, _place_on_map(run), coverage, air=air)


def _place_on_map(run: Run) -> Frame | Line | None:
    """Without reading the job, whose records may be gone."""
    if (frame := _input(run, "grid_frame")) is not None:
        return Frame(*frame)
    return None if (line := _input(run, "map_line")) is None else Line(*line)


def _input(run: Run, name: str) -> Array | None:
    root, path = root_of(run), f"inputs/{name}"
    return read_array(root, path) if path in root else None
