"""A chunk of pivots whose coupling to each later patch is K ≈ S W, with S a few of its columns.

The update is formed among the S alone, and spread by the W. The result is the exact factor of a
matrix that differs by the tolerance. The products are too thin for BLAS, and go to the row kernel.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distwri.arrays import Array, even_slices
from distwri.compiled import kernel
from distwri.solvers.frontal.rows import address_of, aligned_zeros, combine_rows
from distwri.solvers.frontal.tensors import homes_of
from distwri.solvers.low_rank.interpolation import interpolate
from distwri.threads import in_parallel, thread_count

_DIAGONAL_ROWS = 24  # at a time, of a block whose upper triangle alone is wanted


@dataclass(frozen=True)
class Patch:
    rows: slice  # in the front
    kept: slice  # among the columns of S
    weights: Array  # W


@dataclass(frozen=True)
class CompressedChunk:
    """Its sweeps work in place. The front's node n has row n of the columns, or row `nodes[n]`."""

    rows: slice
    inverse: Array  # D⁻¹
    extension: Array  # −D⁻¹S, for all the patches
    patches: list[Patch]

    def forward(self, columns: Array, nodes: Array | None = None) -> None:
        homes, count = _homes(columns, nodes), columns.shape[1]
        loads = aligned_zeros(self.extension.shape[1], count, columns.dtype)
        kept = homes_of(loads)
        _combine(self.extension, True, homes[self.rows], kept, count, False)
        for patch in self.patches:
            _combine(patch.weights, True, kept[patch.kept], homes[patch.rows], count, True)

    def backward(self, columns: Array, nodes: Array | None = None) -> None:
        homes, count = _homes(columns, nodes), columns.shape[1]
        values = aligned_zeros(self.extension.shape[1], count, columns.dtype)
        solved = aligned_zeros(len(self.inverse), count, columns.dtype)
        kept, own = homes_of(values), homes_of(solved)
        for patch in self.patches:
            _combine(patch.weights, False, homes[patch.rows], kept[patch.kept], count, False)
        _combine(self.inverse, False, homes[self.rows], own, count, False)
        _combine(self.extension, False, kept, own, count, True)
        columns[self.rows if nodes is None else nodes[self.rows]] = solved[:, :count]

    def update(self, kept_columns: Array, first: int, strip: Array) -> None:
        """Given Sᵀ, add −KᵀD⁻¹K to the strip of the patch that starts at the node `first`."""
        patches = [patch for patch in self.patches if patch.rows.start >= first]
        own, skipped = patches[0], patches[0].kept.start
        middle = _product(kept_columns[own.kept], self.extension[:, skipped:])
        for other in patches:
            starts = other.kept.start - skipped, other.rows.start - first
            _spread(own.weights, middle, other.weights, *starts, strip)


def compress(
    rows: slice, inverse: Array, coupling: list[Array], bounds: Array, tolerance: float
) -> tuple[CompressedChunk, Array]:
    """Return the chunk and Sᵀ, given K in strips and the `bounds` of its patches in the front."""

    def of_patch(patch: slice) -> tuple[Array, Array]:
        own = slice(patch.start - rows.stop, patch.stop - rows.stop)
        return interpolate([strip[:, own] for strip in coupling], tolerance)

    later, patches, count = [slice(*ends) for ends in pairwise(bounds.tolist())], [], 0
    found = list(in_parallel(of_patch, later))
    for patch, (_, weights) in zip(later, found, strict=True):
        patches.append(Patch(patch, slice(count, count + len(weights)), weights))
        count += len(weights)
    kept_columns = np.hstack([inverse[:, :0], *(columns for columns, _ in found)])
    extension = _product(-inverse, kept_columns)
    return CompressedChunk(rows, inverse, extension, patches), kept_columns.T.copy()


def _homes(columns: Array, nodes: Array | None) -> Array:
    return homes_of(columns) if nodes is None else columns.ctypes.data + columns.strides[0] * nodes


def _product(left: Array, right: Array) -> Array:
    out, sources = np.empty((len(left), right.shape[1]), left.dtype), homes_of(right)

    def of_rows(share: slice) -> None:
        _combine(left[share], False, sources, homes_of(out[share]), right.shape[1], False)

    list(in_parallel(of_rows, even_slices(len(left), thread_count())))
    return out


@kernel
def _spread(left: Array, middle: Array, right: Array, kept: int, start: int, strip: Array) -> None:
    """Add leftᵀ M right to the strip from its column `start`. M begins at the column `kept`.

    The large product is taken last, with the lower of the two ranks.
    """
    height, width = len(strip), right.shape[1]
    own, out = middle[:, kept : kept + len(right)], strip[:, start : start + width]
    if len(right) < len(left):
        half = np.empty((height, len(right)), out.dtype)[:, :]
        _multiply(left.T[:, :], own, False, half)
        _multiply(half, right[:, :], True, out)
    elif len(left):
        half = np.empty((len(left), width), out.dtype)[:, :]
        _multiply(own, right[:, :], False, half)
        step = height if start else _DIAGONAL_ROWS
        for top in range(0, height, step):
            _multiply(left.T[top : top + step, :], half[:, top:], True, out[top : top + step, top:])


@kernel
def _combine(
    weights: Array, transposed: bool, sources: Array, targets: Array, count: int, add: bool
) -> None:
    combine_rows(
        weights.T[:, :] if transposed else weights[:, :], False, sources, targets, count, add
    )


@kernel
def _multiply(left: Array, right: Array, add: bool, out: Array) -> None:
    combine_rows(left, False, _rows(right), _rows(out), out.shape[1], add)


@kernel
def _rows(block: Array) -> Array:
    addresses = np.empty(len(block), np.int64)
    for row in range(len(block)):
        addresses[row] = address_of(block) + row * block.strides[0]
    return addresses
