"""The monitor surveys that a job file's [survey] table names."""

from collections.abc import Callable
from typing import Any

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.job_units import in_plain_units
from distwri.formats.survey_table import SurveyTable, build_survey
from distwri.job.frame import Frame
from distwri.job.job import SurveyOptions
from distwri.job.model import Model
from distwri.job.settings import Physics
from distwri.job.survey import Survey

_OF_THE_BASELINES_TRACES = "picks", "weights", "exclude_shots", "exclude_channels"
_OF_THE_WHOLE_JOB = *SurveyOptions.model_fields, "monitors", "frequencies", "line", "copy_records"


def build_monitors(
    table: SurveyTable,
    locate: Callable[[str], PathLike],
    model: Model,
    physics: Physics,
    frame: Frame | None,
) -> list[Survey]:
    """Each is read with the baseline's keys, unless it is a table that has its own."""
    monitors = []
    for number, entry in enumerate(table.monitors or (), 1):
        try:
            monitors.append(build_survey(_table_for(entry, table), locate, model, physics, frame))
        except InputError as error:
            raise InputError(f"monitor {number}: {error}") from None
    return monitors


def _table_for(entry: str | dict[str, Any], baseline: SurveyTable) -> SurveyTable:
    own = {"file": entry} if isinstance(entry, str) else {k.lower(): v for k, v in entry.items()}
    if "file" not in own:
        raise InputError("needs the key 'file'")
    if shared := [key for key in own if key in _OF_THE_WHOLE_JOB]:
        raise InputError(f"`{shared[0]}` holds for all the surveys, so it belongs under [survey]")
    dropped = dict.fromkeys((*_OF_THE_BASELINES_TRACES, "monitors", "copy_records"))
    return baseline.replace(**dropped | in_plain_units(own))
