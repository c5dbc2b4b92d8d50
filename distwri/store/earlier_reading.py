"""Let a run of release 0.2, which applied neither STACK nor POLARITY to SEG-2, go on."""

import logging
from dataclasses import replace

import numpy as np

from distwri.arrays import Array
from distwri.formats.files import PathLike
from distwri.formats.kinds.seg2.reading import Seg2File
from distwri.formats.shots.gathers import FileGathers
from distwri.job.job import Job
from distwri.job.records import digest_input
from distwri.store.layout import read_array, read_root
from distwri.store.place import place_of
from distwri.store.run import Run, root_of

log = logging.getLogger(__name__)


def as_the_run_read_it(job: Job, location: PathLike) -> Job:
    """The job itself, unless the run at `location` holds its traces as that release read them."""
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
