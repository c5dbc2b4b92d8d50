"""Sums over the gathers' boxes, with the same round-off however the gathers are shared out.

The tomography magnifies a change in the last bit some billion times over its steps.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distwri.arrays import Reals
from distwri.traveltime.eikonal import Box, shape_of


@dataclass(frozen=True, eq=False)
class Term:
    """The sum of `count` gathers from the `first` on, which is zero outside a box."""

    first: int
    count: int
    box: Box
    values: Reals


class BoxSum:
    """Of consecutive gathers. They are added in pairs, pairs of pairs, and so on."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._terms: list[Term] = []
        for term in terms:
            while term.first // term.count % 2 and self._terms and self._is_sibling(term):
                term = _joined(self._terms.pop(), term)
            self._terms.append(term)

    def __add__(self, following: "BoxSum") -> "BoxSum":
        return BoxSum(self._terms + following._terms)

    @property
    def count(self) -> int:
        return sum(term.count for term in self._terms)

    def on_grid(self, shape: tuple[int, ...]) -> Reals:
        """Flat."""
        total = np.zeros(shape)
        for term in self._terms:
            total[term.box] += term.values
        return total.ravel()

    def _is_sibling(self, term: Term) -> bool:
        last = self._terms[-1]
        return last.count == term.count and last.first + last.count == term.first


def _joined(left: Term, right: Term) -> Term:
    count = left.count + right.count
    if left.box == right.box:
        return Term(left.first, count, left.box, left.values + right.values)
    pairs = zip(left.box, right.box, strict=True)
    box = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)
    values = np.zeros(shape_of(box))
    values[_within(box, left.box)] = left.values
    values[_within(box, right.box)] += right.values
    return Term(left.first, count, box, values)


def _within(outer: Box, inner: Box) -> Box:
    pairs = zip(outer, inner, strict=True)
    return tuple(slice(b.start - a.start, b.stop - a.start) for a, b in pairs)
