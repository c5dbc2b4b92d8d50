"""Surveys as a table with one measurement a row."""

from pathlib import Path

import numpy as np

from distwri.arrays import MOST_VALUES
from distwri.errors import InputError
from distwri.formats.table import read_columns
from distwri.job.survey import Survey
from distwri.job.survey_names import GEOMETRY_NAMES, positions_in
from distwri.job.traces import first_seen_ids, gather_shots, repeats

_VALUES = ("real", "imag")


def read_survey_csv(path: Path) -> Survey:
    columns = read_columns(path, (*GEOMETRY_NAMES, *_VALUES, "weight"), may_be_blank=_VALUES)
    sources, receivers = positions_in(columns)
    if ("real" in columns) != ("imag" in columns):
        raise InputError("needs both of the columns real and imag, or neither")
    frequencies, levels = np.unique(columns["frequency"], return_inverse=True)
    # A row that repeats another's frequency and positions is a second receiver in that place.
    pairs = first_seen_ids(np.hstack([sources, receivers]))
    traces = first_seen_ids(np.column_stack([pairs, repeats(pairs * len(frequencies) + levels)]))
    first_rows = np.unique(traces, return_index=True)[1]
    if len(frequencies) * len(first_rows) > MOST_VALUES:
        raise InputError(f"frequencies × traces is past the limit of {MOST_VALUES:,}")

    def by_trace(values: np.ndarray, absent: float) -> np.ndarray:
        table = np.full((len(frequencies), len(first_rows)), absent, values.dtype)
        table[levels, traces] = values
        return table

    data = weights = None
    if "real" in columns:
        pairs_of_parts = np.column_stack([columns[part] for part in _VALUES])
        data = by_trace(pairs_of_parts.view(complex)[:, 0], np.nan)
    if "weight" in columns:
        weights = by_trace(columns["weight"], 0)
    shots = first_seen_ids(sources[first_rows])
    return gather_shots(
        frequencies, shots, sources[first_rows], receivers[first_rows], data=data, weights=weights
    )
