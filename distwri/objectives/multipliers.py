"""A block's part in the method of multipliers. It keeps nothing: each call brings them along."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Array, Reals, batches
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution


@dataclass(frozen=True)
class Pulled:
    """A share of the objective, and each block's set with the residuals of its recorded traces."""

    contribution: Contribution
    residuals: list[tuple[int, Array]]

    def __add__(self, other: "Pulled") -> "Pulled":
        return Pulled(self.contribution + other.contribution, self.residuals + other.residuals)


def evaluate_with_multipliers(
    block: Block,
    model: Reals,
    penalty: float,
    single: bool,
    multipliers: Mapping[int, Array],
    leak: float,
) -> Pulled:
    """The gradient has y + γ(e + y) for the residuals y, with the multipliers e and the leak γ.

    Each set's e is (K, L), with NaN where its data has.
    """
    recorded = ~np.isnan(block.experiments.data)
    rows = multipliers[block.group][block.first_source : block.first_source + len(recorded)]
    own = np.zeros(recorded.shape, complex)
    own[recorded] = rows[~np.isnan(rows)]
    contribution, residuals = block.evaluate_pulled(model, penalty, single, leak * own.T, 1 + leak)
    return Pulled(contribution, [(block.group, residuals.T[recorded])])


def illumination(block: Block, model: Reals, penalty: float, stride: int) -> Reals:
    """The row sums of λ Σ GᴴG in log m, estimated from every `stride`-th of a set's sources.

    That matrix is the Hessian with the states held still, which is larger than the objective's.
    """
    chosen = range(-block.first_source % stride, len(block.experiments.data), stride)
    derivative, total = block.derivative(model), np.zeros(len(model))
    if not chosen:
        return total
    change = derivative.along(model)
    for batch in batches(len(chosen), block.setup.batch):
        some = chosen[batch]
        states = block.some_states(model, penalty, slice(some.start, some.stop, stride))
        total += derivative.correlate(states, block.piece.assembled(change @ states))
    return stride * penalty * model * block.piece.total(total)
