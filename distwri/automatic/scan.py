"""A grid search over the background velocity, for a start that skips cycles.

It scales the velocity near the top, throughout, and near the bottom, in turn. Descent cannot leave
a skipped cycle, since the misfit rises in between; a search can. It serves where no openings
compete: in a schedule, with no traces held out, and in 1-D.
"""

from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.automatic.guided import Guided, GuidedMemory
from distwri.media.waves import Waves
from distwri.methods.evaluator import Evaluator
from distwri.optimize.state import Point, State

_FITTED = 0.25  # a relative squared misfit below which the start is taken to skip no cycle
_CHANGES = np.linspace(-0.4, 0.4, 17)  # of the velocity's logarithm
_CAUTION = 0.5  # a change this large must halve the misfit to be worth making
_CLEAR_GAIN = 0.8  # the share of the objective that a change must get below


class Scan(Guided):
    def __init__(self, evaluator: Evaluator, waves: Waves) -> None:
        super().__init__(evaluator)
        self._waves = waves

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
        rows = np.indices(self.problem.grid.shape)[0]
        free = rows[self._waves.job.model.free]
        return ((rows - free.min()) / max(np.ptp(free), 1)).clip(0, 1)

    def _scored(self, point: Point, pattern: Reals, change: float) -> tuple[float, Point]:
        speeds = self._waves.arrival_speeds(point.model) * np.exp(change * pattern)
        scaled = self._waves.with_arrival_speeds(point.model, speeds)
        trial = self.evaluator.evaluate(self.region.project(scaled, point.model))
        return trial.value * (1 + (change / _CAUTION) ** 2), trial
