"""Choose each trace's first break among its flanks: along its shot's front, then near a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.records.first_breaks import LEAST_ERROR, chosen, odd_polarities
from distwri.records.flanks import Flanks
from distwri.records.fronts import best_front, leaps_in, tree_of
from distwri.records.neighbours import has_company, predicted_times
from distwri.records.patches import Patch, Patches
from distwri.records.time_terms import modelled_times
from distwri.records.traces import Traces

SURE, CLEAR, VISIBLE = 15.0, 3.0, 1.5  # noise levels, of a flank's slope
NEIGHBOURS = 5  # few, since the times curve strongly near a source
# In merit.
LIKELY = -2.5  # the least of a pick
ODD_POLARITY = 2.5  # what it costs a flank to go against its channel's polarity
ODD_TIME = 3.0  # and at most, to lie away from the model's time
ABSENT = -10.0
# In periods.
TOLERANCE = 0.15  # from the expected time, beside the neighbours' scatter
SAME_ARRIVAL = 0.75  # from a front, within which flanks vote on the polarity
NOISE_ERROR = 0.5  # of a flank that is as steep as the noise


@dataclass(frozen=True, eq=False)
class Front:
    """(K, L): one flank of each trace, and whether it is taken for the first break."""

    choice: Array
    trusted: Flags

    def of(self, values: Array) -> Array:
        return chosen(values, self.choice)


@dataclass(frozen=True, eq=False)
class Tracker:
    patches: Patches
    flanks: Flanks
    period: float
    slowest: float

    def first_front(self) -> Front:
        """Shot by shot. A front of either polarity shows where the traces vote on that."""
        times, merits = self.flanks.times, self.flanks.merits
        rough = chosen(times, self._followed(merits)[0])
        near = np.abs(times - rough[..., None]) < SAME_ARRIVAL * self.period
        votes = self._votes(np.where(near, merits, ABSENT))
        front, leaps = self._likely(merits, votes)
        likely = front.trusted & ~leaps
        likely = has_company(self.patches, likely & self._is_clear(front), self._live, likely)
        # A swing that no one trace proves shows by coming ahead of the front on most of them.
        if likely.any() and np.median(self._ahead_of(front)[likely]) > VISIBLE:
            front, leaps = self._likely(merits, -votes)
            likely &= front.trusted & ~leaps
        return Front(front.choice, self._fits_neighbours(Front(front.choice, likely)))

    def near_the_model(self, earlier: Front) -> Front:
        """Again, where the model of the earlier picks has the first breaks.

        A faint flank counts there. One that the model misses must be clear, and in good company.
        """
        expected, scatter = self._modelled(earlier)
        widths = TOLERANCE * self.period + scatter
        strays = np.abs(self.flanks.times - expected[..., None]) / widths[..., None]
        merits = self.flanks.merits - np.minimum(strays**2, ODD_TIME)
        front, leaps = self._likely(merits, self._votes(merits))
        by_itself = self._is_clear(front) & self._fits_neighbours(front)
        # In a sparse survey even good neighbours differ, so a strong break speaks for itself.
        by_itself |= (np.abs(front.of(self.flanks.slopes)) > SURE) & (front.of(merits) >= -ODD_TIME)
        likely = front.trusted & ((front.of(strays) < 1) | (by_itself & ~leaps))
        return Front(front.choice, has_company(self.patches, likely, self._live))

    def picks_on(self, front: Front) -> tuple[Reals, Reals]:
        """Times and standard errors. A pick leans towards the model as far as its noise allows."""
        times, errors = np.full((2, *front.trusted.shape), np.nan)
        if not front.trusted.any():
            return times, errors
        own, (expected, scatter) = front.of(self.flanks.times), self._modelled(front)
        noise = NOISE_ERROR * self.period / np.maximum(np.abs(front.of(self.flanks.slopes)), 1)
        scatter = np.maximum(
            scatter, np.median(scatter[front.trusted])
        )  # a few may agree by chance
        doubt = np.hypot(scatter, LEAST_ERROR * self.period)
        share = noise**2 / (noise**2 + doubt**2)
        own = own + np.clip(share * (expected - own), -2 * noise, 2 * noise)
        trusted = front.trusted & (own > 0)
        times[trusted] = own[trusted]
        errors[trusted] = np.hypot(LEAST_ERROR * self.period, np.sqrt(share) * doubt)[trusted]
        return times, errors

    @cached_property
    def _live(self) -> Flags:
        return np.isfinite(self.flanks.merits[..., 0])

    @cached_property
    def _traces(self) -> Traces:
        return Traces(self.patches.survey)

    def _modelled(self, front: Front) -> tuple[Reals, Reals]:
        times = front.of(self.flanks.times)
        return modelled_times(self.patches, times, front.trusted, self._traces.sensors)

    def _ahead_of(self, front: Front) -> Reals:
        """The size of the opposite flank that comes just before each of the front's."""
        times, slopes = self.flanks.times, self.flanks.slopes
        leads = (front.of(times)[..., None] - times) / self.period
        opposite = (slopes * front.of(slopes)[..., None] < 0) & np.isfinite(self.flanks.merits)
        return np.abs(slopes).max(
            -1, where=opposite & (leads > 0) & (leads < SAME_ARRIVAL), initial=0
        )

    def _votes(self, merits: Reals) -> Reals:
        """From 1 for a first swing that goes up, to −1."""
        up = self.flanks.slopes > 0
        upright, reverse = (merits.max(-1, where=each, initial=ABSENT) for each in (up, ~up))
        return np.tanh(upright - reverse)

    def _likely(self, merits: Reals, votes: Reals) -> tuple[Front, Flags]:
        """The best front in the polarities that the votes favour, and its leaps."""
        flanks, up = self.flanks, self.flanks.slopes > 0
        odd = odd_polarities(self.patches.survey, votes, self._traces.channels)
        odd = np.where(up, odd[..., :1], odd[..., 1:])
        choice, leaps = self._followed(merits - ODD_POLARITY * odd)
        likely = ~odd & (np.abs(flanks.slopes) > VISIBLE) & (flanks.merits > LIKELY)
        return Front(choice, chosen(likely, choice)), leaps

    def _is_clear(self, front: Front) -> Flags:
        return np.abs(front.of(self.flanks.slopes)) > CLEAR

    def _fits_neighbours(self, front: Front) -> Flags:
        if not front.trusted.any():
            return front.trusted
        times, known = front.of(self.flanks.times), front.trusted
        expected, scatter = predicted_times(self.patches, times, known, self.slowest, NEIGHBOURS)
        return known & (np.abs(times - expected) < TOLERANCE * self.period + scatter)

    def _followed(self, merits: Reals) -> tuple[Array, Flags]:
        """Each trace's flank on its shot's best front, and whether the front leaps to it."""
        if not self._live.any():
            return np.zeros(self._live.shape, int), self._live
        found = self.patches.apply(_fronts, self._live, self.flanks.times / self.period, merits)
        return found[..., 0], found[..., 1] > 0


def _fronts(patch: Patch, live: Flags, times: Reals, merits: Reals) -> Array:
    receivers = np.broadcast_to(patch.receivers, (*live.shape, patch.sources.shape[1]))
    choice, leaps = np.zeros((2, *live.shape), int)
    for shot, offsets in zip(np.flatnonzero(patch.own), patch.offsets[patch.own], strict=True):
        rows = np.flatnonzero(live[shot])
        rows = rows[np.argsort(offsets[rows], kind="stable")]
        if len(rows):
            tree, at = tree_of(receivers[shot, rows], offsets[rows]), (shot, rows)
            choice[at] = best_front(tree, times[at], merits[at])
            leaps[at] = leaps_in(tree, chosen(times[at], choice[at]))
    return np.stack([choice, leaps], axis=-1)[patch.own]
