"""A log brought to a grid, and averaged along its hole."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distwri.arrays import Flags, Reals, Sparse, rows_times
from distwri.errors import InputError
from distwri.job.model import Model, in_ground
from distwri.job.well import Well, are_gaps
from distwri.physics.grid import Grid

_PIECES_IN_A_CELL = 8
_SHORTEST_GAP = 0.5  # cells; a shorter one is bridged
_LEAST_COVER = 0.25  # of a cell, for a sample to count
_WIDTH_IN_DEVIATIONS = 2.355  # of a Gaussian at half its height
_TAIL = 3.0  # deviations
_MOST_SAMPLES, _MOST_CELLS = 5000, 10**6  # inside the model, and along the whole hole


@dataclass(frozen=True, eq=False)
class Samples:
    """About one cell apart, in order along the hole. There are none in a gap, and may be none."""

    grid: Grid
    positions: Reals  # (count, axes)
    slownesses: Reals  # s/m: the mean of the readings near each
    distances: Reals  # metres along the hole
    lengths: Reals  # the metres of log that each stands for

    def __len__(self) -> int:
        return len(self.lengths)

    def only(self, kept: Flags) -> "Samples":
        parts = self.positions, self.slownesses, self.distances, self.lengths
        return Samples(self.grid, *(part[kept] for part in parts))

    def read(self, values: Reals | Flags) -> Reals:
        """Values on the grid, at the samples."""
        if not len(self):
            return np.empty(0)
        return self.grid.interpolation(self.positions) @ np.ravel(values).astype(float)

    def averaging(self, resolution: float) -> Sparse:
        """(count, count): a Gaussian mean along the hole, this many metres wide at half height."""
        deviation = resolution / _WIDTH_IN_DEVIATIONS
        apart = abs(self.distances[:, None] - self.distances) / deviation
        weights = sparse.csr_array(np.exp(-(apart**2) / 2) * (apart < _TAIL) * self.lengths)
        return rows_times(1 / weights.sum(axis=1), weights)

    def averaged(self, resolution: float, velocities: Reals | None = None) -> Reals:
        """The log's velocities, or else a model's along the hole. Both keep their travel time."""
        slownesses = self.slownesses if velocities is None else self.read(1 / velocities)
        return 1 / (self.averaging(resolution) @ slownesses)


def samples_of(model: Model, well: Well) -> Samples:
    """Of the readings in the model's ground. Those of a vertical well lie level with the nodes."""
    grid = model.grid
    pieces, lengths, cells = _pieces(grid, well)
    kept = in_ground(model, pieces[:, 3:])
    pieces, lengths, cells = pieces[kept], lengths[kept], cells[kept]
    _, owners = np.unique(np.floor(pieces[:, 0] + 0.5), return_inverse=True)
    totals = np.bincount(owners, lengths).astype(float)
    _require_short(well, len(totals), _MOST_SAMPLES)
    means = np.column_stack([np.bincount(owners, lengths * each) / totals for each in pieces.T])
    last = np.add(grid.origin, np.multiply(grid.spacing, np.array(grid.shape) - 1))
    samples = Samples(grid, means[:, 3:].clip(grid.origin, last), means[:, 2], means[:, 1], totals)
    return samples.only(np.bincount(owners, cells) >= _LEAST_COVER)


def _pieces(grid: Grid, well: Well) -> tuple[Reals, Reals, Reals]:
    """Short pieces of the hole between its readings, and their lengths in metres and in cells.

    Each is a row of its middle's cells and metres along the hole, its slowness and its position.
    """
    nodes = grid.in_cells(well.positions)
    first = nodes[0, 0] if nodes[-1, 0] >= nodes[0, 0] else -nodes[0, 0]
    along = [first + distances_along(nodes), distances_along(well.positions)]
    rows = np.flatnonzero(~np.isnan(well.velocity))
    readings = np.column_stack([*along, 1 / well.velocity, well.positions])[rows]
    steps = np.diff(readings, axis=0)
    cells = steps[:, 0]
    broken = (np.diff(rows) > 1) | are_gaps(cells)
    counts = np.ceil(_PIECES_IN_A_CELL * cells.clip(max=10 * sum(grid.shape))).astype(int)
    counts[broken & (cells > _SHORTEST_GAP)] = 0
    _require_short(well, (counts - 1).clip(0).sum() / _PIECES_IN_A_CELL, _MOST_CELLS)
    step = np.repeat(np.arange(len(steps)), counts)
    middles = (np.arange(len(step)) - (np.cumsum(counts) - counts)[step] + 0.5) / counts[step]
    pieces = readings[step] + middles[:, None] * steps[step]
    return pieces, steps[step, 1] / counts[step], cells[step] / counts[step]


def _require_short(well: Well, cells: float, most: int) -> None:
    if cells > most:
        raise InputError(
            f"the well {well.name!r} runs through more than {most:,} cells; its readings must be "
            "in order along the hole"
        )


def distances_along(points: Reals) -> Reals:
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
