"""One of a verdict's reasons, with the best grade that it allows."""

from typing import Literal, TypeAlias

Grade: TypeAlias = Literal["good", "doubtful", "bad"]
Finding: TypeAlias = tuple[Grade, str]
