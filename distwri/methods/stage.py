"""A stage: steps on the same experiments at one penalty; and the rules by which it converges."""

import math
from dataclasses import dataclass

from distwri.optimize.state import Point

_RELATIVE_TOLERANCE = 1e-6  # of the first gradient norm, when the job gives none
_STALLED = 0.01  # progress at one λ counts as made once the gradient has fallen to this share


@dataclass(frozen=True)
class Stage:
    groups: tuple[int, ...]  # indices into the problem's sets of experiments
    penalty: float  # λ̃; infinite where the PDE is a constraint
    tolerance: float | None = None
    continues: bool = False  # the stage before had the same experiments, at another penalty
    iterations: int | None = None  # fewer than the job's

    @property
    def reduced(self) -> bool:
        return math.isinf(self.penalty)

    @property
    def layout(self) -> tuple[tuple[int, ...], bool]:
        """What decides the blocks."""
        return self.groups, self.reduced


@dataclass(frozen=True)
class Yardstick:
    """What the start of a stage tells about the problem's scale."""

    first_norm: float = 0.0  # of the gradient
    unrelaxed_norm: float = 0.0  # the same as it would be at λ = ∞, at the first penalty
    sensitivity: float = 0.0  # a lower bound on ‖J‖: gradient norm for each unit of data residual

    def at_start_of(self, stage: Stage, point: Point, norm: float) -> "Yardstick":
        residual = math.sqrt(2 * point.details.data_misfit)
        sensitivity = norm / residual if residual else 0.0
        if stage.continues:
            return Yardstick(norm, self.unrelaxed_norm, max(self.sensitivity, sensitivity))
        return Yardstick(norm, norm * (1 + 1 / stage.penalty), sensitivity)


@dataclass(frozen=True)
class Ending:
    reason: str
    converged: bool = False  # to the constrained solution, so that no larger penalty is needed


def gradient_ending(stage: Stage, yardstick: Yardstick, norm: float) -> Ending | None:
    """End where the projected gradient, whose norm is given, is small."""
    if norm <= _tolerance(stage, yardstick.first_norm):
        return Ending("the gradient norm met the tolerance")
    return None


def lagrangian_ending(
    stage: Stage, yardstick: Yardstick, point: Point, norm: float
) -> Ending | None:
    """End where the Lagrangian's gradient is small, or where only a larger penalty can lower it."""
    tolerance = _tolerance(stage, yardstick.unrelaxed_norm)
    # ℒ_u and ℒ_v have other units than ℒ_m; this is about how far they could move it.
    residuals = math.hypot(point.details.adjoint_residual, point.details.scaled_pde_residual)
    others = yardstick.sensitivity * residuals
    if math.hypot(norm, others) <= tolerance:
        return Ending("the whole Lagrangian gradient met the tolerance", converged=True)
    stalled = norm <= min(others, max(_STALLED * yardstick.first_norm, tolerance / 2))
    if stalled and not stage.reduced:
        return Ending("the largest penalty leaves a PDE residual above the tolerance")
    return None


def _tolerance(stage: Stage, first_norm: float) -> float:
    return _RELATIVE_TOLERANCE * first_norm if stage.tolerance is None else stage.tolerance
