"""A derivative T[i, j, p] in the forms in which a stream sums T w̄ᵢuⱼ, one front at a time.

`homes` holds the address of each node's row of u first, and of w last. `like` is such a row.
"""

from typing import NamedTuple, Self, TypeAlias

import numpy as np

from distwri.arrays import Array, Reals
from distwri.callees import chosen_by_class
from distwri.compiled import lean_kernel
from distwri.solvers.frontal.pointers import Pointer, local_table, pointer_to
from distwri.solvers.frontal.rows import (
    address_of,
    aligned_zeros,
    combine,
    row_product,
    two_row_products,
)


class RowTensor(NamedTuple):
    """Its entries in order of i. It is symmetric in i and j, within A's pattern.

    Without `parameters` and `values`, it is A's pattern itself, and the sums are each entry's w̄ᵢuⱼ
    as real and imaginary parts. One entry of a symmetric pair gets the sums of both.
    """

    row_starts: Array
    columns: Array
    parameters: Array
    values: Array
    parameter_count: int

    def zeros(self) -> Array:
        """They will hold the real part of the sum."""
        return np.zeros(self.parameter_count)

    def prepared(self, owners: Array, like: Array) -> Self:
        return self


class ElementTensor(NamedTuple):
    """On a box of quadrilateral elements, each p is a point, and its sum is Σ strain(w̄) strain(u).

    The parameters are the (rows, columns) of each form's points, and then the nodes, whose sum is
    w̄·u. A basis lists, form by form, the values at an element's points and then the slopes.
    """

    unknowns: Array  # (rows, columns, nodes across, components, nodes down) of the elements
    forms: Array  # for each: its points along an element's side, and its strains
    down: Reals  # (rows, basis, nodes)
    across: Reals  # (columns, basis, nodes)
    strains: Array  # (each strain of each point, components × 2): factors on the two slopes
    parameter_count: int
    order: Array = np.empty(0, np.int64)  # of the elements, by the front that takes them
    front_starts: Array = np.empty(0, np.int64)  # in that order
    work: Array = np.empty((0, 0))

    def zeros(self) -> Array:
        return np.zeros(self.parameter_count, complex)

    def prepared(self, owners: Array, like: Array) -> Self:
        """For one pass. The front that eliminates an element's first unknown holds all of them."""
        fronts = owners[self.unknowns].min(axis=(2, 3, 4)).ravel()
        order, (side, components) = np.argsort(fronts), self.unknowns.shape[2:4]
        rows = 2 * components * side * (self.down.shape[1] + 2) + 2 * self.forms[:, 1].max()
        return self._replace(
            down=self.down.astype(like.real.dtype, order="C"),
            across=self.across.astype(like.real.dtype, order="C"),
            strains=self.strains.astype(like.dtype, order="C", copy=False),
            order=order,
            front_starts=np.searchsorted(fronts[order], np.arange(owners.max() + 2)),
            work=aligned_zeros(rows, len(like), like.dtype),
        )


Tensor: TypeAlias = RowTensor | ElementTensor


def contract_fields(tensor: Tensor, states: Array, multipliers: Array) -> Array:
    """The sum over whole fields, whose rows are aligned, as if one front held every node."""
    homes, nodes = np.array([homes_of(states), homes_of(multipliers)]), np.arange(len(states))
    owners, total = np.zeros_like(nodes), tensor.zeros()
    _contract_all(owners, nodes, homes, tensor.prepared(owners, states[0]), states[0], total)
    return total


@lean_kernel
def _contract_all(
    owners: Array, nodes: Array, homes: Array, tensor: Tensor, like: Array, total: Array
) -> None:
    contract_front(0, owners, pointer_to(nodes), len(nodes), homes, tensor, like, total)


def homes_of(fields: Array) -> Array:
    """The address of each row."""
    return fields.ctypes.data + fields.strides[0] * np.arange(len(fields))


@lean_kernel
def _contract_rows(
    front: int,
    owners: Array,
    nodes: Pointer,
    count: int,
    homes: Array,
    tensor: RowTensor,
    like: Array,
    total: Reals,
) -> None:
    """Each pair of nodes is taken once, at the one that is reached last."""
    starts, columns = pointer_to(tensor.row_starts), pointer_to(tensor.columns)
    fronts, sums = pointer_to(owners), pointer_to(total)
    u, w = pointer_to(homes), pointer_to(homes) + (len(homes) - 1) * homes.shape[1]
    for place in range(count):
        row, previous, product = nodes[place], -1, 0j
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if fronts[column] < front + (column < row):
                continue
            if column == row != previous:
                product = row_product(like, w[row], u[row])
            elif column != previous:
                product = two_row_products(like, w[row], u[column], w[column], u[row])
            previous = column
            if len(tensor.parameters):
                sums[tensor.parameters[entry]] += (tensor.values[entry] * product).real
            else:
                sums[2 * entry] += product.real
                sums[2 * entry + 1] += product.imag


@lean_kernel
def _contract_elements(
    front: int,
    owners: Array,
    nodes: Pointer,
    pivots: int,
    homes: Array,
    tensor: ElementTensor,
    like: Array,
    total: Array,
) -> None:
    """The slopes of u and of w̄ are formed down each column of nodes, and then across."""
    unknowns, forms, down, across, strains, _, order, front_starts, work = tensor
    rows, columns, side, components, _ = unknowns.shape
    last, count, levels = len(homes) - 1, len(like), down.shape[1]
    first_node = len(total) - len(owners) // components
    for place in range(pivots):
        node = nodes[place]
        product = row_product(like, homes[last, node], homes[0, node])
        total[first_node + node // components] += product
    if not pivots or front_starts[front] == front_starts[front + 1]:
        return

    # `work` has a bundle of rows for each level and node across, then for each of a level's two
    # slopes at each point. A bundle has u and w for each component. The strains come last.
    row_bytes = work.strides[0]
    bundle = 2 * components * row_bytes
    at_levels = address_of(work)
    at_slopes = at_levels + levels * side * bundle
    at_strains = at_slopes + 2 * side * bundle
    sources, targets, slopes = local_table(), local_table(), local_table()
    for place in range(front_starts[front], front_starts[front + 1]):
        row, column = divmod(order[place], columns)
        for part in range(side * components * 2):
            j, component = divmod(part // 2, components)
            for i in range(side):
                sources[i] = homes[last * (part % 2), unknowns[row, column, j, component, i]]
            _spaced(at_levels + part * row_bytes, side * bundle, levels, targets)
            basis = pointer_to(down) + row * levels * side
            _set_rows(basis, False, sources, side, targets, levels, 2 * count)
        first_level = first_point = first_strain = 0
        for form in range(len(forms)):
            points, kinds = forms[form, 0], forms[form, 1]
            for level in range(points):
                for axis in range(2):
                    own = first_level + (1 - axis) * points + level
                    basis = (
                        pointer_to(across) + (column * levels + first_level + axis * points) * side
                    )
                    _spaced(at_levels + own * side * bundle, bundle, side, sources)
                    _spaced(at_slopes + axis * side * bundle, bundle, points, targets)
                    _set_rows(basis, False, sources, side, targets, points, 4 * components * count)
                for step in range(points):
                    point = ((row * points + level) * columns + column) * points + step
                    factors = pointer_to(strains) + (first_strain + point * kinds) * 2 * components
                    for field in range(2):
                        for slope in range(2 * components):
                            slopes[slope] = at_slopes + (slope % 2 * side + step) * bundle
                            slopes[slope] += (slope - slope % 2 + field) * row_bytes
                        _spaced(at_strains + field * row_bytes, 2 * row_bytes, kinds, targets)
                        _set_rows(factors, field > 0, slopes, 2 * components, targets, kinds, count)
                    for kind in range(kinds):
                        state = at_strains + 2 * kind * row_bytes
                        total[first_point + point] += row_product(like, state + row_bytes, state)
            first_level += 2 * points
            first_point += rows * columns * points**2
            first_strain += rows * columns * points**2 * kinds


@lean_kernel
def _set_rows(
    weights: Pointer,
    conjugate: bool,
    sources: Pointer,
    depth: int,
    targets: Pointer,
    rows: int,
    columns: int,
) -> None:
    combine(weights, depth, 1, conjugate, sources, depth, targets, rows, columns, 1, False)


@lean_kernel
def _spaced(first: int, step: int, count: int, addresses: Pointer) -> None:
    for place in range(count):
        addresses[place] = first + place * step


# It adds to `total` the share of the front that eliminates these nodes.
contract_front = chosen_by_class(5, {RowTensor: _contract_rows, ElementTensor: _contract_elements})
