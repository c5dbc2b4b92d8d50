"""VTK's legacy format: a structured grid in binary, with easting, northing and elevation."""

from pathlib import Path

import numpy as np

from distwri.formats.format import Format
from distwri.formats.grid_values import GridValues

_HIDDEN = 2  # VTK's mark for a point that is not drawn


def _write_model(path: Path, model: GridValues) -> None:
    eastings, northings = model.columns_on_map()
    elevations, count = model.elevations()[::-1], model.grid.size  # rising, for right-handed cells
    arrays = model.named_arrays()
    with path.open("wb") as file:

        def say(*lines: str) -> None:
            file.write("".join(f"{line}\n" for line in lines).encode())

        say(
            "# vtk DataFile Version 4.2",
            f"distwri: {model.label}; easting, northing and elevation in m",
            "BINARY",
            "DATASET STRUCTURED_GRID",
            f"DIMENSIONS {eastings.shape[1]} {eastings.shape[0]} {len(elevations)}",
            f"POINTS {count} double",  # single precision rounds a northing to half a metre
        )
        for elevation in elevations:
            level = np.stack([eastings, northings, np.full(eastings.shape, elevation)], axis=-1)
            file.write(level.astype(">f8").tobytes())
        say("", f"POINT_DATA {count}")
        # Of several SCALARS, a reader takes only the first unless it is told otherwise.
        say(f"SCALARS {model.name} float 1", "LOOKUP_TABLE default")
        file.write(arrays.pop(model.name)[::-1].astype(">f4").tobytes())
        fields = [(name, "float", values.astype(">f4")) for name, values in arrays.items()]
        if model.air is not None and model.air.any():
            fields.append(("vtkGhostType", "unsigned_char", _HIDDEN * model.air.astype("u1")))
        if fields:
            say("", f"FIELD FieldData {len(fields)}")
        for name, kind, values in fields:
            say(f"{name} 1 {count} {kind}")
            file.write(values[::-1].tobytes() + b"\n")
        say("")


FORMAT = Format("VTK", (".vtk",), write_model=_write_model)
