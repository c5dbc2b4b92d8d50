"""Put a profile, or a model from another grid, on the job's grid."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import integrate, sparse

from distwri.arrays import Array, Flags, Reals, Sparse
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.profile_file import Profile
from distwri.physics.grid import Grid
from distwri.physics.surface import Surface, ground_nodes

log = logging.getLogger(__name__)

_LEAST_COVER = 0.1  # of an axis; less is a mistake of units or of origin
_SAMPLES_A_CELL = 2  # from which on a log is averaged, since single readings would be noise
_ROUNDING = 1e-6  # cells


@dataclass(frozen=True, eq=False)
class Site:
    """The job's grid, and the ground on it."""

    grid: Grid
    surface: Surface | None

    def depths(self, from_ground: bool) -> Reals:
        """Each node's z; or its depth below the surface, or else the model's top. Air has none."""
        z, *across = np.meshgrid(*self.grid.coordinates().values(), indexing="ij", sparse=True)
        if from_ground and self.surface is not None:
            columns = np.stack(np.broadcast_arrays(*across), axis=-1)
            return np.maximum(z - self.surface.depth_at(columns), 0)
        return np.broadcast_to(z - self.grid.origin[0] if from_ground else z, self.grid.shape)

    def ground(self) -> Flags:
        if self.surface is None or (air := self.surface.air(self.grid)).all():
            return np.ones(self.grid.shape, bool)  # a model of air alone is refused later
        return ~air


def spread(profile: Profile, site: Site, from_ground: bool, is_signed: bool = False) -> Reals:
    """Linear between the profile's rows, and level beyond its ends."""
    depths, step = site.depths(from_ground), site.grid.spacing[0]
    known, values = profile.depths, profile.values
    if len(known) > 1:
        _check_cover(profile.location, "depths", known, depths[site.ground()], step)
    gaps = np.diff(np.unique(known))
    if len(gaps) > 1 and _SAMPLES_A_CELL * np.median(gaps) <= step * (1 + _ROUNDING):
        if is_signed:
            sums, lengths = _over_a_cell(known, values, step)
            values = np.divide(sums, lengths, out=values.copy(), where=lengths > 0)
        else:  # harmonic means keep the vertical travel time
            times, lengths = _over_a_cell(known, 1 / values, step)
            values = np.divide(lengths, times, out=values.copy(), where=times > 0)
    return np.interp(depths, known, values)


def _over_a_cell(depths: Reals, values: Reals, cell: float) -> tuple[Reals, Reals]:
    """The integral over a window about each reading, and that window's length."""
    sums = integrate.cumulative_trapezoid(values, depths, initial=0)
    # The window stays centred at the log's ends and gaps, so that a trend is kept there.
    reach = np.minimum(cell / 2, np.minimum(depths - depths[0], depths[-1] - depths))
    taken = np.interp(depths + reach, depths, sums) - np.interp(depths - reach, depths, sums)
    return taken, 2 * reach


def resampled(location: PathLike, values: Reals, own: Grid, site: Site) -> Reals:
    """Linear in the reciprocal, such as slowness, and averaged where the job's grid is coarser."""
    reciprocal = np.divide(1, values, out=np.full(values.shape, np.nan), where=values > 0)
    with np.errstate(divide="ignore"):  # an infinite quality factor stays so
        return 1 / interpolated(location, reciprocal, own, site)


def interpolated(location: PathLike, values: Reals, own: Grid, site: Site) -> Reals:
    """Likewise, but linear in the values themselves, which may have any sign."""
    _announce(location, own, site)
    if site.surface is not None:  # the file's air, blank or not, must not seep into the ground
        air = site.surface.air(own) | ~np.logical_or.accumulate(~np.isnan(values), axis=0)
        values = values if air.all() else values.flat[ground_nodes(air)]
    for axis, cells in enumerate(_cells_in(own, site.grid)):
        weights = _weights(cells, own.shape[axis], site.grid.spacing[axis] / own.spacing[axis])
        rows = np.moveaxis(values, axis, 0)
        moved = (weights @ rows.reshape(len(rows), -1)).reshape(len(cells), *rows.shape[1:])
        values = np.moveaxis(moved, 0, axis)
    return values


def nearest(location: PathLike, values: Array, own: Grid, site: Site) -> Array:
    """For a mask, which has no values in between."""
    _announce(location, own, site)
    return values[np.ix_(*(cells.round().astype(int) for cells in _cells_in(own, site.grid)))]


def _cells_in(own: Grid, grid: Grid) -> list[Reals]:
    """For each axis, the grid's nodes as fractional indices of the file's."""
    parts = zip(grid.coordinates().values(), own.origin, own.spacing, own.shape, strict=True)
    return [((nodes - first) / step).clip(0, count - 1) for nodes, first, step, count in parts]


def _weights(cells: Reals, count: int, ratio: float) -> Sparse:
    """The share of each of the file's cells in a window of the job's cell, or one of its own."""
    reach = np.minimum(ratio / 2, np.minimum(cells, count - 1 - cells)).clip(0.5)[:, None]
    nodes = np.floor(cells[:, None] - reach) + np.arange(int(2 * reach.max()) + 3)
    shares = (reach + 0.5 - abs(nodes - cells[:, None])).clip(0, 1)
    rows, taps = np.nonzero(shares > _ROUNDING)
    kept = shares[rows, taps] / np.bincount(rows, shares[rows, taps])[rows]
    return sparse.csr_array((kept, (rows, nodes[rows, taps].astype(int))), (len(cells), count))


def _announce(location: PathLike, own: Grid, site: Site) -> None:
    wanted = site.grid.coordinates()
    wanted["z"] = site.depths(from_ground=False)[site.ground()]
    steps = np.maximum(own.spacing, site.grid.spacing)
    for (axis, known), step in zip(own.coordinates().items(), steps, strict=True):
        _check_cover(location, f"{axis} =", known, wanted[axis], step)
    log.info(
        "%s is resampled from %s nodes at %s m",
        location,
        " × ".join(map(str, own.shape)),
        " × ".join(f"{step:g}" for step in own.spacing),
    )


def _check_cover(location: PathLike, label: str, known: Reals, wanted: Reals, cell: float) -> None:
    first, last = wanted.min(), wanted.max()
    finding = (
        f"{location} covers {label} {known[0]:,.10g} to {known[-1]:,.10g} m, but the model "
        f"{first:,.10g} to {last:,.10g} m"
    )
    if min(last, known[-1]) - max(first, known[0]) < _LEAST_COVER * (last - first):
        raise InputError(f"{finding}; give both in metres and in one frame, or extend the file")
    if max(known[0] - first, last - known[-1]) > cell * (1 + _ROUNDING):
        log.warning("%s; the values at its ends are continued", finding)
