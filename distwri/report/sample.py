"""The shots on which a report of a large survey is made, since it has one core to work with."""

from dataclasses import replace

import numpy as np

from distwri.arrays import Array
from distwri.job.job import Job
from distwri.job.survey import some_shots

MOST_TRACES = 2**15
PLACES = 1 / 6, 1 / 2, 5 / 6  # along the survey


def is_large(job: Job) -> bool:
    return len(sampled_shots(job)) < job.survey.shape[1]


def sampled_shots(job: Job) -> Array:
    """All of a small survey. Else runs of neighbours, as picking needs them."""
    _, shots, receivers = job.survey.shape
    length = max(MOST_TRACES // receivers // len(PLACES), 1)
    if shots * receivers <= MOST_TRACES or shots <= length * len(PLACES):
        return np.arange(shots)
    firsts = (np.multiply(PLACES, shots) - length / 2).astype(int)
    return np.unique(firsts[:, None] + np.arange(length))


def sampled(job: Job) -> Job:
    return replace(job, survey=some_shots(job.survey, sampled_shots(job))) if is_large(job) else job


def words_for_sample(job: Job) -> list[str]:
    if not is_large(job):
        return []
    return [
        f"The survey is large, so what this page works out anew is from {len(sampled_shots(job))} "
        f"of its {job.survey.shape[1]:,} shots, in three places. Picks and edits that are made on "
        "those alone may differ a little from the run's."
    ]
