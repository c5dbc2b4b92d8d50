"""A grid search over the background velocity, for a start that skips cycles.

It scales the velocity near the top, throughout, and near the bottom, in turn. Descent cannot leave
a skipped cycle, since the misfit rises in between; a search can.
"""

from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.automatic.guided import Guided, GuidedMemory
from distwri.optimize.state import Point, State

_FITTED = 0.25  # a relative squared misfit below which the start is taken to skip no cycle
_CHANGES = np.linspace(-0.4, 0.4, 17)  # of the velocity's logarithm
_CAUTION = 0.5  # a change this large must halve the misfit to be worth making
_CLEAR_GAIN = 0.8  # the share of the objective that a change must get below


class Scan(Guided):
    def step(self, state: State[GuidedMemory]) -> State[GuidedMemory] | None:
        best, depth = state.point, self._relative_depth()
        for pattern in (1 - depth, np.ones_like(depth), depth):
            # Each frequency's data has unit energy.
            if 2 * best.details.data_misfit < _FITTED * len(self.stage.groups):
                break
            trials = [self._scored(best, pattern, change) for change in _CHANGES if change]
            score, found = min(trials, key=lambda trial: trial[0])
            if score < _CLEAR_GAIN * best.value:
                best = found
        return None if best is state.point else replace(state, point=best, step=1.0)

    def _relative_depth(self) -> Reals:
        """From 0 at the highest free node to 1 at the lowest."""
        rows = np.indices(self.problem.start.shape)[0].ravel()
        free = rows[np.ravel(np.asarray(self.problem.mask))]
        return ((rows - free.min()) / max(np.ptp(free), 1)).clip(0, 1)

    def _scored(self, point: Point, pattern: Reals, change: float) -> tuple[float, Point]:
        scaled = point.model * np.exp(-2 * change * pattern)  # the model is squared slowness
        trial = self.evaluator.evaluate(self.region.project(scaled, point.model))
        return trial.value * (1 + (change / _CAUTION) ** 2), trial
