"""The time and memory that each engine takes to factor a matrix and to solve with it."""

import math
from dataclasses import dataclass, replace

from distwri.planning.fill import fill_of
from distwri.solvers.iterative import WARM_START_BYTES
from distwri.solvers.sparsity import Sparsity

NUMBER_BYTES = 16  # a complex double
_REAL_BYTES = 8


@dataclass(frozen=True)
class EngineCost:
    factor_seconds: float
    column_seconds: float  # one dense right-hand side
    factor_bytes: float
    scratch_bytes: float  # needed only while factoring


@dataclass(frozen=True)
class Rates:
    """Of a direct engine. The first four are timed, in seconds."""

    factor_per_unknown: float
    factor_per_operation: float
    column_per_unknown: float
    column_per_entry: float
    stored_per_entry: float  # numbers kept for each entry of the triangular factor


RATES = {
    "frontal": Rates(0.8e-6, 2.5e-10, 6e-9, 3.5e-10, 1.3),
    "pardiso": Rates(1.5e-6, 4.0e-10, 5e-8, 1.8e-9, 1.2),
    "superlu": Rates(3.0e-6, 2.5e-9, 6e-8, 3.0e-9, 3.0),  # it keeps both L and U
}
_SQUARED_ENTRIES = 3.6  # AᴴA's entries over A's: 25/7 for a stencil of seven points
_FRONTS_AT_ONCE = 3  # a parent, and the updates of its two children

SINGLE_BYTES = 8
# Timed. A low-rank factor keeps a share of the entries and operations that falls with these powers
# of its widest front, beyond this width.
_INCOMPRESSIBLE_FRONT, _KEPT_ENTRIES_POWER, _KEPT_OPERATIONS_POWER = 1700, 0.3, 0.7
_LOW_RANK_RATES = Rates(2.5e-6, 0.7e-10, 3e-8, 1.9e-10, 1.2)
_LOW_RANK_FRONTS = 1.0  # the triangles of a parent and a child, and a chunk's working arrays
_REFINED_SOLVES = 3  # of a low-rank factor, for one that is accurate to double precision
_RESIDUAL_SECONDS = 2e-9  # for each entry of the matrix

_PRECONDITIONER_SECONDS = 1e-7  # to build, for each entry of the matrix
_ITERATION_SECONDS = 3e-8  # for each entry, and each node across the grid
_MULTIGRID_NUMBERS, _INCOMPLETE_FACTOR_NUMBERS = 6, 24  # stored for each entry

_BAND_FACTOR_SECONDS = 1e-10  # for one real multiply-add
_BAND_SOLVE_SECONDS = 1e-9  # for each entry of the band
_TIME_STEPPING_COPIES = 8  # of the matrix: itself, its blocks and its derivative
_BAND_SCRATCH_BLOCKS = 4


def engine_cost(engine: str, sparsity: Sparsity, squared: bool = False) -> EngineCost:
    """For the matrix, or for AᴴA if `squared`, whose stencil is twice as wide."""
    if engine == "iterative":
        return _iterative_cost(sparsity)
    if engine == "thomas":
        return _thomas_cost(sparsity, squared)
    if engine == "low-rank":
        plain = low_rank_cost(sparsity)
        step = plain.column_seconds + _RESIDUAL_SECONDS * sparsity.entries
        return replace(plain, column_seconds=_REFINED_SOLVES * step)
    if engine != "frontal" and sparsity.reordered_fill:
        sparsity = replace(sparsity, fill=sparsity.reordered_fill)
    return _direct_cost(RATES[engine], sparsity, squared)


def low_rank_cost(sparsity: Sparsity) -> EngineCost:
    """Of solves that are not refined."""
    fill, rates, unknowns = fill_of(sparsity, squared=False), _LOW_RANK_RATES, sparsity.unknowns
    kept_entries, kept_operations = low_rank_shares(fill.widest_front)
    entries, operations = kept_entries * fill.entries, kept_operations * fill.operations
    matrix_bytes = NUMBER_BYTES * sparsity.numbers_per_entry * sparsity.entries
    return EngineCost(
        rates.factor_per_unknown * unknowns + rates.factor_per_operation * operations,
        rates.column_per_unknown * unknowns + rates.column_per_entry * entries,
        factor_bytes=SINGLE_BYTES * rates.stored_per_entry * entries + matrix_bytes,
        scratch_bytes=SINGLE_BYTES * (_LOW_RANK_FRONTS * fill.widest_front**2 + sparsity.entries),
    )


def low_rank_shares(widest_front: float) -> tuple[float, float]:
    """Of an exact factor's entries, and of its operations."""
    narrowing = min(_INCOMPRESSIBLE_FRONT / widest_front, 1.0)
    return narrowing**_KEPT_ENTRIES_POWER, narrowing**_KEPT_OPERATIONS_POWER


def _direct_cost(rates: Rates, sparsity: Sparsity, squared: bool) -> EngineCost:
    fill, unknowns = fill_of(sparsity, squared), sparsity.unknowns
    matrix_entries = sparsity.entries * (_SQUARED_ENTRIES if squared else 1)
    numbers = rates.stored_per_entry * fill.entries + sparsity.numbers_per_entry * matrix_entries
    return EngineCost(
        rates.factor_per_unknown * unknowns + rates.factor_per_operation * fill.operations,
        rates.column_per_unknown * unknowns + rates.column_per_entry * fill.entries,
        factor_bytes=NUMBER_BYTES * numbers,
        scratch_bytes=NUMBER_BYTES * _FRONTS_AT_ONCE * fill.widest_front**2,
    )


def _iterative_cost(sparsity: Sparsity) -> EngineCost:
    """Iterations grow with the wavelengths across the grid, and so with its nodes."""
    numbers = _MULTIGRID_NUMBERS if sparsity.on_grid else _INCOMPLETE_FACTOR_NUMBERS
    return EngineCost(
        _PRECONDITIONER_SECONDS * sparsity.entries,
        _ITERATION_SECONDS * sparsity.entries * max(sparsity.shape),
        factor_bytes=NUMBER_BYTES * sparsity.entries * numbers + WARM_START_BYTES,
        scratch_bytes=0,
    )


def _thomas_cost(sparsity: Sparsity, squared: bool) -> EngineCost:
    """A is triangular in time. AᴴA is not, and fills a band that is two time levels wide."""
    band = 2 * math.prod(sparsity.shape[1:]) if squared else sparsity.row_entries
    entries = sparsity.unknowns * band
    return EngineCost(
        _BAND_FACTOR_SECONDS * entries * band,
        _BAND_SOLVE_SECONDS * entries,
        factor_bytes=_REAL_BYTES * entries
        + _TIME_STEPPING_COPIES * NUMBER_BYTES * sparsity.entries,
        scratch_bytes=_BAND_SCRATCH_BLOCKS * _REAL_BYTES * band**2,
    )
