"""Collect from the blocks the data that a model predicts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals
from distwri.objectives.block import Block
from distwri.objectives.experiments import SurveyExperiments
from distwri.objectives.moving import ExperimentSet
from distwri.objectives.strengths import source_strengths


def collect_predictions(
    total: Callable[[Callable[[Block], Any]], Any],
    sets: Sequence[ExperimentSet],
    groups: Sequence[int],
    model: Reals,
    last: bool = False,
) -> list[Array]:
    """Return PA⁻¹q as (K, L) for some of the sets, with NaN where their data has.

    `total` sums a call over the blocks. After the `last` call each block frees its factors, so
    that the next may have the memory.
    """
    parts = total(partial(_recorded_values, model=model, last=last))
    predicted = []
    for group in groups:
        values = np.concatenate([part for owner, part in parts if owner == group])
        predicted.append(np.full(sets[group].data.shape, np.nan, values.dtype))
        predicted[-1][~np.isnan(sets[group].data)] = values
    return predicted


def unseen_misfits(block: Block, model: Reals, penalty: float) -> Reals:
    """The held-out traces' misfit with the equation exact, and that of predicting nothing."""
    experiments, load = block.experiments, block.load
    if not isinstance(experiments, SurveyExperiments) or experiments.unseen is None:
        return np.zeros(2)
    predicted = block.simulate(model).T
    if experiments.estimate_sources:
        known = block.known_strengths(model, math.inf)
        fitting = predicted, load.data, load.weights, load.misfit
        predicted = predicted * (source_strengths(*fitting) if known is None else known)
    unseen = replace(load, weights=np.where(np.isnan(experiments.data), 0.0, experiments.unseen).T)
    return np.array([unseen.misfits(each)[0].sum() for each in (predicted, 0 * predicted)])


def _recorded_values(block: Block, model: Reals, last: bool) -> list[tuple[int, Array]]:
    values = block.simulate(model)[~np.isnan(block.experiments.data)]
    if last:
        block.close()
    return [(block.group, values)]
