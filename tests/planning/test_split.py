from dataclasses import replace

import numpy as np

from distwri.api.preparation import prepare
from distwri.planning.capacity import Capacity
from distwri.planning.forecast import Timing, forecast
from tests.support import small_job


def with_many_sources(job):
    sources, data = (np.tile(each, (40, 1)) for each in (job.survey.sources, job.survey.data))
    return replace(job, survey=replace(job.survey, sources=sources, data=data))


def split_for(job, workers):
    course = prepare(job).course
    return course.split(course.whole_stage, Capacity(workers, 8e9))


def test_the_forecast_shares_out_the_blocks_and_adds_each_workers_traffic():
    timings = [Timing(1.0, 3.0, 0.25)]
    rows = [forecast(split_for(small_job(), n), n, timings, None) for n in (1, 2, 1000)]
    assert [row.predicted_seconds for row in rows] == [2 * 3 + 0.25, 3 + 2 * 0.25, 3 + 10 * 0.25]


def test_workers_stay_idle_where_their_traffic_would_cost_more_than_they_save():
    job = with_many_sources(small_job())
    assert [split_for(job, n).busy(n) for n in (4, 16, 100, 1000)] == [4, 16, 16, 16]
