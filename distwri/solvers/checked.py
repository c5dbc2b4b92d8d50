"""Solves that can be trusted: an engine, a residual check, refinement, and a fallback."""

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Sparse, batches, dense
from distwri.errors import SolverError
from distwri.solvers.engine import Engine, Structure
from distwri.solvers.frontal.engine import FrontalEngine
from distwri.solvers.frontal.skeleton import Skeleton
from distwri.solvers.iterative import IterativeEngine
from distwri.solvers.low_rank.engine import LowRankEngine
from distwri.solvers.low_rank.whole_fields import WholeFields
from distwri.solvers.pardiso import PardisoEngine, mkl_library
from distwri.solvers.shared.piece import WHOLE, Piece
from distwri.solvers.superlu import SuperLUEngine
from distwri.solvers.symmetry import symmetry_and_norm
from distwri.solvers.thomas import ThomasEngine

log = logging.getLogger(__name__)

ENGINES: dict[str, Callable[..., Engine]] = {
    "frontal": FrontalEngine,
    "low-rank": LowRankEngine,
    "pardiso": PardisoEngine,
    "superlu": SuperLUEngine,
    "iterative": IterativeEngine,
    "thomas": ThomasEngine,
}
SHARED_ENGINES = "frontal", "low-rank"  # these also take a `Piece`

_BACKWARD_ERROR = 1e-11  # ‖b − Ax‖ / (‖A‖‖x‖ + ‖b‖)
_RELATIVE_RESIDUAL = 1e-3  # ‖b − Ax‖ / ‖b‖: a singular A passes the first bound with a huge x
_REFINEMENTS, _LOW_RANK_REFINEMENTS = 3, 8
_STREAM_MARGIN = 30.0  # a stream checks another mix of the columns, whose residual may be larger


@dataclass(frozen=True)
class Residual:
    """Of one solution."""

    vector: Array
    norm: float
    rhs_norm: float
    is_round_off: bool


class CheckedSolver:
    """Solves with one matrix at a time, analysing again only if its pattern or symmetry changes.

    For a `piece` of a shared system, whatever steers the work is agreed on among the pieces.
    """

    def __init__(
        self,
        engine: str,
        grid: tuple[int, ...] | None = None,
        structure: Structure | None = None,
        piece: Piece = WHOLE,
    ) -> None:
        """`structure` is found from each matrix unless it is given."""
        self.engine, self.piece = engine, piece
        self.analyses = self.factorisations = 0
        self._grid, self._first_engine = grid, engine
        # A piece could not change its engine alone, and only symmetric equations are shared.
        self._promised = Structure.SYMMETRIC if piece.is_shared else structure
        self._structure = self._promised or Structure.GENERAL
        self._factors: Engine | None = None
        self.matrix = sparse.csr_array((0, 0))  # the one that was factored last
        self._norm = 0.0
        self._rounded = False  # whether the factors were asked for in single precision
        self._shortcuts_hold: bool | None = None

    def factor(self, matrix: Sparse, single: bool = False) -> None:
        """Factor the matrix. Only the frontal engine heeds `single`, which suits its skeleton."""
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        if not _same_pattern(matrix, self.matrix):
            self.close()
        # The other engines are given a user's own matrix, whose array may have been refilled.
        may_stay = isinstance(self._factors, FrontalEngine | LowRankEngine)
        may_stay &= self._rounded == (single and self.engine == "frontal")
        stays = may_stay and _are_equal(matrix.data, self.matrix.data)
        own_norm = self._norm if stays else self._examine(matrix)
        has_changed, self._norm = self.piece.largest(not stays, own_norm)
        if has_changed:
            self.matrix, self._rounded = matrix, single and self.engine == "frontal"
            self._factor_anew()

    def release_values(self) -> None:
        """Before the next matrix is built, so that it can take this one's memory."""
        self.matrix = copy(self.matrix)
        self.matrix.data = np.broadcast_to(self.matrix.dtype.type(np.nan), self.matrix.data.shape)

    def release_factors(self) -> None:
        """The frontal engine keeps its analysis, which is small."""
        self.release_values()
        if isinstance(self._factors, FrontalEngine) and not self.piece.is_shared:
            self._factors.close()
        else:
            self.close()

    def solve(self, rhs: Columns, adjoint: bool = False) -> Array:
        """Return A⁻¹ rhs or A⁻ᴴ rhs for (unknowns, columns) right-hand sides."""
        return self.solve_built(rhs.copy, adjoint)

    def solve_built(
        self, build: Callable[[], Columns], adjoint: bool = False, margin: float = 1.0
    ) -> Array:
        """Solve in place, saving a copy. `build` makes the right-hand sides, again if needed."""
        assert self._factors is not None
        rhs = build()
        # One random mix of the columns shows an error in any of them, for a fraction of the work.
        weights = mixing_weights(rhs.shape[1])
        mixed_rhs = rhs @ weights
        solution = self._factors.solve(rhs, adjoint)
        for _ in range(_LOW_RANK_REFINEMENTS if self.engine == "low-rank" else _REFINEMENTS):
            if self.residual(solution @ weights, mixed_rhs, adjoint, margin).is_round_off:
                return solution
            residual = dense(build()) - self._apply(solution, adjoint)
            solution += self._factors.solve(residual, adjoint)
        self._fall_back(f"the {self.engine} engine left a large residual")
        return self.solve_built(build, adjoint, margin)

    def sample(self, receivers: Sparse, rhs: Columns) -> Array:
        """Return receivers @ A⁻¹ rhs."""
        if frontal := self._shortcuts(receivers.T):
            return frontal.sample(receivers, rhs.copy())
        return self.piece.sampled(receivers @ self.solve(rhs))

    def gram(self, rhs: Sparse, batch: int) -> Array:
        """Return ZᴴZ for Z = A⁻ᴴ rhs, holding no more than `batch` whole columns of Z."""
        if frontal := self._shortcuts(rhs):
            skeleton = frontal.skeleton(rhs.tocoo().row, rhs.shape[1], coupled=True)
            loads = skeleton.restrict(rhs)
            no_others = loads[:, :0]
            gram, _ = skeleton.products(loads, no_others, batch)
            return gram
        rhs, adjoint_rhs = sparse.csc_array(rhs), rhs.conj().T
        parts = batches(rhs.shape[1], batch)
        greens = (self.piece.as_load(self.solve(rhs[:, part], True)) for part in parts)
        return self.piece.sampled(np.hstack([adjoint_rhs @ self.solve(each) for each in greens]))

    def skeleton(
        self, stations: Array, columns: int, coupled: bool, single: bool
    ) -> Skeleton | WholeFields | None:
        """What a stream of this precision can work on, if anything. The caller checks it."""
        if isinstance(self._factors, LowRankEngine) and single:
            return WholeFields(self._factors.sweep, self.matrix, coupled, self.piece, True)
        if not isinstance(self._factors, FrontalEngine):
            return None
        return self._factors.skeleton(stations, columns, coupled)

    def refined_fields(self, coupled: bool) -> WholeFields:
        """What a stream can always work on: whole fields, each solved for and checked."""

        def sweep(
            columns: Array, adjoint: bool, loaded: Array | None = None, wanted: Array | None = None
        ) -> None:
            columns[...] = self.solve_built(columns.copy, adjoint, _STREAM_MARGIN)

        return WholeFields(sweep, self.matrix, coupled, self.piece, is_approximate=False)

    def correction(self, residual: Array) -> Array:
        """The step that would refine one solution with this residual. It is not checked."""
        assert self._factors is not None
        return self._factors.solve(residual[:, None].copy(), adjoint=False)[:, 0]

    def residual(self, solution: Array, rhs: Array, adjoint: bool, margin: float = 1.0) -> Residual:
        """rhs − Ax, or rhs − Aᴴx, for one vector. Round-off is `margin` times below its bound."""
        vector = rhs - self._apply(solution, adjoint)
        norm, size, solved = self.piece.norms(vector, rhs, self.piece.as_load(solution.copy()))
        allowed = min(_BACKWARD_ERROR * (self._norm * solved + size), _RELATIVE_RESIDUAL * size)
        return Residual(vector, float(norm), float(size), bool(margin * norm <= allowed))

    def close(self) -> None:
        if self._factors is not None:
            self._factors.close()
            self._factors = None

    def _examine(self, matrix: Sparse) -> float:
        """Return its ∞-norm, and start afresh if it has gained or lost its symmetry."""
        is_symmetric, norm = symmetry_and_norm(matrix)
        if not (np.isfinite(norm) or np.isfinite(matrix.data).all()):
            raise SolverError("the equation's matrix holds NaN or infinite entries")
        structure = self._promised or (Structure.SYMMETRIC if is_symmetric else Structure.GENERAL)
        if structure is not self._structure:
            self.close()
            self.engine, self._structure = self._first_engine, structure
        return norm

    def _factor_anew(self) -> None:
        matrix, self._shortcuts_hold = self.matrix, None
        factors, self._factors = self._factors, None  # none are left if this is interrupted
        try:
            if factors is None:
                factors = self._new_engine()
                self.analyses += 1
            if self._rounded and isinstance(factors, FrontalEngine):
                factors.factor(matrix, single=True)
            else:
                factors.factor(matrix)
        except SolverError as error:
            self._factors = factors
            if self.piece.is_shared:  # the other pieces know nothing of it
                raise
            self._fall_back(str(error))
        else:
            self._factors = factors
            self.factorisations += 1

    def _new_engine(self) -> Engine:
        given = self.matrix, self._structure, self._grid
        if self.piece.is_shared:
            return ENGINES[self.engine](*given, self.piece)
        return ENGINES[self.engine](*given)

    def _shortcuts(self, rhs: Sparse) -> FrontalEngine | None:
        """The frontal engine, if it passes a trial: its partial sweeps leave nothing to check."""
        if not isinstance(self._factors, FrontalEngine):
            return None
        if self._shortcuts_hold is None:
            trial = rhs @ mixing_weights(rhs.shape[1])
            self._shortcuts_hold = self.residual(self.correction(trial), trial, False).is_round_off
        return self._factors if self._shortcuts_hold else None

    def _apply(self, columns: Array, adjoint: bool) -> Array:
        return (self.matrix.T @ columns.conj()).conj() if adjoint else self.matrix @ columns

    def _fall_back(self, reason: str) -> None:
        if isinstance(self._factors, LowRankEngine) and self._factors.tighten():
            log.info("%s; compressing less", reason)
            return self._factor_anew()
        self.close()
        if self.piece.is_shared:
            raise SolverError(reason)
        # These two are chosen where an exact factor might not fit.
        if self.engine == "low-rank":
            raise SolverError(f'{reason}; engine = "frontal" is exact, but takes more memory')
        if self.engine == "iterative":
            raise SolverError(f'{reason}; engine = "frontal" or "superlu" solves directly')
        if self.engine == "superlu":
            raise SolverError(f"{reason}; the equation's matrix is singular, or nearly so")
        self.engine = "pardiso" if self.engine == "frontal" and mkl_library() else "superlu"
        log.warning("%s; going on with %s", reason, self.engine)
        return self.factor(self.matrix)


@cache
def mixing_weights(count: int) -> Array:
    """Fixed pseudo-random weights whose squares average one, none of them near zero."""
    random = np.random.default_rng(count)
    weights = random.uniform(0.5, 1.5, count) * random.choice([-1.0, 1.0], count)
    return weights / np.sqrt(np.mean(weights**2))


def _are_equal(first: Array, second: Array) -> bool:
    """A sample of the entries mostly settles it."""
    return np.array_equal(first[::101], second[::101]) and np.array_equal(first, second)


def _same_pattern(first: Sparse, second: Sparse) -> bool:
    return (
        first.dtype == second.dtype
        and np.array_equal(first.indptr, second.indptr)
        and np.array_equal(first.indices, second.indices)
    )
