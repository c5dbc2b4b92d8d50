"""A medium's named parameter: how its values, as users give them, become a layer of the model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distwri.arrays import Reals
from distwri.job.model import squared_slowness, velocity_of
from distwri.objectives.parameters import Parameter


class Transform(Protocol):
    """Between values and a positive layer. Either may depend on the `first` layer too."""

    def to_layer(self, values: Reals, first: Reals | None) -> Reals: ...

    def to_values(self, layer: Reals, first: Reals) -> Reals: ...


class Unchanged:
    def to_layer(self, values: Reals, first: Reals | None) -> Reals:
        return np.array(values)

    def to_values(self, layer: Reals, first: Reals) -> Reals:
        return np.array(layer)


class SquaredSlowness:
    """From m/s to s²/km², in which the wave equation is linear."""

    def to_layer(self, values: Reals, first: Reals | None) -> Reals:
        return squared_slowness(values)

    def to_values(self, layer: Reals, first: Reals) -> Reals:
        return velocity_of(layer)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknown(Parameter):
    """Its `bounds` are those of its layer; without any they follow from its `limits`.

    Its `scale` says how freely it moves beside the others, so their layers should be of one size.
    """

    start: Reals  # on the model's grid, in its unit
    transform: Transform
    limits: tuple[Reals | float, Reals | float] | None = None  # of its values
    scale: Reals | float = 1.0
    blur: Reals | float = 1.0  # of its steps, as a multiple of the stage's along each axis
    even: bool = False  # its steps take no imprint of the stations, or of the first layer

    def __post_init__(self) -> None:
        if self.bounds is None and self.limits is not None:
            ends = [self.transform.to_layer(np.asarray(end), None) for end in self.limits]
            object.__setattr__(self, "bounds", (np.minimum(*ends), np.maximum(*ends)))
