"""Move a model to the depths that its wells ask for, all but unseen by data from the surface.

Thin a layer by a factor s, and divide its vertical speed by s. Waves take as long through it at
every angle as before, if 1 + 2ε and 1 + 2δ both grow by s². So the data leaves s open, and a well
decides it. In shale δ is about half of ε, so 1 + 2δ is raised by s alone. Diving waves then keep
their times if the layer is thinned a little more.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import least_squares

from distwri.arrays import Reals, Sparse
from distwri.job.model import Model
from distwri.physics.grid import nodes_of
from distwri.wells.pull import free_logs
from distwri.wells.samples import Samples

_KNOTS = 5  # of ln s, from the top of the free nodes to the bottom of a log
_THINNING = 1.3  # the power of s
_SCATTER = 0.03  # of ln(velocity), between a log and a sound model, over two resolutions
_USUAL_STRETCH, _USUAL_BEND = 0.2, 0.05  # of ln s in all, and of its second differences
_USUAL_NEGATIVE = 0.01  # of ε. Rock is seldom slower sideways, so a model that is too slow is wrong
_COARSE_TO_FINE = 4.0, 2.0, 1.0  # resolutions, so that no layer is matched to its neighbour
_LARGEST_STRETCH = 0.3  # of ln s


def tied(
    model: Model, values: Mapping[str, Reals], resolution: float, reach: float
) -> dict[str, Reals]:
    """`values` has "velocity", "epsilon" and "delta", and the data sees `reach` metres deep."""
    if not (logs := free_logs(model)):
        return dict(values)
    columns, places = _Columns.of(model), nodes_of(model.grid)
    burial = columns.burial(places)
    fits = [_fitted(columns, each, values, resolution, reach) for each in logs]
    nearness = np.array(
        [1 / (_squared_distances(places[0], each) + resolution**2) for each in logs]
    )
    shares = (nearness / nearness.sum(axis=0))[:, None]
    stretch = np.exp(np.sum(shares * [each.at(burial) for each in fits], axis=0))
    former = np.sum(shares * [each.former(burial) for each in fits], axis=0)
    moved = {name: columns.read(each, places, former) for name, each in values.items()}
    moved["velocity"] /= stretch
    moved["epsilon"] = ((1 + 2 * moved["epsilon"]) * stretch**2 - 1) / 2
    moved["delta"] = ((1 + 2 * moved["delta"]) * stretch - 1) / 2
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
        factors = np.exp(_THINNING * self.at((depths[1:] + depths[:-1]) / 2))
        return np.interp(burial, depths, np.append(0, np.cumsum(factors * np.diff(depths))))


def _fitted(
    columns: _Columns, log: Samples, values: Mapping[str, Reals], resolution: float, reach: float
) -> _Stretch:
    burial, slowness = columns.burial(log.positions), 1 / values["velocity"]
    knots = np.linspace(0, min(burial.max(), reach), _KNOTS)
    beside_knots = log.positions[abs(burial - knots[:, None]).argmin(axis=1)]
    given = np.zeros(slowness.shape) if (own := columns.model.epsilon) is None else own
    now, at_first = (
        np.log1p(2 * columns.read(np.asarray(each), beside_knots, knots)) / 2
        for each in (values["epsilon"], given)
    )
    # Below the data's reach the model is only its start, whose errors are no anisotropy.
    weights = np.sqrt(log.lengths / (2 * resolution)) / _SCATTER / (1 + (burial / reach) ** 8)

    def residuals(logarithms: Reals, averaging: Sparse) -> Reals:
        stretch, in_all = _Stretch(knots, logarithms), now + logarithms - at_first
        moved = columns.read(slowness, log.positions, stretch.former(burial))
        times = averaging @ (moved * np.exp(stretch.at(burial)))
        parts = (
            weights * np.log(times / (averaging @ log.slownesses)),
            in_all / _USUAL_STRETCH,
            np.diff(in_all, 2) / _USUAL_BEND,
            (in_all + at_first.clip(0)).clip(max=0) / _USUAL_NEGATIVE,
        )
        return np.concatenate(parts)

    found, bounds = np.zeros(_KNOTS), (-_LARGEST_STRETCH, _LARGEST_STRETCH)
    for factor in _COARSE_TO_FINE:
        averaging = log.averaging(factor * resolution)
        found = least_squares(residuals, found, bounds=bounds, args=(averaging,)).x
    return _Stretch(knots, found)


def _squared_distances(places: Reals, log: Samples) -> Reals:
    """Sideways, from the middle of a log."""
    return ((places[..., 1:] - log.positions[:, 1:].mean(axis=0)) ** 2).sum(axis=-1)
