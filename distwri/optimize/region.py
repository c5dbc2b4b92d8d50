"""Where the model may go: bounds, fixed parameters and positivity."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.optimize.state import Point

_LARGEST_RATIO = 4.0  # a positive parameter changes by at most this factor in one step


@dataclass(frozen=True)
class Region:
    """A box. A fixed parameter has equal bounds; `positive` keeps zero and infinity away."""

    lower: Reals | float = -np.inf
    upper: Reals | float = np.inf
    positive: bool = False
    scale: Reals | float = 1.0  # of each parameter; lengths are measured in these

    def project(self, trial: Reals, origin: Reals) -> Reals:
        """Return the allowed model nearest to a trial step from `origin`."""
        if self.positive:
            trial = np.clip(trial, origin / _LARGEST_RATIO, origin * _LARGEST_RATIO)
        return np.clip(trial, self.lower, self.upper)

    def can_move(self, model: Reals, direction: Reals) -> Flags:
        """Flag the parameters that no bound stops from moving along `direction`."""
        rises = direction > 0
        return rises & (model < self.upper) | ~rises & (model > self.lower)  # quicker than `where`

    def free(self, point: Point) -> Flags:
        """Flag the parameters that steepest descent would move."""
        return self.can_move(point.model, -point.gradient)

    def gradient_norm(self, point: Point) -> float:
        """The norm of the projected gradient, which vanishes at a constrained minimum."""
        return float(np.linalg.norm((self.scale * point.gradient)[self.free(point)]))

    def scaled(self, gradient: Reals) -> Reals:
        """The steepest direction for a gradient, when lengths are measured in the scales."""
        return self.scale**2 * gradient

    def first_step(self, model: Reals, direction: Reals) -> Reals:
        """Scale a direction to unit length, or less if it would halve a positive parameter."""
        direction = direction / np.linalg.norm(direction / self.scale)
        if self.positive:
            direction /= max(1.0, 2 * np.max(np.abs(direction) / model))
        return direction
