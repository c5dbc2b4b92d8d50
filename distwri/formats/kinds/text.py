"""Tables of text: a model as rows of numbers, a survey with one measurement a row."""

import codecs
import re
from pathlib import Path

import numpy as np

from distwri.arrays import MOST_VALUES, Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints, start_of
from distwri.formats.picks import write_picks
from distwri.formats.table import read_columns, read_table
from distwri.job.survey import Survey, has_only_picks
from distwri.job.survey_names import GEOMETRY_NAMES, positions_in, to_arrays
from distwri.job.traces import first_seen_ids, lay_out, repeats

_VALUES = ("real", "imag")
_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19]")  # that no editor writes


def _resembles_text(path: Path, hints: ModelHints) -> bool:
    start = start_of(path)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return is_utf16 or not _CONTROL_BYTES.search(start)


def _read_survey(path: Path) -> Survey:
    columns = read_columns(path, (*GEOMETRY_NAMES, *_VALUES, "weight"), may_be_blank=_VALUES)
    sources, receivers = positions_in(columns)
    if ("real" in columns) != ("imag" in columns):
        raise InputError("needs both of the columns real and imag, or neither")
    frequencies, frequency_indices = np.unique(columns["frequency"], return_inverse=True)
    # A row that repeats another's frequency and positions is a second receiver in that place.
    pairs = first_seen_ids(np.hstack([sources, receivers]))
    occurrences = repeats(pairs * len(frequencies) + frequency_indices)
    traces = first_seen_ids(np.column_stack([pairs, occurrences]))
    first_rows = np.unique(traces, return_index=True)[1]
    if len(frequencies) * len(first_rows) > MOST_VALUES:
        raise InputError(f"frequencies × traces is past the limit of {MOST_VALUES:,}")
    sources, receivers = sources[first_rows], receivers[first_rows]
    layout = lay_out(first_seen_ids(sources), sources, receivers, len(frequencies))

    def arranged(values: Array, absent: float) -> Array:
        table = np.full((len(frequencies), len(first_rows)), absent, values.dtype)
        table[frequency_indices, traces] = values
        return layout.arrange(table, absent)

    data = weights = None
    if "real" in columns:
        pairs_of_parts = np.column_stack([columns[part] for part in _VALUES])
        data = arranged(pairs_of_parts.view(complex)[:, 0], np.nan)
    if "weight" in columns:
        weights = arranged(columns["weight"], 0)
    return Survey(frequencies, layout.sources, layout.receivers, data, weights=weights)


def _write_survey(survey: Survey, path: Path) -> None:
    if has_only_picks(survey):
        write_picks(survey, np.asarray(survey.picks), path, survey.pick_errors)
        return
    if not len(survey.frequencies):
        raise InputError("CSV has no place for time records; choose `frequencies`, or write .npz")
    if survey.wavelet is not None or survey.empty is not None:
        raise InputError("CSV has no place for a wavelet or an empty record; write .npz or .zarr")
    pushes = survey.source_type not in (None, "explosion")
    if pushes or survey.receiver not in (None, "pressure") or survey.reciprocal:
        raise InputError("CSV has no place for geophones, forces or `reciprocal`; write .npz")
    arrays = to_arrays(survey)
    # Each column is shaped so that it broadcasts to (F, K, L).
    shapes = {"frequency": (-1, 1, 1), "source": (-1, 1), "receiver": survey.receivers.shape[:-1]}
    columns = {
        name: arrays[name].reshape(shapes[name.split("_")[0]])
        for name in GEOMETRY_NAMES
        if name in arrays
    }
    if survey.data is not None:
        columns |= {"real": survey.data.real, "imag": survey.data.imag}
    if survey.weights is not None:
        columns["weight"] = survey.weights
    rows = np.column_stack(
        [np.broadcast_to(column, survey.shape).ravel() for column in columns.values()]
    )
    np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")


FORMAT = Format(
    "CSV",
    (".csv",),
    read_only_suffixes=(".tsv", ".txt"),
    resembles=_resembles_text,
    read_model=lambda path, hints: read_table(path),
    read_survey=_read_survey,
    write_survey=_write_survey,
)
