"""Shot records as a survey. Only the headers, and any spectra asked for, are held in memory."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distwri.arrays import MOST_VALUES, Array, Reals, batches
from distwri.errors import InputError
from distwri.formats.files import reading
from distwri.formats.seismic.channels import channels_of
from distwri.formats.seismic.gathers import SeismicGathers, TraceFile
from distwri.formats.seismic.headers import Headers, read_headers
from distwri.formats.seismic.opening import is_su, open_traces
from distwri.formats.seismic.options import ReadingOptions
from distwri.job.fourier import fourier_weights, transform
from distwri.job.records import MOST_TRACES, Records
from distwri.job.survey import Survey
from distwri.job.traces import Layout, first_seen_ids, lay_out

log = logging.getLogger(__name__)

_CHUNK_SAMPLES = 2**20
_CROOKED, _AREAL = 0.02, 0.25  # distance from the line, as a share of its length
_ALONG_X = np.sin(np.radians(1))


def read_records(paths: Sequence[Path], options: ReadingOptions, dimensions: int) -> Survey:
    frequencies, headers = np.array(options.frequencies or ()), []
    spectra: list[Array] = []
    files: list[TraceFile] = []
    for path in paths:
        with reading(path), open_traces(path) as file:
            if len(frequencies) * (file.tracecount + sum(map(len, spectra))) > MOST_VALUES:
                raise InputError(f"traces times frequencies are past the limit of {MOST_VALUES:,}")
            headers.append(read_headers(file, options, is_su(path)))
            _require_usable(headers[-1])
            files.append(TraceFile.of(path, file))
            if len(frequencies):
                spectra.append(_transform(file, headers[-1], frequencies))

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
    usable = len(intervals) == 1 and (data is None or data[0].size <= MOST_TRACES)
    records = _records(files, headers, layout) if usable else None
    return Survey(frequencies, layout.sources, layout.receivers, data, records=records)


def _records(files: Sequence[TraceFile], headers: Sequence[Headers], layout: Layout) -> Records:
    seismic = ~np.concatenate([each.auxiliary for each in headers])
    dead, delays, numbers, geophones = (
        np.concatenate([getattr(each, name) for each in headers])[seismic]
        for name in ("dead", "delays", "numbers", "geophones")
    )
    places = layout.arrange(np.flatnonzero(seismic), -1)
    traces = SeismicGathers(tuple(files), places, layout.arrange(dead, False))
    channels = channels_of(layout, numbers, bool(geophones.any()))
    return Records(traces, headers[0].interval, layout.fill(delays), channels)


def project(points: Reals, line: Sequence[Sequence[float]] | None) -> Reals:
    """Turn (z, y, x) into (z, distance along the line), by default the line that fits best."""
    plane = points[:, [2, 1]]
    if line is None:
        origin = plane.mean(axis=0)
        direction = (
            np.linalg.eigh((plane - origin).T @ (plane - origin))[1][:, -1]
            if np.ptp(plane[:, 1])
            else np.eye(2)[0]
        )
        direction = direction * np.sign(
            direction[0] if abs(direction[0]) > _ALONG_X else direction[1]
        )
    elif length := np.linalg.norm(np.subtract(line[1], line[0])):
        origin, direction = np.array(line[0]), np.subtract(line[1], line[0]) / length
    else:
        raise InputError("`line` needs two different points")
    along, aside = ((plane - origin) @ axis for axis in (direction, direction[::-1] * [-1, 1]))
    stray, length = np.abs(aside).max(), np.ptp(along)
    finding = f"stations lie up to {stray:,.6g} m off a line of {length:,.6g} m"
    if stray > _AREAL * length + 1e-6:
        raise InputError(f"{finding}; read the survey in 3-D, or correct `line` or `headers`")
    if stray > _CROOKED * length + 1e-6:
        log.warning("%s", finding)
    if line is None and abs(direction[1]) < _ALONG_X:
        along = plane[:, 0]  # a line along x keeps its coordinates
    elif line is None:
        start, along = origin + along.min() * direction, along - along.min()
        azimuth = np.degrees(np.arctan2(*direction)) % 360
        log.info("x runs from (%.2f, %.2f) on the map, at an azimuth of %.2f°", *start, azimuth)
    return np.column_stack([points[:, 0], along])


def _require_usable(headers: Headers) -> None:
    if headers.auxiliary.all():
        raise InputError("holds only auxiliary traces")
    if not headers.receivers.any() and (len(headers.receivers) > 1 or not headers.sources.any()):
        raise InputError(
            "its trace headers hold no receiver coordinates; say where they are with `headers`, "
            'such as headers = {receiver_x = "offset"}'
        )


def _transform(file: Any, headers: Headers, frequencies: Reals) -> Array:
    weights = fourier_weights(len(file.samples), headers.interval, frequencies)
    spectra = np.empty((file.tracecount, len(frequencies)), complex)
    for chunk in batches(file.tracecount, max(_CHUNK_SAMPLES // len(weights), 1)):
        spectra[chunk] = transform(file.trace.raw[chunk].reshape(-1, len(weights)), weights)
    spectra[headers.dead] = 0
    return spectra * np.exp(2j * np.pi * np.outer(headers.delays, frequencies))
