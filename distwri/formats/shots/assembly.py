"""Shot records as a survey. Only the headers, and any spectra asked for, are held in memory."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Reals, batches
from distwri.errors import InputError
from distwri.formats.files import reading
from distwri.formats.options import ReadingOptions
from distwri.formats.shots.channels import channels_of
from distwri.formats.shots.gathers import FileGathers
from distwri.formats.shots.line import project
from distwri.formats.shots.trace_file import Headers, TraceFile
from distwri.job.fourier import fourier_weights, transform
from distwri.job.records import MOST_TRACES, Records
from distwri.job.survey import Survey
from distwri.job.traces import Layout, first_seen_ids, lay_out

log = logging.getLogger(__name__)

_CHUNK_SAMPLES = 2**20


def read_records(
    paths: Sequence[Path],
    openers: Sequence[Callable[[Path], TraceFile]],
    options: ReadingOptions,
    dimensions: int,
) -> Survey:
    """Join the files' traces in one survey. Each path has the `open_records` of its format."""
    frequencies = np.array(options.frequencies or ())
    files: list[TraceFile] = []
    headers: list[Headers] = []
    spectra: list[Array] = []
    trace_count = 0
    for path, open_records in zip(paths, openers, strict=True):
        with reading(path):
            files.append(open_records(path))
            trace_count += files[-1].count
            if len(frequencies) * trace_count > MOST_VALUES:
                raise InputError(f"traces times frequencies are past the limit of {MOST_VALUES:,}")
            headers.append(files[-1].headers(options))
            _require_usable(headers[-1])
            if len(frequencies):
                spectra.append(_transform(files[-1], headers[-1], frequencies))

    seismic = ~np.concatenate([each.auxiliary for each in headers])
    shots, sources, receivers = (
        np.concatenate([getattr(each, name) for each in headers])[seismic]
        for name in ("shots", "sources", "receivers")
    )
    if not seismic.all():
        log.info("left out %d auxiliary traces", (~seismic).sum())
    if len(np.unique(shots)) == len(shots):  # a record number for every trace names no shots
        shots[:] = 0
    shots = first_seen_ids(np.column_stack([shots, sources]))
    if dimensions == 2:
        sources, receivers = np.split(project(np.vstack([sources, receivers]), options.line), 2)
    layout = lay_out(shots, sources, receivers, len(frequencies))
    data = layout.arrange(np.vstack(spectra)[seismic].T, np.nan) if spectra else None
    intervals = sorted({each.interval for each in headers})
    if len(intervals) > 1 and data is None:
        raise InputError(
            f"the files have sample intervals from {intervals[0]:g} to {intervals[-1]:g} s; "
            "resample them to one, or choose `frequencies`"
        )
    keeps_records = len(intervals) == 1 and (data is None or data[0].size <= MOST_TRACES)
    records = _records(files, headers, layout) if keeps_records else None
    return Survey(frequencies, layout.sources, layout.receivers, data, records=records)


def _records(files: Sequence[TraceFile], headers: Sequence[Headers], layout: Layout) -> Records:
    seismic = ~np.concatenate([each.auxiliary for each in headers])
    dead, delays, numbers, geophones = (
        np.concatenate([getattr(each, name) for each in headers])[seismic]
        for name in ("dead", "delays", "numbers", "geophones")
    )
    places = layout.arrange(np.flatnonzero(seismic), -1)
    traces = FileGathers(tuple(files), places, layout.arrange(dead, False))
    channels = channels_of(layout, numbers, bool(geophones.any()))
    return Records(traces, headers[0].interval, layout.fill(delays), channels)


def _require_usable(headers: Headers) -> None:
    if headers.auxiliary.all():
        raise InputError("holds only auxiliary traces")
    if not headers.receivers.any() and (len(headers.receivers) > 1 or not headers.sources.any()):
        raise InputError(
            "its trace headers hold no receiver coordinates; say where they are with `headers`, "
            'such as headers = {receiver_x = "offset"}'
        )


def _transform(file: TraceFile, headers: Headers, frequencies: Reals) -> Array:
    """(traces, F) spectra, with time counted from the shot."""
    weights = fourier_weights(file.samples, headers.interval, frequencies)
    spectra = np.empty((file.count, len(frequencies)), complex)
    for chunk in batches(file.count, max(_CHUNK_SAMPLES // file.samples, 1)):
        spectra[chunk] = transform(file.read(np.arange(chunk.start, chunk.stop)), weights)
    spectra[headers.dead] = 0
    return spectra * np.exp(2j * np.pi * np.outer(headers.delays, frequencies))
