"""A block's second derivatives. They need its whole fields, which it keeps or solves for again."""

from functools import reduce
from operator import add

import numpy as np

from distwri.arrays import Reals, Sparse
from distwri.errors import InputError
from distwri.objectives.block import Block
from distwri.objectives.penalty import gauss_newton_product, newton_product
from distwri.physics.derivative import second_derivative_of


def hessian_product(
    block: Block, model: Reals, penalty: float, direction: Reals, full: bool = False
) -> Reals:
    """The Gauss-Newton Hessian, or the `full` one, times a direction."""
    if block.load.misfit is not None:
        raise InputError('Hessian products need misfit = "least-squares"')
    derivative = block.derivative(model)
    change, product = derivative.along(direction), np.zeros_like(model)
    curvature = second_derivative_of(block.experiments.equation, model, direction) if full else None
    for load, fields in block.solved(model, penalty):
        if curvature is None:
            product += gauss_newton_product(block.route, derivative, change, load, fields)
        else:
            product += newton_product(block.route, derivative, curvature, change, load, fields)
    return block.piece.at_leader(product)


def sparse_hessian(block: Block, anchor: Reals, penalty: float, model: Reals) -> Sparse:
    """Σ GᴴG at `model`, with the states of `anchor`."""
    derivative, solved = block.derivative(model), block.solved(anchor, penalty)
    return reduce(add, (derivative.squared_jacobians(fields.states) for _, fields in solved))
