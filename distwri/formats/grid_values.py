"""A model, an image or image gathers, with all that a file may say about them."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.frame import Frame, Line
from distwri.physics.grid import Grid


@dataclass(frozen=True, eq=False)
class GridValues:
    values: Reals  # on the grid; gathers have a first axis more, of offsets
    grid: Grid
    label: str  # such as "velocity in m/s"
    place: Frame | Line | None = None  # without it, x is the easting and y the northing
    coverage: Reals | None = None
    offsets: Reals | None = None  # m, rising
    air: Flags | None = None

    @property
    def name(self) -> str:
        """The label as one word, without its unit."""
        return "_".join(self.label.partition(" in ")[0].replace(",", " ").split())

    @property
    def unit(self) -> str:
        return self.label.partition(" in ")[2]

    def named_arrays(self) -> dict[str, Reals]:
        """The values, and then any coverage."""
        arrays = {self.name: self.values}
        if self.coverage is not None:
            arrays.setdefault("coverage", self.coverage)
        return arrays

    def columns_on_map(self, shift: float = 0.0) -> Reals:
        """(2, y, x) eastings and northings of the columns of nodes, moved by `shift` along x."""
        nodes = self.grid.coordinates()
        y, x = np.meshgrid(nodes.get("y", 0.0), shift + nodes.get("x", 0.0), indexing="ij")
        if isinstance(self.place, Line):
            return self.place.to_map(x)
        if self.place is not None:
            _, y, x = np.moveaxis(self.place.to_map(np.stack([0 * x, y, x], axis=-1)), -1, 0)
        return np.array([x, y])

    def elevations(self) -> Reals:
        return 0.0 - self.grid.coordinates()["z"]  # which has no −0
