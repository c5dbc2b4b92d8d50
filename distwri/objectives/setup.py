"""How a block solves its systems, and what it keeps between calls."""

from dataclasses import dataclass

from distwri.arrays import Sparse
from distwri.objectives.data_space import DataSpace
from distwri.objectives.normal import NormalEquations
from distwri.objectives.reduced import Reduced
from distwri.objectives.route import Load, Route
from distwri.solvers.checked import CheckedSolver
from distwri.solvers.engine import Structure
from distwri.solvers.shared.piece import WHOLE, Piece


@dataclass(frozen=True)
class SolverSetup:
    engine: str
    route: str  # "data", "normal" or "reduced"
    grid: tuple[int, ...] | None  # the nodes' shape, if the equation declares one
    batch: int  # sources whose whole fields are solved for together
    keep_factors: bool = True
    keep_greens: bool = False  # Z, on the data-space route
    keep_states: bool = False  # u and v, once they have been solved for
    stream_width: int = 0  # if not zero, evaluations store no field, and take this many sources
    compression: float | None = None  # the share of the residuals that a stream may leave out
    partial_gram: bool = False  # a stream applies ZᴴZ only as far as the residuals need it
    applies_gram: bool = False  # ZᴴZ is never formed; the fit iterates, with two solves a step
    threaded_blas: bool = False  # in a stream

    @property
    def streams(self) -> bool:
        return self.stream_width > 0

    @property
    def compresses_factors(self) -> bool:
        """And takes their solves as they come, without refinement."""
        return self.streams and self.engine == "low-rank"

    def new_route(self, receivers: Sparse, load: Load, piece: Piece = WHOLE) -> Route:
        """`load` has all of a block's sources."""
        if self.route == "normal":
            solver = CheckedSolver(self.engine, self.grid, Structure.DEFINITE)
            return NormalEquations(solver, receivers, self.batch, load)
        solver = CheckedSolver(self.engine, self.grid, piece=piece)
        if self.route == "data":
            return DataSpace(solver, receivers, self.batch, self.keep_greens, self.applies_gram)
        return Reduced(solver, receivers)
