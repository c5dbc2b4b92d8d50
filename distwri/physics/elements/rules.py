"""One element along one axis, from −1 to 1: its nodes, and the rules that integrate over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from distwri.arrays import Reals

ORDER = 4  # an element spans so many steps from node to node
NODES = np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])  # Gauss-Lobatto's

_SERIES = np.linalg.inv(legendre.legvander(NODES, ORDER))  # of each node's polynomial


def values_at(places: Reals) -> Reals:
    """(places, nodes): each node's polynomial."""
    return np.round(legendre.legval(places, _SERIES).T, 14)  # so that its zeros are exact


def slopes_at(places: Reals) -> Reals:
    return np.asarray(legendre.legval(places, legendre.legder(_SERIES)).T, float)


@dataclass(frozen=True, eq=False)
class Rule:
    points: Reals
    weights: Reals

    @cached_property
    def basis(self) -> Reals:
        """(2, points, nodes): the polynomials, and their slopes."""
        return np.array([values_at(self.points), slopes_at(self.points)])

    @property
    def cell_edges(self) -> Reals:
        """Each point stands for a cell as wide as its weight."""
        return np.append(0, np.cumsum(self.weights)) - 1


LOBATTO = Rule(NODES, np.array([9, 49, 64, 49, 9]) / 90)
# With a point fewer than there are nodes, it leaves a nearly incompressible solid free to shear.
GAUSS = Rule(*legendre.leggauss(ORDER))
