"""A block's share of the quantities that explain a result, but that no iteration needs."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Reals, safe_ratio
from distwri.objectives.block import Block
from distwri.objectives.data_space import DataSpace
from distwri.objectives.penalty import data_misfits, gradient, pde_misfits
from distwri.objectives.reduced import Reduced


def per_source(block: Block, model: Reals, penalty: float) -> list[tuple[float, Reals]]:
    """Return each experiment's value and gradient."""
    derivative, results = block.derivative(model), []
    for load, fields in block.solved(model, penalty):
        values = data_misfits(block.experiments.receivers, load, fields)
        for index, value in enumerate(values + pde_misfits(penalty, fields)):
            results.append((float(value), gradient(derivative, fields.column(index))))
    return results


def states(block: Block, model: Reals, penalty: float) -> list[tuple[int, Array]]:
    """Return each batch's (B, N) states, with the number of their set."""
    return [(block.group, fields.states.T.copy()) for _, fields in block.solved(model, penalty)]


def objective_values(block: Block, models: Iterable[Reals], penalties: Reals) -> Reals:
    """Return (models, penalties) values. One factorisation a model serves every λ, ∞ included."""
    values = []
    with block.plain_solver() as solver:
        receivers, setup = block.experiments.receivers, block.setup
        route = DataSpace(solver, receivers, setup.batch, False, setup.applies_gram)
        for model in models:
            route.factor(block.matrix(model), np.inf)
            values.append(route.values(block.load, penalties))
    return np.array(values)


def reduced_hessian(block: Block, model: Reals) -> tuple[float, Reals]:
    """Return ‖w(PA⁻¹q − d)‖², and Re JᴴJ as a dense matrix for the Jacobian J of those data."""
    receivers = block.experiments.receivers
    derivative = block.derivative(model)
    squared_residual, hessian = 0.0, np.zeros((len(model), len(model)))
    with block.plain_solver() as solver:
        route = Reduced(solver, receivers)
        route.factor(block.matrix(model), np.inf)
        transfer = solver.solve(receivers.conj().T, adjoint=True).conj().T
        for load in block.loads():
            fields = route.solve(load)
            squared_residual += 2 * data_misfits(receivers, load, fields).sum()
            for source, (state, weights) in enumerate(
                zip(fields.states.T, load.weights.T, strict=True)
            ):
                taps = sparse.diags_array(weights) @ load.taps(source)
                rows = taps @ (transfer @ derivative.jacobian(state))
                if load.shapes is not None:  # the strength absorbs any change along the prediction
                    predicted = taps @ (receivers @ state)
                    rows -= np.outer(
                        predicted,
                        safe_ratio(predicted.conj() @ rows, np.vdot(predicted, predicted)),
                    )
                stacked = np.vstack([rows.real, rows.imag])
                hessian += stacked.T @ stacked
    return squared_residual, hessian
