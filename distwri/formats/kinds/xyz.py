"""A table with a row for each node in the ground: easting, northing, elevation and value."""

from pathlib import Path

import numpy as np

from distwri.formats.format import Format
from distwri.formats.grid_values import GridValues

_DIGITS_OF_A_STEP = 4  # that a position keeps


def _write_model(path: Path, model: GridValues) -> None:
    delimiter = "," if path.suffix.lower() == ".csv" else " "
    arrays = model.named_arrays()
    decimals = max(_DIGITS_OF_A_STEP - int(np.floor(np.log10(min(model.grid.spacing)))), 2)
    formats = [f"%.{decimals}f"] * 3 + ["%.7g"] * len(arrays)
    eastings, northings = model.columns_on_map().reshape(2, -1)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(delimiter.join(["easting", "northing", "elevation", *arrays]) + "\n")
        for level, elevation in enumerate(model.elevations()):
            places = [eastings, northings, np.full(len(eastings), elevation)]
            rows = np.column_stack([*places, *(np.ravel(each[level]) for each in arrays.values())])
            kept = rows if model.air is None else rows[~np.ravel(model.air[level])]
            np.savetxt(file, kept, formats, delimiter)


FORMAT = Format("XYZ", (".csv", ".xyz"), write_model=_write_model)
