"""Sources or receivers that can be put on any of a medium's grids, also far from their job."""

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

    def __getitem__(self, index: Any) -> Self:
        return replace(self, places=self.places[index], codes=self.codes[index])

    def matrix(self, equation: Any) -> Sparse:
        """(devices, N), for a flat list of them."""
        own = equation.inner if isinstance(equation, Cropped) else equation
        groups = {int(code): np.flatnonzero(self.codes == code) for code in np.unique(self.codes)}
        parts = [
            self.rows(own, self.places[members], None if code == _NO_AXIS else code)
            for code, members in groups.items()
        ]
        if len(parts) == 1:
            return sparse.csr_array(parts[0])
        return sparse.vstack(parts, format="csr")[np.argsort(np.concatenate([*groups.values()]))]
