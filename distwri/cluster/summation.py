"""Sums whose round-off does not depend on who computed the terms, or when."""

from typing import Any, TypeAlias

Node: TypeAlias = tuple[int, int]  # (level, index): the terms from index·2^level, 2^level of them


class TreeSum:
    """Adds numbered terms along one fixed binary tree, each pair as soon as both are there.

    A worker adds its own terms and sends the nodes that remain; the coordinator adds those.
    """

    def __init__(self, terms: int) -> None:
        self._terms = terms
        self.nodes: dict[Node, Any] = {}

    def add(self, node: Node, value: Any) -> None:
        level, index = node
        while 2**level < self._terms:
            sibling = index ^ 1
            if sibling * 2**level < self._terms:
                if (level, sibling) not in self.nodes:
                    break
                other = self.nodes.pop((level, sibling))
                value = value + other if index < sibling else other + value
            level, index = level + 1, index // 2
        self.nodes[level, index] = value

    def total(self) -> Any:
        (value,) = self.nodes.values()
        return value
