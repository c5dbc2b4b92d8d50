"""Image gathers by offset, and how flat their events are."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from distwri.arrays import Array, Flags, Reals, safe_ratio
from distwri.job.job import Job
from distwri.job.model import burial_of
from distwri.physics.grid import nodes_of
from distwri.physics.spacing import spread_over

_WIDEST = 1.8  # offsets over depth, past which an event is too stretched to count
_FADING = 0.3  # of that
_CLEARLY = 0.85  # of a semblance: what is lower is not its scatter
_SOME_EVENTS = 0.1  # a semblance
_LEAST_LEAN = 0.025  # of the speed
_RATIOS = 1 + 0.01 * np.arange(-15, 16)  # of the model's speed to the true one
_MOST_COLUMNS = 400
_FAINTEST = 1.0  # of a gather's rms; what is fainter is not raised any further


@dataclass(frozen=True)
class Flatness:
    """A semblance is 1 where all offsets agree, and 0 where they have nothing in common."""

    semblance: float
    best_semblance: float  # along any curve that a wrong speed would give
    too_fast: float  # the share of the speed that would give that curve; negative if too slow

    @property
    def has_events(self) -> bool:
        return self.best_semblance >= _SOME_EVENTS

    @property
    def is_curved(self) -> bool:
        return self.has_events and self.semblance < _CLEARLY * self.best_semblance

    @property
    def shows_multiples(self) -> bool:
        """Those curve down in the right model, and further than any likely error would."""
        return self.is_curved and 1 + self.too_fast >= _RATIOS[-1]

    def __str__(self) -> str:
        """After "The gathers"."""
        if not self.has_events:
            return "show no clear reflections"
        if abs(self.too_fast) < _LEAST_LEAN:
            return f"are flat, with a semblance of {self.semblance:.2f}"
        if self.shows_multiples:
            return (
                f"have a semblance of {self.semblance:.2f}. They curve down steeply, as multiples "
                "do in any model, and reflections in one that is far too fast"
            )
        way, speed = ("down", "fast") if self.too_fast > 0 else ("up", "slow")
        return (
            f"have a semblance of {self.semblance:.2f}. They curve {way}"
            f"{' a little' * (not self.is_curved)}, as if the model were about "
            f"{abs(self.too_fast):.0%} too {speed}, which would give {self.best_semblance:.2f}"
        )


def offset_classes(job: Job, offsets: Reals, used: Flags, count: int) -> tuple[Array, Reals, Reals]:
    """Each trace's class; and the mean offset and the share of the traces in each.

    Those that lie beyond the gathers make one more class, which has neither.
    """
    depth, own = _depths(job).max(), offsets[used]
    farthest = max(min(np.quantile(own, 0.98), 0.75 * _WIDEST * depth), np.quantile(own, 0.1))
    edges = np.linspace(own.min(), farthest, count + 1)[1:]
    edges = edges[np.unique(np.searchsorted(edges, own[own <= farthest]))]
    classes = np.searchsorted(edges, offsets).astype(np.int8)
    sums, counts = (np.bincount(classes[used], each)[: len(edges)] for each in (own, None))
    return classes, sums / counts, counts / len(own)


def stretch_mute(job: Job, offsets: Reals) -> Reals:
    """(offsets, *shape) factors."""
    shares = offsets.reshape(-1, *[1] * job.model.values.ndim) / (
        _WIDEST * _depths(job).clip(1e-12)
    )
    return ((1 - shares) / _FADING).clip(0, 1)


def flatness_of(job: Job, gathers: Reals, offsets: Reals, wavelength: float) -> Flatness:
    """In a model that is γ times too fast, an event of depth z lies at √(z² + (γ² − 1) h²/4).

    That is for the offset h. So it curves down, and in a model that is too slow it curves up.
    """
    step, rows = job.model.grid.spacing[0], gathers.shape[1]
    columns = spread_over(gathers[0, 0].size, _MOST_COLUMNS)
    gathers, kept = (
        each.reshape(len(offsets), rows, -1)[..., columns]
        for each in (gathers, stretch_mute(job, offsets))
    )
    depths = _depths(job).reshape(rows, -1)[:, columns]
    powers = gaussian_filter1d(gathers**2, wavelength / step, axis=1)
    gathers = safe_ratio(gathers, np.sqrt(powers + _FAINTEST**2 * np.mean(gathers**2)))
    levels = np.arange(rows)[:, None] - depths / step  # of the stations, in rows

    def semblance(ratio: float) -> float:
        curved = np.sqrt((depths**2 + (ratio**2 - 1) * offsets[:, None, None] ** 2 / 4).clip(0))
        traces = kept * _at_rows(gathers, levels + curved / step)
        # Products of different offsets alone, over the most that they could be.
        agreed = np.sum(traces.sum(axis=0) ** 2) - np.sum(traces**2)
        most = np.sum(safe_ratio(traces**2, kept) * (kept.sum(axis=0) - kept))
        return float(agreed / most) if most else 0.0

    found = np.array([semblance(each) for each in _RATIOS])
    return Flatness(semblance(1.0), float(found.max()), float(_RATIOS[found.argmax()] - 1))


def _at_rows(gathers: Reals, rows: Reals) -> Reals:
    """Linearly between the rows of each (offset, column), and zero beyond them."""
    count, height, width = gathers.shape
    above = rows.astype(int).clip(0, height - 2)
    places = (above + height * np.arange(count)[:, None, None]) * width + np.arange(width)
    upper, lower = gathers.take(places), gathers.take(places + width)
    return (upper + (rows - above) * (lower - upper)) * (abs(2 * rows - height + 1) <= height - 1)


def _depths(job: Job) -> Reals:
    """Below the stations."""
    model, survey = job.model, job.survey
    level = np.mean(
        [np.median(burial_of(model, each)) for each in (survey.sources, survey.receivers)]
    )
    return (burial_of(model, nodes_of(model.grid)) - level).clip(0)
