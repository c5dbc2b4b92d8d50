"""Collect from the blocks the data that a model predicts."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals
from distwri.objectives.block import Block
from distwri.objectives.experiments import Experiments


def collect_predictions(
    total: Callable[[Callable[[Block], Any]], Any],
    sets: Sequence[Experiments],
    groups: Sequence[int],
    model: Reals,
    last: bool = False,
) -> list[Array]:
    """Return PA⁻¹q as (K, L) for some of the sets, with NaN where their data has.

    `total` sums a call over the blocks. After the `last` call each block frees its factors, so
    that the next may have the memory.
    """
    return spread_predictions(total(partial(recorded_values, model=model, last=last)), sets, groups)


def spread_predictions(
    parts: list[tuple[int, Array]], sets: Sequence[Experiments], groups: Sequence[int]
) -> list[Array]:
    """From the sum of the blocks' `recorded_values`."""
    predicted = []
    for group in groups:
        values = np.concatenate([part for owner, part in parts if owner == group])
        predicted.append(np.full(sets[group].data.shape, np.nan, values.dtype))
        predicted[-1][~np.isnan(sets[group].data)] = values
    return predicted


def recorded_values(block: Block, model: Reals, last: bool = False) -> list[tuple[int, Array]]:
    values = block.simulate(model)[~np.isnan(block.experiments.data)]
    if last:
        block.close()
    return [(block.group, values)]
