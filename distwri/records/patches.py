"""Searches among neighbouring traces go patch by patch, so that workers can share them.

A patch is some shots that lie together, and it also sees the shots around it. The patches follow
from the geometry alone, so no result depends on the workers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Array, Flags, Reals
from distwri.job.survey import Survey
from distwri.records.shots import Shots

PATCH_TRACES = 2**15  # a survey of no more is one patch
SEEN_SHOTS = 48  # the nearest to each of a patch's own
PATCH_SHOTS = 3 * SEEN_SHOTS  # that a patch may always have, or most of what it saw were others'


@dataclass(frozen=True, eq=False)
class Patch:
    """N shots: those that `own` flags, and others around them."""

    sources: Reals
    receivers: Reals
    own: Flags

    @cached_property
    def positions(self) -> Reals:
        """(N, L, 2 axes): source and receiver together, so nearness follows the denser."""
        return np.concatenate(np.broadcast_arrays(self.sources[:, None], self.receivers), axis=-1)

    @property
    def offsets(self) -> Reals:
        return np.linalg.norm(self.receivers - self.sources[:, None], axis=-1)


@dataclass(frozen=True, eq=False)
class Patches:
    survey: Survey
    shots: Shots

    def apply(self, function: Callable[..., Array], known: Flags, *by_trace: Array) -> Array:
        """Put together what `function(patch, known, *by_trace)` gives for each one's own shots.

        It is given the patch's rows of the arrays. A patch sees only shots with `known` traces,
        of which there must be some.
        """
        tasks = self._tasks(known, *by_trace)
        if len(self._owned) == 1:
            return function(*next(tasks))
        whole = None
        for own, part in zip(self._owned, self.shots.share_out(function, tasks), strict=True):
            whole = np.empty((len(known), *part.shape[1:]), part.dtype) if whole is None else whole
            whole[own] = part
        assert whole is not None
        return whole

    def _tasks(self, known: Flags, *by_trace: Array) -> Iterator[tuple[Any, ...]]:
        sources, receivers = self.survey.sources, self.survey.receivers
        useful = np.flatnonzero(known.any(axis=1))
        tree = KDTree(sources[useful])
        for own in self._owned:
            rows = np.union1d(own, useful[tree.query(sources[own], min(SEEN_SHOTS, tree.n))[1]])
            spread = receivers if receivers.ndim == 2 else receivers[rows]
            patch = Patch(sources[rows], spread, np.isin(rows, own))
            yield patch, *(array[rows] for array in (known, *by_trace))

    @cached_property
    def _owned(self) -> list[Array]:
        _, shots, receivers = self.survey.shape
        most = max(PATCH_TRACES // receivers, PATCH_SHOTS)
        return list(_halved(self.survey.sources, np.arange(shots), most))


def _halved(sources: Reals, shots: Array, most: int) -> Iterator[Array]:
    """Cut the shots across their longest extent, until no part has more than `most`."""
    if len(shots) <= most:
        yield np.sort(shots)
        return
    along = sources[shots, np.ptp(sources[shots], axis=0).argmax()]
    for half in np.array_split(shots[np.argsort(along, kind="stable")], 2):
        yield from _halved(sources, half, most)
