"""The augmented Lagrangian method's multipliers, which stay on the worker with their block.

They shift the right-hand sides to q + b and d + e. After each model update, with the states of
the model before it, b += q − A(m)u and e += d − Pu. So they follow from the trail of models alone,
and a block that has lost them can replay it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from distwri.arrays import Array, Reals, Sparse, dense
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution
from distwri.objectives.lagrangian import residuals
from distwri.objectives.route import Fields, Load
from distwri.physics.derivative import Derivative


class BehindError(Exception):
    """A block has missed updates, as after a lost worker or a resume."""


class AugmentedBlock(Block):
    updates = 0
    _shifts: Sequence[tuple[Array, Array]] = ()  # b and e, for each batch

    def follow(self, trail: Sequence[Reals], penalty: float, first: int) -> int:
        """Make the updates between these models, of which the first is number `first` of the stage.

        Those that were made before are passed over, so a repeated task changes nothing.
        """
        if first == 0 and self.updates >= len(trail):  # a new stage
            self._shift((), 0)
        if self.updates < first:
            raise BehindError
        for before, after in pairwise(trail[self.updates - first :]):
            matrix, receivers, shifts = self.matrix(after), self.experiments.receivers, []
            for load, fields in self.solved(before, penalty):
                unmet = -residuals(matrix, receivers, load, fields)[1]
                predicted = load.at_traces(receivers @ fields.states)
                unfitted = np.where(load.weights > 0, load.data - predicted, 0)
                shifts.append((unmet, unfitted))
            self._shift(shifts, self.updates + 1)
        return 0

    def loads(self) -> Iterator[Load]:
        for index, load in enumerate(super().loads()):
            if self._shifts:
                sources, data = self._shifts[index]
                shifted = dense(load.sources) + sources
                load = replace(load, sources=shifted, data=load.data + data, shift=sources)
            yield load

    def _shift(self, shifts: Sequence[tuple[Array, Array]], updates: int) -> None:
        self._shifts, self.updates = shifts, updates
        self._factored, self._kept, self._strengths = None, {}, (None, np.empty(0))

    def _contribution(
        self, matrix: Sparse, derivative: Derivative, penalty: float, load: Load, fields: Fields
    ) -> Contribution:
        """The PDE residual is reported without the shift, since that is what should vanish."""
        shifted = super()._contribution(matrix, derivative, penalty, load, fields)
        unshifted = fields.multipliers / penalty + (0 if load.shift is None else load.shift)
        return replace(shifted, squared_pde_residual=float(np.linalg.norm(unshifted)) ** 2)
