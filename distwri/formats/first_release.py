"""Stay compatible with the first release, which wrote a default for keys that were not named.

The automatic method chooses these keys unless the job names them, so under that method a default
that was named must be told from one that was only filled in. The functions work in place.
"""

from typing import Any

from distwri.job.settings import AUTOMATIC

# By table, the key and what the first release wrote for it.
FIRST_DEFAULTS = {"survey": ("source", "unit"), "solver": ("precision", "double")}


def mark_named_defaults(tables: dict[str, Any]) -> None:
    """For an automatic job's upload: put a second key beside each default that the job names."""
    for name, (key, default) in FIRST_DEFAULTS.items():
        if tables[name].get(key) == default:
            tables[name][f"{key}_is_named"] = True


def drop_unnamed_defaults(document: dict[str, Any]) -> None:
    """For an unchecked upload: remove those marks, and an automatic job's defaults without one."""
    settings = document.get("inversion", {})
    automatic = isinstance(settings, dict) and settings.get("method", AUTOMATIC) == AUTOMATIC
    for name, (key, default) in FIRST_DEFAULTS.items():
        table = document.get(name)
        if not isinstance(table, dict):
            continue
        is_named = table.pop(f"{key}_is_named", False)
        if automatic and not is_named and table.get(key) == default:
            del table[key]


def spell_for_identity(tables: dict[str, Any], automatic: bool) -> None:
    """Fill in the defaults, so that a job keeps its id, and set apart those that it names."""
    for name, (key, default) in FIRST_DEFAULTS.items():
        if key not in tables[name]:
            tables[name][key] = default
        elif automatic and tables[name][key] == default:
            tables[name][key] = f"named {default}"
