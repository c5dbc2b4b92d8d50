"""A user's own equation: the rate m in −u″ + m u = q. Its archive holds a copy of this file."""

import numpy as np
from scipy import sparse

import distwri

GRID, NODES = distwri.Grid([50], spacing=0.02), np.arange(50)


class Reaction:
    def matrix(self, model):
        return GRID.differences().T @ GRID.differences() + sparse.diags_array(model)

    def derivative(self, model):
        return sparse.coo_array((np.ones(50), (NODES, NODES, NODES)), (50, 50, 50))


def experiments(**observed):
    stations = GRID.interpolation(np.linspace(0, 0.98, 8)[:, None])
    return distwri.Experiments(Reaction(), sources=stations.T, receivers=stations, **observed)


def problem(data):
    return distwri.Problem(
        start=np.full(50, 20.0),
        experiments=[experiments(data=data)],
        inversion=distwri.Inversion(method="penalty", iterations=7),
        positive=True,
    )
