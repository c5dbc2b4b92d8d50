"""Move a model to the depths that its wells ask for, unseen by any data from the surface.

Shorten a layer by a factor s, and divide its vertical speed by s. Waves take as long through it at
every angle as before, if 1 + 2ε and 1 + 2δ both grow by s². So the data leaves s open, and a well
decides it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import least_squares

from distwri.arrays import Reals
from distwri.job.model import Model
from distwri.physics.grid import nodes_of
from distwri.wells.pull import free_samples
from distwri.wells.samples import Samples, samples_of

_KNOTS = 5  # of ln s, from the top of the free nodes to the bottom of a log
_SCATTER = 0.03  # of ln(velocity), between a log and a sound model, over two resolutions
_USUAL_STRETCH, _USUAL_BEND = 0.2, 0.05  # of ln s in all, and of its second differences
_COARSE_TO_FINE = 4.0, 2.0, 1.0  # resolutions, so that no layer is matched to its neighbour
_LARGEST_STRETCH = 0.3  # of ln s


def tied(
    model: Model, values: Mapping[str, Reals], resolution: float, reach: float
) -> dict[str, Reals]:
    """`values` has "velocity", "epsilon" and "delta", and the data sees `reach` metres deep."""
    columns, grid = _Columns.of(model), model.grid
    logs = [own for well in model.wells if len(own := free_samples(model, samples_of(model, well)))]
    if not logs:
        return dict(values)
    places = nodes_of(grid)
    burial = columns.burial(places)
    given = np.zeros(grid.shape) if model.delta is None else model.delta
    so_far = np.log((1 + 2 * values["delta"]) / (1 + 2 * given)) / 2
    fits = [_fitted(columns, each, values["velocity"], so_far, resolution, reach) for each in logs]
    nearness = [1 / (_squared_distances(places[0], each) + resolution**2) for each in logs]
    shares = nearness / np.sum(nearness, axis=0)
    stretch = np.exp(sum(share * fit.at(burial) for share, fit in zip(shares, fits, strict=True)))
    former = sum(share * fit.former(burial) for share, fit in zip(shares, fits, strict=True))
    moved = {name: columns.read(each, places, former) for name, each in values.items()}
    moved["velocity"] /= stretch
    for name in ("epsilon", "delta"):
        moved[name] = ((1 + 2 * moved[name]) * stretch**2 - 1) / 2
    return {name: np.where(model.free, moved[name], each) for name, each in values.items()}


@dataclass(frozen=True, eq=False)
class _Columns:
    """Depths here count from the top of each column's free nodes."""

    model: Model
    first_rows: Reals  # of those nodes

    @classmethod
    def of(cls, model: Model) -> "_Columns":
        return cls(model, model.free.argmax(axis=0).astype(float))

    def burial(self, places: Reals) -> Reals:
        cells, first = self._cells(places)
        return (cells[0] - first + 0.5).clip(0) * self.model.grid.spacing[0]

    def read(self, values: Reals, places: Reals, burial: Reals) -> Reals:
        """In the columns of some places, at other depths."""
        cells, first = self._cells(places)
        cells[0] = first + (burial / self.model.grid.spacing[0] - 0.5).clip(0)
        return map_coordinates(values, cells, order=1, mode="nearest")

    def _cells(self, places: Reals) -> tuple[Reals, Reals]:
        cells = np.moveaxis(self.model.grid.in_cells(places), -1, 0)
        return cells, map_coordinates(self.first_rows, cells[1:], order=1, mode="nearest")


@dataclass(frozen=True, eq=False)
class _Stretch:
    knots: Reals  # new depths
    logarithms: Reals  # ln s

    def at(self, burial: Reals) -> Reals:
        return np.interp(burial, self.knots, self.logarithms)

    def former(self, burial: Reals) -> Reals:
        """The depths from which these come."""
        depths = np.linspace(0, burial.max(), 200)
        factors = np.exp(self.at((depths[1:] + depths[:-1]) / 2))
        return np.interp(burial, depths, np.append(0, np.cumsum(factors * np.diff(depths))))


def _fitted(
    columns: _Columns, log: Samples, velocity: Reals, so_far: Reals, resolution: float, reach: float
) -> _Stretch:
    burial, slowness = columns.burial(log.positions), 1 / velocity
    knots = np.linspace(0, min(burial.max(), reach), _KNOTS)
    nearest = abs(burial - knots[:, None]).argmin(axis=1)
    earlier = columns.read(so_far, log.positions[nearest], knots)
    # Below the data's reach the model is only its start, whose errors are no anisotropy.
    weights = np.sqrt(log.lengths / (2 * resolution)) / _SCATTER / (1 + (burial / reach) ** 8)

    def residuals(logarithms: Reals, width: float) -> Reals:
        stretch, averaging = _Stretch(knots, logarithms), log.averaging(width)
        own = columns.read(slowness, log.positions, stretch.former(burial)) * np.exp(
            stretch.at(burial)
        )
        misses, in_all = (
            np.log((averaging @ own) / (averaging @ log.slownesses)),
            earlier + logarithms,
        )
        return np.concatenate(
            [weights * misses, in_all / _USUAL_STRETCH, np.diff(in_all, 2) / _USUAL_BEND]
        )

    found = np.zeros(_KNOTS)
    for factor in _COARSE_TO_FINE:
        bounds = -_LARGEST_STRETCH, _LARGEST_STRETCH
        found = least_squares(residuals, found, bounds=bounds, args=(factor * resolution,)).x
    return _Stretch(knots, found)


def _squared_distances(places: Reals, log: Samples) -> Reals:
    """Sideways, from the middle of a log."""
    return ((places[..., 1:] - log.positions[:, 1:].mean(axis=0)) ** 2).sum(axis=-1)
