"""A block whose factorisation and solves several workers share."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.errors import SharingFailed, SolverError
from distwri.objectives.block import Block
from distwri.objectives.contribution import Contribution
from distwri.objectives.data_fit import DataFit
from distwri.objectives.data_space import DataSpace
from distwri.objectives.moving import ExperimentSet, built
from distwri.objectives.route import Fields, Load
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

    No member has a whole field, so they cannot hand one out, nor form the sparse Hessian.
    """

    def __init__(self, shared: SharedBlock, rank: int) -> None:
        whole, equation = built(shared.given), shared.given.equation
        assert isinstance(equation, Divisible)
        window = Window.of(equation.sparsity, shared.pieces, rank % shared.pieces)
        self.piece = Piece(window, Team(None, range(shared.size), rank))
        own = replace(
            whole,
            equation=equation.within(window),
            sources=self.piece.own_rows(whole.sources),
            receivers=self._own_columns(whole.receivers),
        )
        setup = replace(shared.setup, grid=window.shape)
        super().__init__(own, setup, shared.group, shared.first_source)
        self.batches = self.piece.own_batches(len(own.data), setup.batch)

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
        return replace(own, gradient=self.piece.at_leader(own.gradient))

    def evaluate_pulled(
        self, model: Reals, penalty: float, single: bool, carried: Array, share: float
    ) -> tuple[Contribution, Array]:
        def pull(residuals: Array) -> Array:
            return carried + share * residuals

        found = None
        for precision in dict.fromkeys([single, False]) if self.setup.streams else ():
            with np.errstate(all="ignore"):
                found = found or self._stream(model, penalty, precision, pull)
        own, fit = found or self._refined(model, penalty, pull)
        return replace(own, gradient=self.piece.at_leader(own.gradient)), fit.residuals

    def back_projected(self, model: Reals, parts: Sequence[Array], single: bool) -> Reals:
        return self.piece.at_leader(super().back_projected(model, parts, single))

    def strengths(self, model: Reals, penalty: float) -> list[tuple[int, int, Array]]:
        if self.experiments.estimate_sources and self.known_strengths(model, penalty) is None:
            self.evaluate(model, penalty)
        return super().strengths(model, penalty)

    def penalty_scale(self, model: Reals, receivers: Sparse) -> float:
        return super().penalty_scale(model, self._own_columns(receivers))

    def solved(self, model: Reals, penalty: float) -> Iterator[tuple[Load, Fields]]:
        """The fields on this piece, for this copy's sources."""
        self._factor(model, penalty)
        if isinstance(self.route, DataSpace):
            self.route.gram()  # the copies form it together, also one that has no source
        return super().solved(model, penalty)

    def _from_fields(self, model: Reals, penalty: float) -> Contribution:
        return self._refined(model, penalty)[0]

    def _refined(
        self, model: Reals, penalty: float, pull: Callable[[Array], Array] | None = None
    ) -> tuple[Contribution, DataFit]:
        """Stream all the same, but with every solve refined."""
        self._factor(model, penalty)
        fields = self.route.solver.refined_fields(math.isfinite(penalty))
        narrow = replace(self.setup, stream_width=self.setup.batch)
        stream = self._stream_on(fields, narrow, model, penalty, single=False)
        found = self._noted(stream.evaluate(pull), model, penalty)
        if found is None:
            raise SolverError("the shared solves left a large residual")
        return found

    def _own_columns(self, receivers: Sparse) -> Sparse:
        return sparse.csr_array(self.piece.own_rows(receivers.T).T)
