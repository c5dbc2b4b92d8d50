"""Sources or receivers that can be put on any of a medium's grids, also far from their job."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.physics.apertures import Cropped

_NO_AXIS = -1


@dataclass(frozen=True, eq=False)
class Devices:
    places: Reals  # (..., axes)
    codes: Array  # (...,) for the axis along which each acts
    rows: Callable[[Any, Reals, int | None], Sparse]  # of an equation, for places and their axis
    spans: Reals | None = None  # (..., axes) from edge to edge of each; None for points
    samples: int = 1  # across that

    @classmethod
    def of(
        cls,
        places: Reals,
        axes: Iterable[int | None],
        rows: Callable[[Any, Reals, int | None], Sparse],
    ) -> Self:
        """`axes` has one entry for all, or one for each along the last axis of the devices."""
        codes = np.array([_NO_AXIS if axis is None else axis for axis in axes], np.int8)
        return cls(places, np.broadcast_to(codes, places.shape[:-1]), rows)

    def widened(self, spans: Reals, cell: float) -> Self:
        """Each acts evenly along its span. A grid of such cells has no wave that Gauss's rule
        with a point for each cell, and two more, does not average."""
        if not (widest := np.linalg.norm(spans, axis=-1).max()):
            return self
        return replace(self, spans=spans, samples=math.ceil(widest / cell) + 2)

    def __getitem__(self, index: Any) -> Self:
        spans = None if self.spans is None else self.spans[index]
        return replace(self, places=self.places[index], codes=self.codes[index], spans=spans)

    def same_as(self, other: Self) -> bool:
        """In place and in span."""
        same_spans = np.array_equal(np.asarray(self.spans), np.asarray(other.spans))
        return same_spans and np.array_equal(self.places, other.places)

    def matrix(self, equation: Any) -> Sparse:
        """(devices, N), for a flat list of them."""
        if self.spans is None:
            return self._of_points(equation)
        nodes, weights = np.polynomial.legendre.leggauss(self.samples)
        points = self.places[:, None] + nodes[:, None] / 2 * self.spans[:, None]
        codes = self.codes.repeat(self.samples)
        rows = replace(self, places=np.concatenate(points), codes=codes)._of_points(equation)
        means = sparse.kron(sparse.eye_array(len(points)), weights[None] / 2, format="csr")
        return sparse.csr_array(means @ rows)

    def _of_points(self, equation: Any) -> Sparse:
        own = equation.inner if isinstance(equation, Cropped) else equation
        groups = {int(code): np.flatnonzero(self.codes == code) for code in np.unique(self.codes)}
        parts = [
            self.rows(own, self.places[members], None if code == _NO_AXIS else code)
            for code, members in groups.items()
        ]
        if len(parts) == 1:
            return sparse.csr_array(parts[0])
        return sparse.vstack(parts, format="csr")[np.argsort(np.concatenate([*groups.values()]))]
