"""A block whose factorisation and solves several workers share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.errors import SharingFailed, SolverError
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution
from distwri.objectives.moving import ExperimentSet, built
from distwri.objectives.setup import SolverSetup
from distwri.physics.equation import Divisible
from distwri.solvers.shared.dissection import Window
from distwri.solvers.shared.piece import Piece
from distwri.team import Team


@dataclass(frozen=True, eq=False)
class SharedBlock:
    """What the workers are given. Each makes of it the member for its own rank."""

    given: ExperimentSet
    setup: SolverSetup
    group: int
    first_source: int
    pieces: int
    size: int  # members: the pieces, times their copies

    def member(self, rank: int) -> "MemberBlock":
        return MemberBlock(self, rank)

    def close(self) -> None:
        """Only its members hold anything."""


class MemberBlock(Block):
    """A block on one piece of the grid. All the members get the same calls, and the first answers.

    They can evaluate, simulate, and find strengths and scales. No member has a whole field.
    """

    def __init__(self, shared: SharedBlock, rank: int) -> None:
        whole, equation = built(shared.given), shared.given.equation
        assert isinstance(equation, Divisible)
        window = Window.of(equation.sparsity, shared.pieces, rank % shared.pieces)
        self.piece = Piece(window)
        own = replace(
            whole,
            equation=equation.within(window),
            sources=self.piece.own_rows(whole.sources),
            receivers=self._own_columns(whole.receivers),
        )
        setup = replace(shared.setup, grid=window.shape)
        super().__init__(own, setup, shared.group, shared.first_source)

    def take_part(self, team: Team, call: Any) -> Any:
        self.piece.team = team
        try:
            return call(self)
        except SolverError as error:
            raise SharingFailed(str(error)) from None

    def forget(self) -> None:
        """Drop all results, since a member that was rebuilt has none to go on from."""
        self.close()
        self._strengths, self._responses = (None, np.empty(0)), None

    def evaluate(self, model: Reals, penalty: float, single: bool = False) -> Contribution:
        own = None
        if single and self.setup.streams:
            with np.errstate(all="ignore"):
                own = self._streamed(model, penalty, single)
            if own is None:
                return replace(self.evaluate(model, penalty), rounding=np.inf)
        own = own or super().evaluate(model, penalty)
        return replace(own, gradient=self._gathered(own.gradient))

    def back_projected(self, model: Reals, parts: Sequence[Array], single: bool) -> Reals:
        own = super().back_projected(model, parts, single)
        return self._gathered(own.ravel()).reshape(own.shape)

    def strengths(self, model: Reals, penalty: float) -> list[tuple[int, int, Array]]:
        if self.experiments.estimate_sources and self.known_strengths(model, penalty) is None:
            self.evaluate(model, penalty)
        return super().strengths(model, penalty)

    def penalty_scale(self, model: Reals, receivers: Sparse) -> float:
        return super().penalty_scale(model, self._own_columns(receivers))

    def solved(self, model: Reals, penalty: float) -> NoReturn:
        raise SharingFailed("this needs whole fields, which workers cannot share")

    def _from_fields(self, model: Reals, penalty: float) -> Contribution:
        """Stream all the same, but with every solve refined."""
        self._factor(model, penalty)
        fields = self.route.solver.refined_fields(math.isfinite(penalty))
        narrow = replace(self.setup, stream_width=self.setup.batch)
        stream = self._stream_on(fields, narrow, model, penalty, single=False)
        found = self._noted(stream.evaluate(), model, penalty)
        if found is None:
            raise SolverError("the shared solves left a large residual")
        return found[0]

    def _gathered(self, own: Reals) -> Reals:
        """The leader gets the sum over all the members. Each one's is zero outside its piece."""
        nodes, total = np.flatnonzero(own).astype(np.uint32), np.zeros_like(own)
        for places, values in self.piece.team.to_leader([(nodes, own[nodes])], add):
            total[places] += values
        return total

    def _own_columns(self, receivers: Sparse) -> Sparse:
        return sparse.csr_array(self.piece.own_rows(receivers.T).T)
