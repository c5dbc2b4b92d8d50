"""The monitor surveys that a job file's [survey] table names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.job_units import in_plain_units
from distwri.formats.survey_table import SurveyTable, build_survey
from distwri.job.frame import Line
from distwri.job.job import SurveyOptions, shares_line
from distwri.job.model import Model
from distwri.job.monitors import of_monitor
from distwri.job.settings import Physics
from distwri.job.survey import Survey

_OF_THE_BASELINES_TRACES = "picks", "weights", "exclude_shots", "exclude_channels"
_OF_THE_WHOLE_JOB = *SurveyOptions.model_fields, "monitors", "frequencies", "line", "copy_records"


def build_monitors(
    table: SurveyTable,
    locate: Callable[[str], PathLike],
    model: Model,
    physics: Physics,
    baseline: Survey,
) -> list[Survey]:
    """Each is read on the baseline's line and with its keys, unless it has its own."""

    def read(own: SurveyTable) -> Survey:
        return build_survey(own, locate, model, physics, baseline.grid_frame)

    monitors = []
    for number, entry in enumerate(table.monitors or (), 1):
        with of_monitor(number):
            monitor = read(own := _table_for(entry, table))
            if baseline.map_line and not shares_line(baseline, monitor):
                monitor = read(own.replace(line=_ends_of(baseline.map_line, baseline)))
        monitors.append(monitor)
    return monitors


def _ends_of(line: Line, survey: Survey) -> list[list[float]]:
    """As the key `line`. One that runs nearly along the map's x keeps that, and is read so."""
    if line.east == 1:
        northing = float(line.to_map(survey.sources[:, 1].mean())[1])
        return [[0.0, northing], [1.0, northing]]
    return line.to_map(np.array([0.0, 1e3])).T.tolist()


def _table_for(entry: str | dict[str, Any], baseline: SurveyTable) -> SurveyTable:
    own = {"file": entry} if isinstance(entry, str) else {k.lower(): v for k, v in entry.items()}
    if "file" not in own:
        raise InputError("needs the key 'file'")
    if shared := [key for key in own if key in _OF_THE_WHOLE_JOB]:
        raise InputError(f"`{shared[0]}` holds for all the surveys, so it belongs under [survey]")
    dropped = dict.fromkeys((*_OF_THE_BASELINES_TRACES, "monitors", "copy_records"))
    return baseline.replace(**dropped | in_plain_units(own))
