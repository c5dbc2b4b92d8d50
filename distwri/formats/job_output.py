"""Write a job as a job file, with its model in files beside it."""

import json
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distwri.formats.files import replacing
from distwri.formats.model_table import quantity_of
from distwri.job.frame import Frame
from distwri.job.job import SETTINGS, Job, describe, given_keys
from distwri.job.model import ANISOTROPY, WELLS
from distwri.job.well import Well
from distwri.physics.grid import AXIS_NAMES

log = logging.getLogger(__name__)

_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # as Python holds such bytes of a file's name
_MODEL_FILES = ("mask", "density", "quality", "shear", *ANISOTROPY, "reference")


def write_job(job: Job, folder: Path, survey: str) -> str:
    """Write `job.toml` and return its text, which holds wherever it is copied to.

    `survey` is the absolute path or URL of a file that holds the job's survey. Any monitors lie
    inside it, as in a run's inputs.
    """
    folder, (tables, arrays) = folder.absolute(), describe(job)

    def saved(name: str, values: Any) -> str:
        with replacing(folder / f"{name}.npy") as scratch:
            np.save(scratch, values)
        return _spelled(str(folder / f"{name}.npy"), folder)

    model = {"file": saved("start", arrays["model"]), **tables["model"]}
    if quantity_of(job.physics) == "velocity":
        model["units"] = "m/s"
    model |= {name: saved(name, arrays[name]) for name in _MODEL_FILES if name in arrays}
    if job.model.node_bounds is not None:
        ends = job.model.node_bounds.clip(*model["bounds"])
        model["bounds"] = [saved("lowest", ends[0]), saved("highest", ends[1])]
    if (frame := job.survey.grid_frame) is not None:
        model["azimuth"] = frame.azimuth
    if (surface := job.model.surface) is not None:
        model["surface"] = _spelled(str(folder / "surface.csv"), folder)
        with replacing(folder / "surface.csv") as scratch:
            header = ",".join(job.model.grid.axes)
            points = surface if frame is None else frame.to_map(surface)
            np.savetxt(scratch, points, "%.17g", ",", header=header, comments="")
    for key in given_keys(job.model, WELLS):
        model[key] = [
            _well_entry(well, folder / f"{key}_{number}.csv", frame)
            for number, well in enumerate(getattr(job.model, key), 1)
        ]
    document = {"model": model, "survey": {"file": _spelled(survey, folder), **tables["survey"]}}
    if monitors := tables["survey"].get("monitors"):
        document["survey"]["monitors"] = [_spelled(f"{survey}/{each}", folder) for each in monitors]
    document |= {
        name: getattr(job, name).model_dump(mode="json", exclude_defaults=True) for name in SETTINGS
    }
    document["inversion"]["unknowns"] = tables["inversion"].get("unknowns")  # also a named default
    if job.inversion.schedule is not None:
        document["inversion"] = {"method": job.inversion.method, **document["inversion"]}
    text = "\n".join(
        f"[{name}]\n" + "".join(f"{pair}\n" for pair in _pairs(keys))
        for name, keys in document.items()
        if _pairs(keys)
    )
    with replacing(folder / "job.toml") as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
    return text


def _well_entry(well: Well, path: Path, frame: Frame | None) -> dict[str, str]:
    points = well.positions if frame is None else frame.to_map(well.positions)
    header = ",".join([*AXIS_NAMES[points.shape[1]], "vp (m/s)"])
    with replacing(path) as scratch:
        rows = np.column_stack([points, well.velocity])
        np.savetxt(scratch, rows, "%.17g", ",", header=header, comments="")
    return {"file": _spelled(str(path), path.parent), "name": well.name}


def _spelled(path: str, folder: Path) -> str:
    """TOML holds only UTF-8, so any other name is given from the job's own folder."""
    if _NOT_UTF8.search(path):
        path = os.path.relpath(path, folder)
    if _NOT_UTF8.search(path):
        log.warning("job.toml cannot name %r, which is not UTF-8; rename it in both places", path)
    return path


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        return "[\n" + "".join(f"    {_toml(each)},\n" for each in value) + "]"
    # TOML spells the rest as JSON does, but forbids a raw DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
