from dataclasses import replace

import numpy as np
import pytest

from distwri.api.preparation import prepare
from distwri.errors import InputError
from distwri.planning.capacity import Capacity, Link
from distwri.planning.forecast import forecast
from distwri.planning.request import Request
from distwri.planning.split import split_of_workloads
from distwri.planning.workload import Workload
from distwri.solvers.sparsity import Sparsity
from tests.support import small_job


def with_many_sources(job):
    sources, data = (np.tile(each, (40, 1)) for each in (job.survey.sources, job.survey.data))
    return replace(job, survey=replace(job.survey, sources=sources, data=data))


def split_for(job, workers):
    course = prepare(job).course
    return course.split(course.whole_stage, Capacity(workers, 8e9))


def surface_work(shape, row_entries, stations=100):
    sparsity, face = Sparsity(shape, row_entries, on_grid=True), tuple(map(range, shape[1:]))
    return Workload(
        sparsity, stations, stations, 1, 0, stations, sparsity.unknowns, (range(4, 6), *face)
    )


def test_workers_stay_idle_where_their_traffic_would_cost_more_than_they_save():
    job = with_many_sources(small_job())
    assert [split_for(job, n).busy_workers for n in (4, 16, 100, 1000)] == [4, 16, 16, 16]


def test_the_planner_chooses_among_frequencies_sources_and_subtrees():
    large, request = surface_work((201, 801), 5), Request(may_share=True)

    def chosen(workloads, request=request, **capacity):
        split = split_of_workloads(
            dict(enumerate(workloads)), request, Capacity(2, 8e9, **capacity)
        )
        return split.parts, split.sharing.pieces

    assert chosen([large]) == (1, 2)
    assert chosen([large, large]) == (1, 1)
    assert chosen([surface_work((20, 30), 5)]) == (2, 1)
    assert chosen([large], link=Link(1e-3, 1e6)) == (2, 1)
    assert chosen([large], threads=2) == (2, 1)
    assert chosen([large], Request(engine="superlu", may_share=True)) == (2, 1)
    assert chosen([replace(large, stations=None)]) == (2, 1)  # a user's own equation


def test_a_cube_that_one_worker_cannot_hold_is_shared_and_a_small_worker_left_out():
    workloads = {0: surface_work((70, 70, 70), 27)}
    request = Request("low-rank", single=True, may_share=True)
    with pytest.raises(InputError, match="more machines"):
        split_of_workloads(workloads, request, Capacity(1, 1.8e9))
    split = split_of_workloads(workloads, request, Capacity(5, 5e8, roomier=Capacity(4, 1.8e9)))
    assert (split.sharing.pieces, split.capacity.workers) == (4, 4)


def test_the_forecast_slows_the_arithmetic_but_not_the_messages():
    work, request = {0: surface_work((201, 801), 5)}, Request(may_share=True)
    split = split_of_workloads(work, request, Capacity(8, 8e9))
    usual, slow = (forecast(split, 10**6, factor, None).predicted_seconds for factor in (1, 2))
    assert slow - usual == pytest.approx(split.seconds - split.estimates[0].message_seconds)
    assert usual > split.seconds
