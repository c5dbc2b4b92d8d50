"""What the wells ask of the next change to a model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, Sparse
from distwri.job.model import Model
from distwri.wells.layers import along_layers, dips_of
from distwri.wells.samples import Samples, samples_of

_REACH = 3.0  # resolutions: the deviation of the weights along a layer
_ROWS_IN_A_RESOLUTION = 2
_FREE = 0.99  # of a sample's nodes; beside fixed ones, the grid cannot follow a log


@dataclass(frozen=True, eq=False)
class Pull:
    """Σ lengths · (H(ln v − ln v₀) − residuals)² is small where v has made up for v₀'s mis-tie.

    Only a change's mean along each layer counts. So the correction spreads along the layers, and
    the data may still change them from place to place.
    """

    operator: Sparse  # H, (rows, nodes). Each row sums to one, over free nodes alone
    residuals: Reals  # ln(log) − ln(v₀) in the hole, both averaged to the resolution
    lengths: Reals  # the metres of log that each row stands for
    share_per_metre: float  # of the free nodes, that which a metre of log speaks for

    @property
    def shares(self) -> Reals:
        """Weights with which a well counts alike against the data on any length of line."""
        return self.share_per_metre * self.lengths


def pull_of(model: Model, velocities: Reals, resolution: float) -> Pull | None:
    """Of the model's `wells` on v₀, the `velocities`. None if no log meets a free node."""
    if not (logs := free_logs(model)):
        return None
    velocities = np.reshape(velocities, model.grid.shape)
    dips = dips_of(model, velocities, resolution)
    operators, residuals, lengths = [], [], []
    for samples in logs:
        kept, stood_for = _thinned(samples, resolution / _ROWS_IN_A_RESOLUTION)
        layers = along_layers(model, dips, samples.positions, _REACH * resolution)
        operators.append(samples.averaging(resolution)[kept] @ layers)
        ratios = samples.averaged(resolution) / samples.averaged(resolution, velocities)
        residuals.append(np.log(ratios[kept]))
        lengths.append(stood_for)
    rows = sparse.vstack(operators, "csr"), np.concatenate(residuals), np.concatenate(lengths)
    return Pull(*rows, _share_per_metre(model, _REACH * resolution))


def free_logs(model: Model) -> list[Samples]:
    """Of those of its `wells` that meet a free node."""
    return [own for well in model.wells if len(own := free_samples(model, samples_of(model, well)))]


def free_samples(model: Model, samples: Samples) -> Samples:
    """Those where the model may change. Air beside a sample does not hold it."""
    return samples.only(samples.read(model.free | model.air) > _FREE)


def _share_per_metre(model: Model, reach: float) -> float:
    grid = model.grid
    widths = np.minimum(np.sqrt(2 * np.pi) * reach, np.multiply(grid.shape, grid.spacing)[1:])
    return float(widths.prod() / (model.free.sum() * grid.cell_volume))


def _thinned(samples: Samples, interval: float) -> tuple[Array, Reals]:
    """The middle sample of each interval along the hole, and the metres of log in that."""
    _, firsts, counts = np.unique(
        samples.distances // interval, return_index=True, return_counts=True
    )
    return firsts + counts // 2, np.add.reduceat(samples.lengths, firsts)
