"""A model on its grid, with the limits within which an inversion may change it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Flags, Reals, real_array
from distwri.errors import InputError
from distwri.job.well import MOST_WELLS, Well
from distwri.physics.anisotropy import Anisotropy
from distwri.physics.grid import Grid
from distwri.physics.maps import FASTEST_WATER
from distwri.physics.surface import Surface, ground_nodes

MOST_NODES = 2**27
ANISOTROPY = "epsilon", "delta", "tilt"
PROPERTIES = "density", "quality", "shear", *ANISOTROPY, "reference"
WELLS = "wells", "blind_wells"
THOMSEN_LIMITS = {"epsilon": (-0.2, 0.6), "delta": (-0.2, 0.6)}
_EDGE = 1e-6  # cells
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
        density: known or a start, in any unit; one number or one for each node. Or "gardner",
            which follows the velocity: 310 v^¼ kg/m³, and 1020 in fixed nodes under 1560 m/s.
        quality: the quality factor Q, likewise. Infinity means no attenuation.
        surface: the ground, as rows of (z, x) or (z, y, x). It is a free surface, and the nodes
            above it are air, whose values are ignored and may be NaN.
        node_bounds: (2, *shape), the lowest and the highest value of each node, within `bounds`.
        quality_bounds: the lowest and highest Q, where it is among the unknowns.
        density_bounds: likewise.
        shear: the shear velocity in m/s, for elastic waves; one number or one for each node.
            `values` and `bounds` are then those of the P wave, which is at least √2 times as fast.
        shear_bounds: the lowest and highest shear velocity.
        epsilon: Thomsen's ε, as a fraction; one number or one for each node. `values` are then the
            speeds along the axis of symmetry. Fixed nodes under 1560 m/s are water, and have none.
        delta: Thomsen's δ, likewise.
        tilt: of that axis in 2-D, in degrees from z towards x.
        reference: the velocities from which the regulariser measures, in place of the start.
        wells: logs that constrain the model.
        blind_wells: logs that only judge it.
    """

    values: Reals
    spacing: float | Sequence[float]
    origin: Sequence[float] | None = None
    bounds: Sequence[float] | None = None
    mask: Flags | None = None
    fixed_above: float | None = None
    density: Reals | float | Literal["gardner"] | None = None
    quality: Reals | float | None = None
    surface: Reals | None = None
    node_bounds: Reals | None = None
    quality_bounds: Sequence[float] | None = None
    density_bounds: Sequence[float] | None = None
    shear: Reals | float | None = None
    shear_bounds: Sequence[float] | None = None
    epsilon: Reals | float | None = None
    delta: Reals | float | None = None
    tilt: Reals | float | None = None
    reference: Reals | float | None = None
    wells: Sequence[Well] = ()
    blind_wells: Sequence[Well] = ()
    grid: Grid = field(init=False)

    def __post_init__(self) -> None:
        values = real_array(self.values, "the model")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "grid", Grid(values.shape, self.spacing, self.origin))
        self._settle_surface()
        self._fill_blank_air(values)
        self._refuse(~(np.isfinite(values) & (values > 0)), "must be positive and finite")
        if isinstance(self.density, str):
            if self.density.strip().lower() != "gardner":
                raise InputError(f'density must be numbers or "gardner", not {self.density!r}')
            object.__setattr__(self, "density", "gardner")
        if self.density is not None and not self.follows_gardner:
            self._settle_known("density", largest=np.finfo(float).max)
        if self.quality is not None:
            self._settle_known("quality", largest=np.inf)
        if self.shear is not None:
            self._settle_known("shear", largest=np.finfo(float).max)
        if self.mask is not None:
            mask = np.asarray(self.mask)
            if mask.shape != values.shape:
                raise InputError(f"the mask has shape {mask.shape}, the model {values.shape}")
            if not np.isin(mask, (0, 1)).all():
                raise InputError("the mask may hold only true and false, or 1 and 0")
            object.__setattr__(self, "mask", mask.astype(bool))
        self._settle_node_bounds()
        self._settle_anisotropy()
        if self.reference is not None:
            self._settle_known("reference", largest=np.finfo(float).max)
        for key in WELLS:
            self._settle_wells(key)
        if self.density_bounds is not None and (self.density is None or self.follows_gardner):
            raise InputError("`density_bounds` needs a `density` in numbers, to start from")
        self._require_within("bounds", "values")
        self._require_within("quality_bounds", "quality")
        self._require_within("density_bounds", "density")
        self._require_within("shear_bounds", "shear")
        self._require_physical_shear()
        if self.node_bounds is not None:
            outside = abs(values.clip(*self.node_bounds) / values - 1) > _BOUNDS_SLACK
            self._refuse(outside & self.free, "must be within each node's own bounds")

    @cached_property
    def air(self) -> Flags:
        """True above the `surface`."""
        surface = surface_of(self)
        return np.zeros(self.grid.shape, bool) if surface is None else surface.air(self.grid)

    @property
    def free(self) -> Flags:
        """True in the ground, where neither `mask` nor `fixed_above` holds the model."""
        free = ~self.air if self.mask is None else self.mask & ~self.air
        if self.fixed_above is not None:
            depths = self.grid.coordinates()["z"]
            free[depths < self.fixed_above - 1e-9 * self.grid.spacing[0]] = False
        return free

    @property
    def follows_gardner(self) -> bool:
        return isinstance(self.density, str)

    def _require_within(self, key: str, name: str) -> None:
        bounds, values = getattr(self, key), getattr(self, name)
        if bounds is None:
            return
        if len(bounds) != 2 or not 0 < bounds[0] < bounds[1] < np.inf:
            raise InputError(f"{key} must be [lowest, highest], not {list(bounds)}")
        if values is not None:
            lowest, highest = bounds
            outside = values < lowest * (1 - _BOUNDS_SLACK)
            outside |= values > highest * (1 + _BOUNDS_SLACK)
            rule = f"must be within {key}, {lowest:g} to {highest:g}"
            self._refuse(outside & self.free, rule, name)

    def _require_physical_shear(self) -> None:
        """Above Vp/√2, Poisson's ratio would be negative."""
        fastest = self.values / np.sqrt(2) * (1 + _BOUNDS_SLACK)
        if self.shear is not None:
            rule = "must be at most the P velocity over √2"
            self._refuse((self.shear > fastest) & ~self.air, rule, "shear")
        elif self.shear_bounds is not None:
            lowest = self.shear_bounds[0]
            rule = f"must be at least √2 times the lowest of `shear_bounds`, {lowest:g} m/s"
            self._refuse((lowest > fastest) & self.free, rule)

    def _settle_surface(self) -> None:
        if self.surface is None:
            return
        points, axes = real_array(self.surface, "the surface"), self.grid.axes
        if len(axes) == 1:
            raise InputError("`surface` needs a 2-D or 3-D model; in 1-D, use `free_surface`")
        if points.shape[1:] != (len(axes),) or not points.size or not np.isfinite(points).all():
            raise InputError(f"the surface must be rows of finite ({', '.join(axes)})")
        object.__setattr__(self, "surface", points)
        levels, depths = Surface(points).cell_means(self.grid), self.grid.coordinates()["z"]
        if self.air.all() or levels.min() < depths[0] - np.ptp(depths):
            raise InputError(
                f"the surface runs from z = {levels.min():g} to {levels.max():g} m, far outside "
                f"the model's {depths[0]:g} to {depths[-1]:g} m; z points down, so correct its "
                "sign, or `origin`"
            )

    def _fill_blank_air(self, values: Reals) -> None:
        if self.surface is not None:
            blank = self.air & ~(np.isfinite(values) & (values > 0))
            values[blank] = values.flat[ground_nodes(self.air)[blank]]

    def _settle_node_bounds(self) -> None:
        if self.node_bounds is None:
            return
        ends, shape = real_array(self.node_bounds, "node_bounds"), self.values.shape
        if ends.shape != (2, *shape):
            raise InputError(f"node_bounds have shape {ends.shape}, not {(2, *shape)}")
        for end in ends:
            self._fill_blank_air(end)
        self._refuse(
            ~((ends[0] > 0) & (ends[0] <= ends[1]) & (ends[1] < np.inf)),
            "needs bounds that are positive, finite and in order",
        )
        object.__setattr__(self, "node_bounds", ends)
        if self.bounds is None:
            object.__setattr__(self, "bounds", (float(ends.min()), float(ends.max())))

    def _settle_anisotropy(self) -> None:
        for name, (lowest, highest) in (THOMSEN_LIMITS | {"tilt": (-90.0, 90.0)}).items():
            if getattr(self, name) is None:
                continue
            known = self._at_every_node(name)
            if (blank := self.air & ~((known >= lowest) & (known <= highest))).any():
                known[blank] = known.flat[ground_nodes(self.air)[blank]]
            known[water_of(self)] = 0.0
            unit = "degrees" if name == "tilt" else "as a fraction (10% is 0.1)"
            rule = f"must be from {lowest:g} to {highest:g} {unit}"
            self._refuse(~((known >= lowest) & (known <= highest)), rule, name)
        if self.tilt is not None and np.any(self.tilt) and self.values.ndim != 2:
            raise InputError("`tilt` is for 2-D models; in 3-D the axis must be vertical")

    def _settle_wells(self, key: str) -> None:
        given = getattr(self, key)
        wells = [given] if isinstance(given, Well) else () if given is None else given
        if not isinstance(wells, Sequence) or not all(isinstance(each, Well) for each in wells):
            raise InputError(f"`{key}` must be a list of distwri.Well")
        if len(wells) > MOST_WELLS:
            raise InputError(f"`{key}` has {len(wells):,} wells, past the limit of {MOST_WELLS:,}")
        object.__setattr__(self, key, tuple(wells))
        for well in wells:
            require_in_model(self, well)

    def _at_every_node(self, name: str) -> Reals:
        """Replace a property by an array of its own, and return that."""
        known, shape = real_array(getattr(self, name), name), self.values.shape
        if known.shape not in ((), shape):
            raise InputError(f"{name} has shape {known.shape}, the model {shape}")
        object.__setattr__(self, name, np.broadcast_to(known, shape).copy())
        return getattr(self, name)

    def _settle_known(self, name: str, largest: float) -> None:
        """Check a property beside velocity, and give it a value at every node."""
        known = self._at_every_node(name)
        self._fill_blank_air(known)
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


def surface_of(model: Model) -> Surface | None:
    return None if model.surface is None else Surface(model.surface)


def water_of(model: Model) -> Flags:
    return ~model.free & ~model.air & (model.values < FASTEST_WATER)


def anisotropy_of(model: Model) -> Anisotropy | None:
    """None where ε and δ are zero throughout."""
    epsilon, delta = (
        np.zeros(model.grid.shape) if each is None else np.asarray(each)
        for each in (model.epsilon, model.delta)
    )
    return Anisotropy(epsilon, delta, tilt_of(model)) if epsilon.any() or delta.any() else None


def tilt_of(model: Model) -> Reals | None:
    """None for a vertical axis."""
    return np.asarray(model.tilt) if model.tilt is not None and np.any(model.tilt) else None


def in_ground(model: Model, points: Reals) -> Flags:
    """True for the points that lie on the grid, and not in the air."""
    cells = model.grid.in_cells(points)
    within = (cells > -_EDGE) & (cells < np.subtract(model.grid.shape, 1) + _EDGE)
    inside = np.asarray(within.all(axis=1))
    if model.surface is not None and inside.any():
        inside[inside] = burial_of(model, points[inside]) >= 0
    return inside


def readings_inside(model: Model, well: Well) -> Flags:
    """True where the log has a value, on the grid and in the ground."""
    return in_ground(model, well.positions) & ~np.isnan(well.velocity)


def require_in_model(model: Model, well: Well) -> None:
    if well.positions.shape[1] != len(model.grid.axes):
        raise InputError(
            f"the well {well.name!r} is {well.positions.shape[1]}-D, but the model needs "
            f"rows of ({', '.join(model.grid.axes)})"
        )
    if not readings_inside(model, well).any():
        read = well.positions[~np.isnan(well.velocity)].T
        raise InputError(
            f"the well {well.name!r} ({extent_of(model.grid, read)}) has no reading inside "
            f"the model ({extent_of(model.grid, model.grid.coordinates().values())}); z "
            "points down, so correct its position, its datum or its units"
        )


def extent_of(grid: Grid, columns: Iterable[Reals]) -> str:
    """In words, from the values along each axis."""
    axes = zip(grid.axes, columns, strict=True)
    return ", ".join(f"{a} = {v.min():,.10g} to {v.max():,.10g} m" for a, v in axes)


def burial_of(model: Model, points: Reals) -> Reals:
    """How far (..., axes) points lie below the surface, or else below the model's top."""
    surface = surface_of(model)
    return points[..., 0] - model.grid.origin[0] if surface is None else surface.burial(points)


def limits_of(model: Model) -> tuple[Reals | float, Reals | float] | None:
    """The lowest and highest value that each node may reach."""
    if model.bounds is None:
        return None
    lowest, highest = model.bounds
    if model.node_bounds is None:
        return lowest, highest
    return model.node_bounds[0].clip(lowest, highest), model.node_bounds[1].clip(lowest, highest)


def without_air(model: Model) -> Model:
    """The model with the ground continued upwards, so that the air's values count nowhere."""
    if model.surface is None:
        return model
    below = ground_nodes(model.air)
    arrays = {name: getattr(model, name) for name in ("values", *PROPERTIES)}
    continued: dict[str, Any] = {
        name: array.flat[below] for name, array in arrays.items() if isinstance(array, np.ndarray)
    }
    return replace(model, **continued)
