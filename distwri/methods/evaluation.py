"""One evaluation on the blocks. Along a long line, only stretches of the model travel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from distwri.arrays import Array, Reals, spanning
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution
from distwri.objectives.moving import ExperimentSet
from distwri.objectives.predictions import unseen_misfits
from distwri.objectives.stretch import Stretch
from distwri.physics.apertures import Cropped


@dataclass(frozen=True, eq=False)
class AlongTheLine:
    """The call `function(model, block)`, of which each block needs its own columns only."""

    function: Callable[[Stretch, Block], Any]
    model: Stretch
    reaches: Sequence[range] = ()  # the columns that each block sees

    def __call__(self, block: Block) -> Any:
        return self.function(self.model, block)

    def for_blocks(self, numbers: range) -> Self:
        own = spanning([self.reaches[number] for number in numbers])
        return replace(self, model=self.model.part(own))


@dataclass(frozen=True)
class Evaluated:
    misfits: Contribution  # without its gradient
    gradient: Stretch
    unseen: Reals  # the held-out misfit, and that of predicting nothing
    strengths: list[tuple[int, int, Array]]

    def __add__(self, other: "Evaluated") -> "Evaluated":
        return Evaluated(
            self.misfits + other.misfits,
            self.gradient + other.gradient,
            self.unseen + other.unseen,
            self.strengths + other.strengths,
        )

    @property
    def contribution(self) -> Contribution:
        return replace(self.misfits, gradient=self.gradient.flat)


def evaluate_block(
    block: Block, model: Stretch, penalty: float, single: bool, with_traces: bool
) -> Evaluated:
    share = block.evaluate(model.flat, penalty, single)
    own = columns_seen(block.given, model.width)
    both = replace(share, gradient=np.empty(0)), Stretch.of(share.gradient, model.width).part(own)
    if not with_traces:
        return Evaluated(*both, np.zeros(2), [])
    traces = unseen_misfits(block, model.flat, penalty), block.strengths(model.flat, penalty)
    return Evaluated(*both, *traces)


def line_width(parts: Sequence[ExperimentSet]) -> int:
    """The model's nodes along x, if every part has an aperture. Otherwise it is one column."""
    widths = [each.equation.shape[-1] for each in parts if isinstance(each.equation, Cropped)]
    return widths[0] if len(widths) == len(parts) else 1


def columns_seen(part: ExperimentSet, width: int) -> range:
    if width == 1 or not isinstance(part.equation, Cropped):
        return range(width)
    return range(width)[part.equation.box[-1]]
