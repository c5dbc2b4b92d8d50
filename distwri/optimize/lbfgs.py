"""Limited-memory BFGS, on the parameters that no bound holds."""

from dataclasses import dataclass, field

import numpy as np

from distwri.arrays import Reals
from distwri.optimize.line_search import search_from_scratch, weak_wolfe
from distwri.optimize.region import Region
from distwri.optimize.state import Evaluate, Operator, State

_LEAST_COSINE = 1e-10  # between a move and its change of gradient, for the pair to be kept


@dataclass(frozen=True)
class Pairs:
    """The latest steps of the model, and the changes of the gradient over them; oldest first."""

    moves: tuple[Reals, ...] | Reals = field(default_factory=lambda: np.empty(0))
    changes: tuple[Reals, ...] | Reals = field(default_factory=lambda: np.empty(0))


def step(
    evaluate: Evaluate,
    region: Region,
    state: State[Pairs],
    history: int,
    precondition: Operator,
    most_gain: float = np.inf,
) -> State[Pairs] | None:
    """Take one step, or return None if not even steepest descent finds a decrease.

    `most_gain` bounds the first trial, where there are no pairs to give it a length.
    """
    point, moves, changes = state.point, list(state.memory.moves), list(state.memory.changes)
    free = region.free(point)

    def on_free(vector: Reals) -> Reals:
        return free * precondition(free * vector)

    if moves:
        direction = -_inverse_hessian(free * point.gradient, moves, changes, on_free) * free
        found = weak_wolfe(evaluate, region, point, direction)
    else:
        found = search_from_scratch(evaluate, region, point, -on_free(point.gradient), most_gain)
    if found is None:
        afresh = State(point, Pairs())
        return step(evaluate, region, afresh, history, precondition, most_gain) if moves else None

    accepted, length = found
    move, change = accepted.model - point.model, free * (accepted.gradient - point.gradient)
    sizes = np.linalg.norm(move / region.scale) * np.linalg.norm(change * region.scale)
    if move @ change > _LEAST_COSINE * sizes:
        moves.append(move)
        changes.append(change)
    pairs = Pairs(tuple(moves[-history:]), tuple(changes[-history:])) if moves else Pairs()
    return State(accepted, pairs, length)


def _inverse_hessian(
    vector: Reals, moves: list[Reals], changes: list[Reals], precondition: Operator
) -> Reals:
    """The two-loop recursion, from the preconditioner scaled to fit the newest pair."""
    curvatures = [move @ change for move, change in zip(moves, changes, strict=True)]
    pairs = list(zip(moves, changes, curvatures, strict=True))
    shares = []
    for move, change, curvature in reversed(pairs):
        shares.append(move @ vector / curvature)
        vector = vector - shares[-1] * change
    stiffness = changes[-1] @ precondition(changes[-1])
    vector = precondition(vector) * (curvatures[-1] / stiffness if stiffness > 0 else 0.0)
    for (move, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        vector += (share - change @ vector / curvature) * move
    return vector
