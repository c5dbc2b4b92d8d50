"""Let a run go on whose files an earlier release read otherwise."""

import logging
from dataclasses import replace

import numpy as np

from distwri.arrays import Array
from distwri.formats.files import PathLike
from distwri.formats.kinds.seg2.reading import Seg2File
from distwri.formats.shots.gathers import FileGathers
from distwri.job.frame import Line
from distwri.job.job import Job
from distwri.job.records import digest_input
from distwri.store.layout import read_array, read_root
from distwri.store.place import place_of
from distwri.store.run import Run, root_of

log = logging.getLogger(__name__)


def as_the_run_read_it(job: Job, location: PathLike) -> Job:
    """The job itself, unless the run at `location` holds the same survey in another form."""
    return _with_its_line(_with_its_traces(job, location), location)


def _with_its_line(job: Job, location: PathLike) -> Job:
    """Where a line lies on the map changes no result, and release 0.2 kept none."""
    place, own = place_of(location), job.survey.map_line
    if not (place.exists() and (stored := read_root(place.store, place.name))):
        return job
    digest = None if own is None else digest_input("map_line", np.array(own))
    if stored["inputs"].get("map_line") == digest:
        return job
    line = None
    if "map_line" in stored["inputs"]:
        if "inputs/map_line" not in (root := root_of(Run(location))):  # it was killed that early
            return job
        line = Line(*read_array(root, "inputs/map_line"))
        if own is not None and not np.allclose(own, line, rtol=1e-9):
            log.warning("%s was begun on another line on the map, and keeps that", place.name)
    else:
        log.info("%s was begun without its line on the map, so its exports have none", place.name)
    return replace(job, survey=replace(job.survey, map_line=line))


def _with_its_traces(job: Job, location: PathLike) -> Job:
    """Release 0.2 applied neither STACK nor POLARITY to SEG-2."""
    survey, records = job.survey, job.survey.records
    if records is None or not isinstance(now := records.traces, FileGathers):
        return job
    place = place_of(location)
    has_seg2 = any(isinstance(file, Seg2File) for file in now.files)
    if not (has_seg2 and place.exists() and (stored := read_root(place.store, place.name))):
        return job
    files = tuple(
        file.only_descaled() if isinstance(file, Seg2File) else file for file in now.files
    )
    then, digests = replace(now, files=files), stored["inputs"]
    if files == now.files:
        return job
    if "traces" in digests and digest_input("traces", then) != digests["traces"]:
        return job
    survey = replace(survey, records=replace(records, traces=then))
    if survey.data is not None and "data" in digests:
        if "inputs/data" not in (root := root_of(Run(location))):  # it was killed that early
            return job
        spectra = read_array(root, "inputs/data")
        if not _differ_by_real_factors(spectra, survey.data):
            return job
        survey = replace(survey, data=spectra)
    elif "traces" not in digests:
        return job
    log.warning(
        "%s was begun without SEG-2's STACK and POLARITY, and goes on so; a new run applies them",
        place.name,
    )
    return replace(job, survey=survey)


def _differ_by_real_factors(first: Array, second: Array) -> bool:
    if first.shape != second.shape or np.array_equal(first, second, equal_nan=True):
        return False
    products = np.nan_to_num(first * second.conj())
    return np.allclose(products.imag, 0, atol=1e-9 * abs(products).max())
