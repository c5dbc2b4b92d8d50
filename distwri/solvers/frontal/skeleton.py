"""Solve Aᴴv = f and Au = q + v for loads on a few nodes, without holding either field.

The skeleton is the fronts that hold those nodes, with everything above them: a small part of the
grid. Fields are stored on it alone, as (rows, columns), and `branches` accounts for the rest.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse, dense
from distwri.solvers.frontal import branches
from distwri.solvers.frontal.counts import climb_operations
from distwri.solvers.frontal.rows import aligned_zeros, combine_rows
from distwri.solvers.frontal.sweeps import Factors, by_columns
from distwri.solvers.frontal.tensors import Tensor, homes_of
from distwri.solvers.frontal.tree import with_ancestors
from distwri.solvers.shared.piece import Piece
from distwri.threads import in_parallel, thread_count

# In multiply-adds: moving an entry of a block up the tree, and a stored number through memory.
_ASSEMBLY_COST, _STORAGE_COST = 6, 30
_MOST_GREENS = 200  # a solve takes about so many multiply-adds for each of a skeleton's rows


def is_wide(pivots: Any, border: Any, columns: float) -> Any:
    """Whether a front costs less in the skeleton than in a branch, where v is a load of u."""
    climbing = climb_operations(pivots, border) + _ASSEMBLY_COST * border**2
    return (climbing > columns * pivots * (pivots + border + _STORAGE_COST)) & (pivots > 0)


def keeps_greens(receivers: int, width: int, copies: int) -> bool:
    """Whether Z is held on the skeleton. Two products with it then take the place of two solves."""
    return copies == 1 and receivers <= min(width, _MOST_GREENS)


class Skeleton:
    """A view of symmetric factors, which holds until they are replaced."""

    is_approximate = False  # beyond rounding
    greens: Array | None = None  # the last Z, if `products` held it whole

    def __init__(self, factors: Factors, stations: Array, columns: int, responses: Array) -> None:
        """`stations` are the loaded nodes, and about `columns` solves will follow.

        `responses` is a buffer as long as the panels, or an empty one if v is no load of u.
        """
        self._factors, self._responses, tree = factors, responses, factors.tree
        self._fronts = factors.fronts_above(stations)
        self._piece = factors.piece
        if len(responses):
            pivots, borders = tree.pivots, tree.sizes - tree.pivots
            wide = is_wide(pivots, borders, columns)
            self._fronts = with_ancestors(tree.parents, self._fronts | wide)
        self._nodes, self._slots = factors.rows_of(self._fronts)
        self._path_rows = branches.path_rows(tree, self._fronts)
        if len(responses):
            self._climb()

    def restrict(self, columns: Sparse) -> Sparse:
        """Turn (N, columns) that are zero but at the stations into the skeleton's rows."""
        columns = sparse.csc_array(columns)
        parts = columns.data, self._slots[columns.indices], columns.indptr
        return sparse.csc_array(parts, (len(self._nodes), columns.shape[1]))

    def extend(self, values: Array) -> Array:
        """Turn one column on the skeleton's rows into (N,), with zeros elsewhere."""
        whole = np.zeros(len(self._slots), _double(self._factors.panels))
        whole[self._nodes] = values
        return whole

    def multipliers(self, loads: Sparse) -> Array:
        """v = A⁻ᴴf. Like every field here, it has columns of zeros added to fill whole vectors."""
        return self._solve(loads, adjoint=True)

    def mixed_greens(self, mixes: Array) -> Array:
        """Z @ mixes."""
        assert self.greens is not None
        return self._product(self.greens, False, dense(mixes, self.greens.dtype))

    def states(self, sources: Sparse, multipliers: Array | None = None) -> Array:
        """u = A⁻¹(q + v)."""
        if multipliers is None:
            return self._solve(sources, adjoint=False)
        states, entries = self._loads_of(multipliers), sources.tocoo()
        states[entries.coords] += entries.data
        self._factors.sweep(states, False, self._fronts, self._fronts, self._slots)
        return states

    def products(self, loads: Sparse, others: Sparse, width: int) -> tuple[Array, Array]:
        """Return ZᴴZ (empty if v is no load of u) and Zᴴ others, for Z = A⁻ᴴ loads."""
        if keeps_greens(loads.shape[1], width, self._piece.copies.size):
            return self._products_of_greens(loads, others)
        wanted = self._factors.fronts_above(self._nodes[loads.indices])

        def of_batch(batch: slice) -> tuple[Array, Array]:
            fields, count = self.multipliers(loads[:, batch]), batch.stop - batch.start
            crossed = self.sample(others, fields[:, :count])
            if not len(self._responses):
                return np.empty((0, count)), crossed
            fields = self._loads_of(fields)
            self._factors.sweep(fields, False, self._fronts, wanted, self._slots)
            return self.sample(loads, fields[:, :count]), crossed

        return station_products(self._piece, of_batch, loads.shape[1], width)

    def sample(self, loads: Sparse, fields: Array) -> Array:
        """loadsᴴ @ fields."""
        return self._piece.sampled(sampled(loads, fields))

    def contract(
        self,
        tensor: Tensor,
        states: Array,
        multipliers: Array,
        mix: Reals,
        partners: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return Σ T[i, j, p] v̄ᵢuⱼ over nodes and columns, and (2, N) u @ mix and v @ mix.

        `partners` are other multipliers, which take the place of v in the sum but are no load of u.
        """
        tree, panels = self._factors.tree, self._factors.panels
        fields = (states, multipliers) if partners is None else (states, multipliers, partners)
        paths = [aligned_zeros(self._path_rows.max() + 1, len(mix), panels.dtype) for _ in fields]
        homes = np.array([homes_of(path)[self._path_rows] for path in paths])
        homes[:, self._nodes] = list(map(homes_of, fields))
        weights = aligned_zeros(1, len(mix), panels.dtype)
        weights[0, : len(mix)] = mix
        mixed = np.empty((2, len(self._slots)), _double(panels))
        tensor, total = tensor.prepared(tree.owners, weights[0]), tensor.zeros()
        branches.descend(
            tree, panels, self._responses, self._fronts, homes, np.empty(homes.size, np.int64),
            tensor, weights[0], mixed, total,
        )  # fmt: skip
        passes = len(fields) + bool(len(self._responses))
        self._piece.count(lambda: passes * len(mix) * self._over_branches(np.multiply))
        return total, mixed

    def excess(self, sources: Sparse, states: Array, multipliers: Array) -> float:
        """What compression adds to the objective, of which these factors have none."""
        return 0.0

    def _products_of_greens(self, loads: Sparse, others: Sparse) -> tuple[Array, Array]:
        fields, count = self.multipliers(loads), loads.shape[1]
        self.greens = greens = fields[:, :count]
        crossed = self.sample(others, greens).conj().T
        if not len(self._responses):
            return np.empty((0, count)), crossed
        own = self._product(greens.T, True, self._loads_of(fields))[:, :count]
        gram = self._piece.total(own.astype(_double(own)))
        return (gram + gram.conj().T) / 2, crossed

    def _product(self, left: Array, conjugate: bool, right: Array) -> Array:
        """left @ right, where `left` may be conjugated first."""
        out = aligned_zeros(len(left), right.shape[1], left.dtype)
        sources, targets = homes_of(right), homes_of(out)
        self._piece.count(lambda: left.size * right.shape[1])

        def of_rows(rows: slice) -> None:
            combine_rows(left[rows], conjugate, sources, targets[rows], right.shape[1], False)

        by_columns(of_rows, len(left))
        return out

    def _over_branches(self, cost: Callable[[Array, Array], Array]) -> float:
        tree = self._factors.tree
        return cost(tree.pivots, tree.sizes - tree.pivots)[~self._fronts].sum()

    def _climb(self) -> None:
        """Work out every branch's M and Y, as `branches` defines them."""
        tree, panels = self._factors.tree, self._factors.panels
        # A root's parent, −1, reads the True at the end.
        hangs_from_skeleton = np.append(self._fronts, True)[tree.parents]
        tops = ~self._fronts & hangs_from_skeleton
        entries = np.where(tops, (tree.sizes - tree.pivots) ** 2, 0)
        self._mass_starts = np.where(tops, np.cumsum(entries) - entries, -1)
        self._masses = np.empty(entries.sum(), panels.dtype)
        self._piece.count(lambda: self._over_branches(climb_operations))
        fronts = np.flatnonzero(~self._fronts)
        if len(fronts):  # cut into runs of whole branches, one for each thread
            ends = np.flatnonzero(tops[fronts]) + 1
            goals = np.linspace(0, len(fronts), thread_count() + 1)[1:-1]
            runs = np.split(fronts, ends[np.searchsorted(ends, goals)])
            climb = partial(
                branches.climb, tree, panels, self._mass_starts, self._masses, self._responses
            )
            list(in_parallel(climb, runs))  # waits for them all

    def _solve(self, loads: Sparse, adjoint: bool) -> Array:
        fields = aligned_zeros(loads.shape[0], loads.shape[1], self._factors.panels.dtype)
        entries = loads.tocoo()
        fields[entries.coords] = entries.data
        loaded = self._factors.fronts_above(self._nodes[entries.row])
        self._factors.sweep(fields, adjoint, loaded, self._fronts, self._slots)
        return fields

    def _loads_of(self, multipliers: Array) -> Array:
        """The load on the skeleton that has the same effect there as v on every node."""
        loads = aligned_zeros(len(multipliers), multipliers.shape[1], multipliers.dtype)
        loads[...] = multipliers
        self._piece.as_load(loads, self._nodes)
        self._piece.count(lambda: len(self._masses) * loads.shape[1])
        branches.add_loads(
            self._factors.tree, self._mass_starts, self._masses, self._slots, multipliers, loads
        )
        return loads


def station_products(
    piece: Piece,
    of_batch: Callable[[slice], tuple[Array, Array]],
    count: int,
    width: int,
) -> tuple[Array, Array]:
    """Put together ZᴴZ and Zᴴ others, from some columns of ZᴴZ and of othersᴴZ at a time."""
    parts = piece.of_all_copies(piece.in_batches(of_batch, count, width))
    gram, crossed = (np.hstack(each) for each in zip(*parts, strict=True))
    return (gram + gram.conj().T) / 2 if gram.size else gram, crossed.conj().T


def sampled(loads: Sparse, fields: Array) -> Array:
    """loadsᴴ @ fields in double precision, without converting the rows that are not read."""
    sampling = sparse.csr_array(loads.conj().T)
    used = np.unique(sampling.indices)
    return sampling[:, used] @ fields[used].astype(_double(fields), copy=False)


def _double(values: Array) -> np.dtype:
    return np.promote_types(values.dtype, float)
