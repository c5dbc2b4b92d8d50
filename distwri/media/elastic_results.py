"""An elastic model as engineers read it: by its two speeds, and by depth below the ground."""

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.job import Job
from distwri.job.model import surface_of
from distwri.media.medium import Medium
from distwri.physics.elastic import LEAST_RATIO
from distwri.physics.elements.mesh import Ground
from distwri.physics.maps import gardner_density
from distwri.physics.modes import Layers
from distwri.physics.surface import ground_nodes

SPEED_NAMES = {"shear": "Vs", "velocity": "Vp"}
_STEP = 0.5  # of the grid's spacing, as the thickness of a profile's layers


def has_given_way(medium: Medium, model: Reals) -> Flags:
    """The nodes at which Vp is only √2 Vs. SH waves have none."""
    values = medium.values_of(model)
    return np.isclose(values.get("velocity", 0.0), LEAST_RATIO * values["shear"])


def mean_layers(medium: Medium, model: Reals, span: tuple[float, float] | None = None) -> Layers:
    """The mean profile of a flat model between two x; by default, under the receivers.

    `physics.modes.phase_velocities` gives its dispersion curves.
    """
    job, values = medium.job, medium.values_of(model)
    density = values.get("density", 1.0 if job.model.density is None else job.model.density)
    if isinstance(density, str):
        density = gardner_density(job.model.values, np.zeros(medium.grid.shape, bool))
    columns = columns_within(job, span)

    def mean(field: Reals | float) -> Reals:
        """A geometric one, as the scheme takes within an element."""
        return np.exp(by_depth(job, np.log(field))[:, columns].mean(axis=1))

    pressure = mean(values["velocity"]) if "velocity" in values else None
    return Layers(layer_edges(job)[:-1], mean(values["shear"]), pressure, mean(density))


def columns_within(job: Job, span: tuple[float, float] | None = None) -> slice:
    """The grid's columns from the one nearest to the least x, to that nearest to the greatest."""
    x, places = job.model.grid.coordinates()["x"], span or job.survey.receivers[..., 1]
    first, last = (int(abs(x - end).argmin()) for end in (np.min(places), np.max(places)))
    return slice(first, last + 1)


def layer_edges(job: Job) -> Reals:
    """Depths below the ground, down to the model's greatest thickness."""
    thickness, step = _ground(job).thickness, _STEP * job.model.grid.spacing[0]
    return np.linspace(0, thickness, max(round(thickness / step), 1) + 1)


def by_depth(job: Job, field: Reals | float, beyond: float | None = None) -> Reals:
    """(layers, columns) at the layers' middles. Under the grid it is `beyond`, or the last row."""
    model, edges = job.model, layer_edges(job)
    field = np.broadcast_to(field, model.grid.shape).flat[ground_nodes(model.air)]
    z, middles = model.grid.coordinates()["z"], (edges[1:] + edges[:-1]) / 2
    columns = zip(_ground(job).levels, field.T, strict=True)
    return np.transpose([np.interp(top + middles, z, own, right=beyond) for top, own in columns])


def _ground(job: Job) -> Ground:
    return Ground(job.model.grid, surface_of(job.model))
