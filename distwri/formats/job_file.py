"""The job file: TOML whose tables mirror `Job`, with paths relative to the file."""

import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distwri.errors import InputError
from distwri.formats.files import PathLike, read_text, reading
from distwri.formats.model_file import ModelTable, read_model
from distwri.formats.remote import is_url
from distwri.formats.survey_table import SurveyTable, build_survey
from distwri.job.job import SETTINGS, Job
from distwri.job.settings import Table, unknown_name

MOST_JOB_BYTES = 2**20


_TABLES: dict[str, type[Table]] = {"model": ModelTable, "survey": SurveyTable, **SETTINGS}
_TOML_HINTS = {  # by what the faulty line holds
    r"\d,\d": "decimals take a point, not a comma",
    r"\\": "write paths with / or in 'single quotes'",
    "\xa0": "replace the non-breaking space with a plain one",
    "[“”‘’]": "use straight quotes",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
}


def load_job(path: PathLike) -> Job:
    """Read a job file and the files that it names."""
    with reading(path) as file:
        return build_job(read_tables(file), locator(file))


def is_job_file(path: PathLike) -> bool:
    return str(path).lower().endswith(".toml")


def read_tables(file: Path) -> dict[str, Any]:
    return checked_tables(parse_toml(read_text(file, MOST_JOB_BYTES)))


def locator(job_file: Path) -> Callable[[str], PathLike]:
    """Return a function that finds the files which a job file names, relative to it."""

    def locate(name: str) -> PathLike:
        if not name.isprintable():
            raise InputError(f"{name!r} holds a control character; write paths with / not \\")
        if is_url(name):
            return name
        as_typed = job_file.parent / name
        return as_typed if as_typed.exists() else job_file.parent / name.replace("\\", "/")

    return locate


def build_job(tables: dict[str, Any], locate: Callable[[str], PathLike]) -> Job:
    options, settings = tables["survey"], {name: tables[name] for name in SETTINGS}
    with _in_table("model"):
        model = read_model(tables["model"], locate, tables["physics"])
    with _in_table("survey"):
        survey = build_survey(options, locate, model)
    return Job(model, survey, **options.job_arguments(), **settings)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is not valid TOML: its lists are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hints = [hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line)]
        hint = f"; {hints[0]}" if hints else ""
        raise InputError(f"is not valid TOML: {error}: {line[:80]!r}{hint}") from None


def checked_tables(document: dict[str, Any]) -> dict[str, Any]:
    document = _lower_case(document)
    for name, values in document.items():
        if name not in _TABLES or not isinstance(values, dict):
            raise InputError(_misplaced(name) or unknown_name("table", name, list(_TABLES)))
    tables = {}
    for name, kind in _TABLES.items():
        with _in_table(name):
            values = _lower_case(document.get(name, {}))
            for key in values:
                if key not in kind.model_fields and (advice := _misplaced(key)):
                    raise InputError(advice)
            tables[name] = kind(**values)
    return tables


def _misplaced(key: str) -> str | None:
    """Advice for a known key or table in the wrong place; None for an unknown one."""
    if key in _TABLES:
        return f"{key!r} must be a table, begun with [{key}]"
    homes = [f"[{name}]" for name, kind in _TABLES.items() if key in kind.model_fields]
    return f"the key {key!r} belongs in {' or '.join(homes)}" if homes else None


def _lower_case(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"two of these keys differ only in letter case: {', '.join(table)}")
    return lowered


@contextmanager
def _in_table(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"[{name}] {error}") from None
