"""Find out from its matrix what a user's own equation, which declares nothing, will cost."""

import hashlib
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.equation import Equation
from distwri.solvers.frontal.counts import factor_entries, factor_operations
from distwri.solvers.frontal.tree import Tree, analyse, with_ancestors
from distwri.solvers.pardiso import mkl_library, pardiso_fill
from distwri.solvers.patterns import lasting_pattern
from distwri.solvers.row_tensor import by_row
from distwri.solvers.sparsity import Fill, Sparsity
from distwri.solvers.symmetry import is_symmetric_within, symmetry_and_norm

_FEWEST_UNKNOWNS = 1000  # timed: with fewer, the frontal engine gains too little to be compiled for

# By its pattern, which frequencies and stages mostly share.
_latest_analysis: dict[bytes, tuple[Tree, Fill | None]] = {}


def measured(
    equation: Equation, model: Reals, stations: Array
) -> tuple[Sparsity, tuple[float, float] | None]:
    """Return its sparsity, and the shares of the unknowns and of the factor above the `stations`.

    Whatever is not measured is costed as for a square grid.
    """
    matrix = sparse.csr_array(equation.matrix(model))
    matrix = matrix.astype(np.result_type(matrix.dtype, float))  # a copy
    matrix.sum_duplicates()
    count = matrix.shape[0]
    square = Sparsity((math.isqrt(count - 1) + 1,) * 2, matrix.nnz / count, on_grid=False)
    if not symmetry_and_norm(matrix)[0]:
        return square, None
    tensor = equation.derivative(model)
    pattern = lasting_pattern(matrix, tensor)
    if not is_symmetric_within(by_row(tensor, matrix.dtype), pattern):
        return square, None  # the first step will end the symmetry
    sparsity = replace(square, symmetric=True)
    if count < _FEWEST_UNKNOWNS:
        return sparsity, None

    tree, reordered = _analysed(pattern)
    pivots, borders = 1.0 * tree.pivots, tree.sizes - tree.pivots
    entries = factor_entries(pivots, borders)
    fill = Fill(entries.sum(), factor_operations(pivots, borders).sum(), int(tree.sizes.max()))
    above = with_ancestors(tree.parents, np.isin(np.arange(len(pivots)), tree.owners[stations]))
    shares = pivots[above].sum() / count, entries[above].sum() / fill.entries
    sparsity = replace(sparsity, row_entries=pattern.nnz / count)
    return replace(sparsity, fill=fill, reordered_fill=reordered), shares


def _analysed(pattern: Sparse) -> tuple[Tree, Fill | None]:
    key = hashlib.sha256(pattern.indptr.tobytes() + pattern.indices.tobytes()).digest()
    if (found := _latest_analysis.get(key)) is None:
        found = analyse(pattern, None), pardiso_fill(pattern) if mkl_library() else None
        _latest_analysis.clear()
        _latest_analysis[key] = found
    return found
