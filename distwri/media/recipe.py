"""The form in which a medium tells the automatic method how to go about it.

Lengths are in wavelengths and times in dominant periods, so nothing depends on a survey's scale.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Pace:
    """How one stage steps."""

    blur: float
    iterations: int
    stretch: float = 2.0  # how much longer the blur is sideways, for a survey on the surface
    penalty: float | None = None  # none: the reduced method
    from_near: int | None = None  # fewer iterations, for a start that fits already


@dataclass(frozen=True)
class Recipe:
    """For one kind of data."""

    muted_cells: int  # nearer to its source, a trace says more about the grid than the medium
    background: Sequence[Pace]
    climb: Pace
    polish: Pace
    heavier: Sequence[float]  # factors on the regulariser, to try in turn
    heavier_holds: bool = False  # where the held-out traces cannot tell; else the lighter does
    keys: Mapping[str, Any] = field(default_factory=dict)  # of [inversion], where the job has none
    further_misfit: str | None = None  # for the stages with further parameters
    log_variation: tuple[float, float] | None = None  # its weight, and how much more sideways
    damping: tuple[float, float] | None = None  # first and last, per Hz of the lowest frequency
    # The weight with which the first arrivals stay in the fit. With one, the variation is weighed
    # as an opening's is.
    picks: float | None = None


@dataclass(frozen=True)
class EarlyArrivals:
    """For records most of which the medium cannot explain."""

    window: float
    damping: float  # the prediction has no window, so its later arrivals must be damped away
    lowest_frequency: float  # so short a window holds nothing lower
    iterations: int


@dataclass(frozen=True)
class Opening:
    """A way out of a skipped cycle."""

    name: Literal["profile", "slopes", "outward", "multipliers", "reduced"]
    pace: Pace
    # The log of the factor by which the misfit must fall, to pay for a layer across the whole
    # model at which the velocity changes by a factor e.
    variation: float
    layering: float = 3.0  # how much more a change costs sideways, for a survey on the surface


@dataclass(frozen=True)
class Recipes:
    records: Recipe
    spectra: Recipe
    search: Opening  # which forgets the start
    descent: Opening  # from the start, and from what the search found
    finish: Opening  # from the best of those
    early_arrivals: EarlyArrivals | None = None
    surface_waves: bool = False  # whether those lead the records, and not the first arrivals
