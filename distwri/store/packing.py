"""Turn a dataclass into named arrays and JSON values, and back.

A field's name is its name in the store, so renaming one is a change of format. One that is None is
left out, and one that is missing takes its default: that is how an older checkpoint is read.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar, get_type_hints

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

Record = TypeVar("Record")


def pack(record: Any, prefix: str = "") -> dict[str, Any]:
    """A field holds an array, its rows, a dictionary of arrays by number, or what JSON can hold."""
    entries: dict[str, Any] = {}
    for field in fields(record):
        name, value = prefix + field.name, getattr(record, field.name)
        if is_array(value):
            entries[name] = value
        elif isinstance(value, Mapping):
            entries |= {f"{name}/{number}": array for number, array in value.items()}
        elif value is not None:
            entries[name] = to_jsonable_python(value, inf_nan_mode="constants")
    return entries


def is_array(value: Any) -> bool:
    """Or a tuple of its rows. Those are stacked only if they come to be written."""
    first = value[0] if isinstance(value, tuple) and value else value
    return isinstance(first, np.ndarray)


def unpack(kind: type[Record], entries: Mapping[str, Any], prefix: str = "") -> Record:
    values: dict[str, Any] = {}
    for field, hint in get_type_hints(kind).items():
        name = prefix + field
        if name not in entries:
            if numbered := _numbered(entries, f"{name}/"):
                values[field] = numbered
        elif is_array(entries[name]):
            values[field] = entries[name]
        else:
            values[field] = TypeAdapter(hint).validate_python(entries[name])
    return kind(**values)


def _numbered(entries: Mapping[str, Any], prefix: str) -> dict[int, Any]:
    return {
        int(name.removeprefix(prefix)): array
        for name, array in entries.items()
        if name.startswith(prefix)
    }
