"""The wells' part in the tomography."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from distwri.arrays import Reals, Sparse, rows_times
from distwri.job.model import Model
from distwri.physics.grid import Grid
from distwri.wells.mistie import mistie_of
from distwri.wells.pull import pull_of

RESOLUTION = 2.355  # smoothing lengths: the width of a Gaussian whose deviation is one
# What a mis-tie costs, over the slopes of a ripple as large. It is low so that the rays prevail:
# where they hold the hole's velocity, a firm pull would move the layer beside it at every step.
FIRMNESS = 0.1


@dataclass(frozen=True, eq=False)
class WellTerm:
    """The term ‖A u − b‖² of a step, for its update u of log slowness. It may have no rows."""

    matrix: Sparse
    targets: Reals

    def cost(self, update: Reals) -> float:
        return float(np.sum((self.matrix @ update - self.targets) ** 2))

    def inverse_with(self, penalty: Sparse) -> Callable[[Reals], Reals]:
        """The product with (penalty + AᵀA)⁻¹. A's rows are wide, so they border the matrix."""
        rows, size = self.matrix.shape
        if rows:
            blocks = [[penalty, self.matrix.T], [self.matrix, -sparse.eye_array(rows)]]
            penalty = sparse.block_array(blocks)
        factors = linalg.splu(
            penalty.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        return lambda values: factors.solve(np.append(values, np.zeros(rows)))[:size]


def well_term(
    model: Model, velocity: Reals, grid: Grid, length: float, strength: float
) -> WellTerm:
    """For an update on `grid` with detail down to `length`, whose roughness has this `strength`."""
    resolution = RESOLUTION * length
    if (pull := pull_of(model, velocity, resolution)) is None:
        return WellTerm(sparse.csr_array((0, grid.size)), np.zeros(0))
    nodes = np.unique(pull.operator.indices)
    cells = np.column_stack(np.unravel_index(nodes, model.grid.shape))
    means = pull.operator[:, nodes] @ grid.interpolation(
        model.grid.origin + cells * model.grid.spacing
    )
    # A row is a mean over so many unknowns, which it shares with the rows beside it.
    unknowns = np.minimum(pull.lengths / resolution, 1) / means.power(2).sum(axis=1)
    roots = np.sqrt(FIRMNESS * strength * unknowns) / length
    return WellTerm(rows_times(roots, means), -roots * pull.residuals)


def mistie(model: Model, velocity: Reals, resolution: float) -> float:
    """The root mean square share by which a model misses the wells; 0 if no log counts."""
    found = (mistie_of(model, velocity, well, resolution) for well in model.wells)
    if not (ties := [each for each in found if each is not None]):
        return 0.0
    metres = [each.samples.lengths.sum() for each in ties]
    return float(np.sqrt(np.average([each.rms**2 for each in ties], weights=metres)))
