"""Take off what lies below a job's band, where that would drown the rest, as swell does.

The filter is causal, so no wave begins any earlier, and spectra can be freed of it again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its `signal` loads on first use, which takes half a second

from distwri.arrays import Array, Flags, Reals
from distwri.job.records import Records
from distwri.physics.spacing import spread_over
from distwri.records.shots import Result, Shots

_ORDER = 4
_SHOTS = 5  # that stand for all
_BELOW = 0.7  # of the band's lowest frequency
_DROWNING = 0.5  # of the median trace's power


@dataclass(frozen=True, eq=False)
class LowCut:
    shots: Shots
    corner: float  # Hz
    interval: float  # s

    def each(
        self, function: Callable[..., Result], shots: Sequence[int], *by_shot: Array
    ) -> Iterable[Result]:
        sections = self._sections

        def of_shot(samples: Reals, *rows: Array) -> Result:
            # From the first sample's level, or the record would begin with a step.
            return function(scipy.signal.sosfilt(sections, samples - samples[:, :1]), *rows)

        return self.shots.each(of_shot, shots, *by_shot)

    def share_out(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterable[Result]:
        return self.shots.share_out(function, tasks)

    def response(self, frequencies: Array) -> Array:
        """The factors on spectra, at complex frequencies in Hz."""
        powers = np.exp(2j * np.pi * self.interval * np.outer(np.arange(3), frequencies))
        return np.prod(self._sections[:, :3] @ powers / (self._sections[:, 3:] @ powers), axis=0)

    @property
    def _sections(self) -> Reals:
        rate = 1 / self.interval
        return scipy.signal.butter(_ORDER, self.corner, "highpass", fs=rate, output="sos")


def is_drowned(records: Records, wanted: Flags, lowest: float) -> bool:
    """Whether most of the power lies well below this frequency."""
    if lowest >= 0.5 / records.sample_interval:
        return False
    shots = np.flatnonzero(wanted.any(axis=1))
    shots = shots[spread_over(len(shots), _SHOTS)].tolist()
    traces = np.vstack([records.gather(shot)[wanted[shot]] for shot in shots])
    if not len(traces := traces[np.ptp(traces, axis=1) > 0]):
        return False
    power = abs(np.fft.rfft(traces)[:, 1:]) ** 2
    below = np.fft.rfftfreq(records.shape[2], records.sample_interval)[1:] < _BELOW * lowest
    return bool(np.median(power[:, below].sum(axis=1) / power.sum(axis=1)) > _DROWNING)
