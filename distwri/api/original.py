"""A finished run's job, with what its store or the user's files still know of its records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.job_file import load_job
from distwri.formats.kinds.segy.kept_headers import HEADER_NAMES, KeptHeaders, headers_of
from distwri.formats.survey_file import load_survey
from distwri.job.job import Job, baseline_alone
from distwri.job.survey import Survey, has_only_picks, some_shots
from distwri.physics.spacing import spread_over
from distwri.store.run import Run, root_of

_COMPARED_SHOTS = 16


@dataclass(frozen=True, eq=False)
class Original:
    job: Job
    headers: KeptHeaders | None


def original_of(run: Run, like: Sequence[PathLike] | None) -> Original:
    """`like` are the recorded files, or a job file. They give a run of spectra its records too."""
    job = baseline_alone(run.job, "predicted")
    if run.state != "done":
        raise InputError(f"{run.location} is {run.state}; only a finished run predicts its data")
    if has_only_picks(job.survey):
        raise InputError("a run of picks alone has no waveforms to predict; `simulate` gives times")
    records = job.survey.records
    if like:
        records = _read_like(job.survey, like).records
        assert records is not None
        if job.survey.records is None:
            job = replace(job, survey=replace(job.survey, records=records))
    if records is None:
        return Original(job, None)
    root = root_of(run)
    stored = {name: root[path] for name in HEADER_NAMES if (path := f"inputs/{name}") in root}
    return Original(job, headers_of(records.traces) or KeptHeaders.among(stored, records.shape))


def _read_like(survey: Survey, paths: Sequence[PathLike]) -> Survey:
    if len(paths) == 1 and Path(paths[0]).suffix.lower() == ".toml":
        found = load_job(paths[0]).survey
    else:
        kinds = survey.receiver
        found = load_survey(
            paths,
            dimensions=max(survey.sources.shape[1], 2),
            receiver=sorted(set(kinds)) if isinstance(kinds, tuple) else kinds,
            reciprocal=survey.reciprocal or None,
        )
    if not _has_the_same_data(survey, found):
        raise InputError(
            f"`like`: {paths[0]} does not hold the run's records as the run read them; if they "
            "need keys to be read, name the job file"
        )
    return found


def _has_the_same_data(own: Survey, other: Survey) -> bool:
    if other.records is None or other.shape[1:] != own.shape[1:]:
        return False
    shots = spread_over(own.shape[1], _COMPARED_SHOTS)
    if own.records is not None:
        pairs = ((own.records.gather(k), other.records.gather(k)) for k in shots.tolist())
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
    data = np.asarray(own.data)[:, shots]
    spectra = some_shots(other, shots).spectra(own.frequencies)
    return np.allclose(spectra, data, 1e-4, 1e-6 * np.nanmax(abs(data)), equal_nan=True)
