"""What the waveforms say about the model: their Gauss-Newton Hessian, in a basis."""

import math
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from distwri.appraisal.uncertainty.basis import Basis
from distwri.arrays import Array, Flags, Reals
from distwri.cluster.pool import Pool
from distwri.objectives.jacobian import projected_hessian
from distwri.objectives.moving import ExperimentSet, with_strengths
from distwri.objectives.problem import Problem
from distwri.planning.request import Request
from distwri.planning.split import split_of
from distwri.records.traces import GOLDEN_STEP

_TRACES_PER_RANK = 5  # each is two numbers, so there are ten for each coordinate
_ALL_TRACES = 10_000  # up to here none is left out
_FEWEST_IN_A_SHOT = 32  # beside which its unknown strength takes little


def waveform_hessian(
    problem: Problem, basis: Basis, strengths: Array, deviations: Reals, pool: Pool
) -> Reals:
    """For (F, K) strengths of the sources, and (F,) deviations of the weighted complex traces."""
    traces = sum(np.count_nonzero(each.trace_weights) for each in problem.experiments)
    share = min(max(_TRACES_PER_RANK * basis.rank, _ALL_TRACES) / traces, 1.0)
    sets = whitened_sets(problem, strengths, deviations, share)
    hessian = partial(projected_hessian, basis.model.ravel(), basis.slopes)
    # The rows of J take far longer than the factors, and only a shared block has to send them.
    request = Request(problem.solver.engine, reduced=True, may_share=True, prefers_whole=True)
    split = split_of(replace(problem, experiments=sets), range(len(sets)), request, pool.capacity())
    with closing(pool.place(split.blocks(sets), split.demand)) as placed:
        return placed.total(hessian)


def whitened_sets(
    problem: Problem, strengths: Array, deviations: Reals, share: float = 1.0
) -> list[ExperimentSet]:
    return [
        _whitened(each, strengths[index], deviations[index], share, index * GOLDEN_STEP)
        for index, each in enumerate(problem.experiments)
    ]


def _whitened(
    experiments: ExperimentSet, strengths: Array, deviation: float, share: float, shift: float
) -> ExperimentSet:
    """An even sample of the traces, weighted to stand for all, and for noise of unit variance."""
    weights = experiments.trace_weights
    live, kept = weights > 0, np.zeros(weights.shape, bool)
    shots = np.flatnonzero(live.any(axis=1))
    if share < 1 and experiments.estimate_sources:
        shot_share = min(share * live.sum() / len(shots) / _FEWEST_IN_A_SHOT, 1.0)
        shots = shots[_evenly(len(shots), shot_share, shift)]
    trace_share = share * live.sum() / live[shots].sum()
    for shot in shots:
        own = np.flatnonzero(live[shot])
        kept[shot, own[_evenly(len(own), trace_share, shift + shot * GOLDEN_STEP)]] = True
    # The real and the imaginary part each have half of the noise.
    factor = math.sqrt(2 * live.sum() / kept.sum()) / deviation
    return replace(
        with_strengths(experiments, strengths),
        data=np.where(kept, experiments.data, np.nan),
        weights=factor * weights,
    ).part(shots)


def _evenly(count: int, share: float, shift: float) -> Flags:
    """Flag this share of so many things, and at least one."""
    steps = np.arange(count + 1) * max(share, 1 / count) + shift % 1
    return np.diff(np.floor(steps + 1e-9)) > 0
