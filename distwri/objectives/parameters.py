"""Named parameters: the layers of a model, each with its unit, bounds, scale and regulariser."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Reals, real_array
from distwri.errors import InputError


@dataclass(frozen=True, eq=False)
class Parameter:
    """One physical quantity of a `Problem`. With several, `start[i]` holds the i-th.

    Attributes:
        name: under which a run stores it; letters, digits and underscores.
        unit: a label for the store and the pictures.
        bounds: its lowest and highest value; numbers, or arrays shaped like its start.
        scale: its typical size, likewise. Steps are in proportion to it. By default it is measured
            from the start.
        regulariser: a sparse matrix L, for ½‖L(m − start)‖², or an object as for `Problem`. It
            takes the place of the inversion's `smoothing` and `total_variation`.
    """

    name: str
    unit: str = ""
    bounds: tuple[ArrayLike, ArrayLike] | None = None
    scale: ArrayLike | None = None
    regulariser: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z]\w*", self.name, re.ASCII):
            raise InputError(
                f"a parameter's name must be letters, digits and underscores, not {self.name!r:.40}"
            )
        if not isinstance(self.unit, str):
            raise InputError(f"the unit of {self.name} must be text")


def shaped_like(shape: tuple[int, ...], given: ArrayLike, label: str) -> Reals:
    """One value for each entry of a model, from a number, an array that is shaped or flat, or a
    list with one number for each row."""
    values = real_array(given, label)
    if values.ndim == 1 and values.size == np.prod(shape):
        values = values.reshape(shape)
    elif values.shape == shape[:1]:
        values = values.reshape(-1, *[1] * (len(shape) - 1))
    fits = values.ndim in (0, len(shape)) and all(
        own in (1, wanted) for own, wanted in zip(values.shape, shape, strict=False)
    )
    if not fits:
        raise InputError(f"{label} must be a number or have the shape {shape}, not {values.shape}")
    if np.isnan(values).any():
        raise InputError(f"{label} must not be NaN")
    return np.broadcast_to(values, shape)


def ends_of(shape: tuple[int, ...], bounds: Any, label: str) -> tuple[Reals, Reals]:
    """The lowest and the highest value of each entry; infinite without `bounds`."""
    try:
        lowest, highest = (-np.inf, np.inf) if bounds is None else bounds
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a pair: (lowest, highest)") from None
    return shaped_like(shape, lowest, label), shaped_like(shape, highest, label)
