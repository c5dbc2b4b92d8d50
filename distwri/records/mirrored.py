"""Keep what a user's bottom mute takes away from the picker and the editing too."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distwri.arrays import Array, Reals
from distwri.records.shots import Result, Shots


@dataclass(frozen=True, eq=False)
class Mirrored:
    """Shots whose traces turn back on themselves at the mute. Zeros would look like a fault."""

    shots: Shots
    last: Array  # (K, L): each trace's last sample that is not muted

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterable[Result]:
        def of_shot(samples: Reals, last: Array, *rows: Array) -> Result:
            turns = last.clip(1, samples.shape[1])[:, None]
            places = turns - abs(np.arange(samples.shape[1]) % (2 * turns) - turns)
            return function(np.take_along_axis(samples, places, axis=1), *rows)

        return self.shots.each(of_shot, shots, self.last, *by_shot)

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterable[Result]:
        return self.shots.share_out(function, tasks)
