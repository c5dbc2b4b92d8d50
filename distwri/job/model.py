"""A model on its grid, with the limits within which an inversion may change it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Flags, Reals, real_array
from distwri.errors import InputError
from distwri.physics.grid import Grid

MOST_NODES = 2**27
_BOUNDS_SLACK = 1e-6  # a start that touches a bound may pass it by a conversion's rounding


def squared_slowness(velocity: ArrayLike) -> Reals:
    """Turn m/s into s²/km², the unit in which models are optimised."""
    return 1e6 / np.asarray(velocity, float) ** 2


def velocity_of(model: Reals) -> Reals:
    """Turn s²/km² into m/s."""
    return 1e3 / np.sqrt(model)


@dataclass(frozen=True, eq=False)
class Model:
    """A medium on a regular grid.

    Attributes:
        values: velocities in m/s (for diffusion, diffusivities in m²/s), with the axes (z),
            (z, x) or (z, y, x); z points down.
        spacing: in metres; one number, or one for each axis.
        origin: the position of the first node; zeros by default.
        bounds: the lowest and highest value that an inversion may reach.
        mask: true where the model may change.
        fixed_above: nodes shallower than this depth keep their start.
        density: known, in any unit; one number or one for each node. Or "gardner", which
            follows the velocity: 310 v^¼ kg/m³, and 1020 in fixed nodes slower than 1560 m/s.
        quality: the known quality factor Q, likewise. Infinity means no attenuation.
    """

    values: Reals
    spacing: float | Sequence[float]
    origin: Sequence[float] | None = None
    bounds: Sequence[float] | None = None
    mask: Flags | None = None
    fixed_above: float | None = None
    density: Reals | float | Literal["gardner"] | None = None
    quality: Reals | float | None = None
    grid: Grid = field(init=False)

    def __post_init__(self) -> None:
        values = real_array(self.values, "the model")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "grid", Grid(values.shape, self.spacing, self.origin))
        self._refuse(~(np.isfinite(values) & (values > 0)), "must be positive and finite")
        if isinstance(self.density, str):
            if self.density.strip().lower() != "gardner":
                raise InputError(f'density must be numbers or "gardner", not {self.density!r}')
            object.__setattr__(self, "density", "gardner")
        if self.density is not None and not self.follows_gardner:
            self._settle_known("density", largest=np.finfo(float).max)
        if self.quality is not None:
            self._settle_known("quality", largest=np.inf)
        if self.mask is not None:
            mask = np.asarray(self.mask)
            if mask.shape != values.shape:
                raise InputError(f"the mask has shape {mask.shape}, the model {values.shape}")
            if not np.isin(mask, (0, 1)).all():
                raise InputError("the mask may hold only true and false, or 1 and 0")
            object.__setattr__(self, "mask", mask.astype(bool))
        if self.bounds is not None:
            if len(self.bounds) != 2 or not 0 < self.bounds[0] < self.bounds[1] < np.inf:
                raise InputError(f"bounds must be [lowest, highest], not {list(self.bounds)}")
            lowest, highest = self.bounds
            outside = values < lowest * (1 - _BOUNDS_SLACK)
            outside |= values > highest * (1 + _BOUNDS_SLACK)
            self._refuse(outside & self.free, f"must be within bounds, {lowest:g} to {highest:g}")

    @property
    def free(self) -> Flags:
        """True where neither `mask` nor `fixed_above` holds the model."""
        free = np.ones(self.grid.shape, bool) if self.mask is None else self.mask.copy()
        if self.fixed_above is not None:
            depths = self.grid.coordinates()["z"]
            free[depths < self.fixed_above - 1e-9 * self.grid.spacing[0]] = False
        return free

    @property
    def follows_gardner(self) -> bool:
        return isinstance(self.density, str)

    def _settle_known(self, name: str, largest: float) -> None:
        """Check a property that is not inverted for, and give it a value at every node."""
        known, shape = real_array(getattr(self, name), name), self.values.shape
        if known.shape not in ((), shape):
            raise InputError(f"{name} has shape {known.shape}, the model {shape}")
        known = np.broadcast_to(known, shape).copy()
        object.__setattr__(self, name, known)
        self._refuse(~((known > 0) & (known <= largest)), "must be positive and finite", name)

    def _refuse(self, wrong: Flags, rule: str, name: str = "values") -> None:
        """Raise an error that names the first wrong node, if there is one."""
        if wrong.any():
            index = tuple(int(i) for i in np.unravel_index(np.argmax(wrong), wrong.shape))
            axes = zip(self.grid.coordinates().items(), index, strict=True)
            place = ", ".join(f"{axis} = {nodes[i]:.10g} m" for (axis, nodes), i in axes)
            label = "model" if name == "values" else name
            raise InputError(
                f"the {label} {rule}, but is "
                f"{getattr(self, name)[index]:g} at index {index} ({place})"
            )
