"""An equation on the part of the grid that some shots see, with absorbing sides of its own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.derivative import Chained, Derivative
from distwri.physics.grid import Grid
from distwri.solvers.frontal.tensors import Tensor
from distwri.solvers.shared.dissection import Window
from distwri.solvers.sparsity import Sparsity

Nodes: TypeAlias = tuple[slice, ...]  # a box of a grid's


@dataclass(frozen=True)
class Aperture:
    """In metres along the level axes. It reaches from the model's top to its bottom."""

    corner: tuple[float, ...]
    sides: tuple[float, ...]

    def nodes_of(self, grid: Grid) -> Nodes:
        """They cover it. Apertures of one size get boxes of one shape, even at the grid's ends."""
        box = [slice(0, grid.shape[0])]
        axes = grid.shape[1:], grid.spacing[1:], grid.origin[1:], self.corner, self.sides
        for count, step, origin, corner, side in zip(*axes, strict=True):
            length = min(math.ceil(side / step) + 2, count)
            first = min(max(math.floor((corner - origin) / step), 0), count - length)
            box.append(slice(first, first + length))
        return tuple(box)

    def widened(self, by: float) -> "Aperture":
        corner, sides = np.subtract(self.corner, by), np.add(self.sides, 2 * by)
        return Aperture(tuple(corner.tolist()), tuple(sides.tolist()))


def part_of(grid: Grid, box: Nodes) -> Grid:
    first = [part.start for part in box]
    shape = [part.stop - part.start for part in box]
    return Grid(shape, grid.spacing, np.add(grid.origin, np.multiply(first, grid.spacing)))


def numbers_in(grid: Grid, box: Nodes) -> Array:
    """The flat indices of the box's nodes."""
    return np.ravel_multi_index(tuple(np.ogrid[box]), grid.shape).ravel()


@runtime_checkable
class Croppable(Protocol):
    def cropped(self, aperture: Aperture) -> "Cropped": ...


@dataclass(frozen=True, eq=False)
class Cropped(Chained):
    """It takes whole models, and `inner` takes their part in the box."""

    inner: Any
    shape: tuple[int, ...]  # of the whole model's grid
    box: Nodes

    @property
    def sparsity(self) -> Sparsity:
        return self.inner.sparsity

    def within(self, window: Window) -> Self:
        return replace(self, inner=self.inner.within(window))

    def seen(self, model: Reals) -> Reals:
        """All of a model that matters here, as a new flat array."""
        return model.reshape(-1, *self.shape)[(slice(None), *self.box)].flatten()

    def matrix(self, model: Reals) -> Sparse:
        return self.inner.matrix(self.seen(model))

    def coefficient_slopes(self, model: Reals) -> Sparse:
        return self.inner.coefficient_slopes(self.seen(model)) @ self._selection(len(model))

    def derivative_with(self, slopes: Sparse) -> Derivative:
        return self.inner.derivative_with(slopes)

    def derivative_at(self, model: Reals) -> Derivative:
        own = self.inner.derivative_at(self.seen(model))
        return _Uncropped(own, self._selection(len(model)))

    @cached_property
    def _numbers(self) -> Array:
        return numbers_in(Grid(self.shape, 1.0), self.box)

    def _selection(self, size: int) -> Sparse:
        columns = (np.arange(0, size, math.prod(self.shape))[:, None] + self._numbers).ravel()
        entries = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
        return sparse.csr_array(entries, (len(columns), size))


@dataclass(frozen=True, eq=False)
class _Uncropped:
    own: Derivative  # by the part of the model that `selection` takes
    selection: Sparse

    def along(self, direction: Reals) -> Sparse:
        return self.own.along(self.selection @ direction)

    def correlate(self, states: Array, multipliers: Array) -> Reals:
        return self.own.correlate(states, multipliers) @ self.selection

    def for_stream(self, dtype: Any) -> Tensor:
        return self.own.for_stream(dtype)

    def to_model(self, gradient: Array) -> Reals:
        return self.own.to_model(gradient) @ self.selection

    def jacobian(self, state: Array) -> Sparse:
        return self.own.jacobian(state) @ self.selection

    def squared_jacobians(self, states: Array) -> Sparse:
        return self.selection.T @ self.own.squared_jacobians(states) @ self.selection

    def written_out(self) -> sparse.coo_array:
        tensor = self.own.written_out()
        places = *tensor.coords[:2], self.selection.indices[tensor.coords[2]]
        return sparse.coo_array((tensor.data, places), (*tensor.shape[:2], self.selection.shape[1]))
