"""The faces of transducers: straight elements that emit and sense evenly across their width."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.survey import Survey

_NEIGHBOURS = 3  # with the element itself


def directions_of(survey: Survey, facing: float | Sequence[float] | None) -> tuple[Reals, Reals]:
    """Unit vectors along the faces of the sources and of the receivers, in their shapes.

    `facing` is in degrees from z towards x, or a point. Without it, faces follow their array.
    """
    sources, receivers = survey.sources, survey.receivers
    if facing is not None:
        return _across(sources, facing), _across(receivers, facing)
    if receivers.ndim == 2:
        array = receivers if _stand_among(sources, receivers) else sources
        return _along(sources, array), _along(receivers, receivers)
    own = np.array([_along(each, each) for each in receivers])
    if not all(map(_stand_among, sources[:, None], receivers)):
        return _along(sources, sources), own
    return np.vstack(list(map(_along, sources[:, None], receivers))), own


def _across(points: Reals, facing: float | Sequence[float]) -> Reals:
    if isinstance(facing, Sequence):
        down, sideways = np.moveaxis(np.subtract(facing, points), -1, 0)
        angles = np.arctan2(sideways, down)
    else:
        angles = np.full(points.shape[:-1], np.radians(facing))
    return np.stack([-np.sin(angles), np.cos(angles)], axis=-1)


def _stand_among(points: Reals, array: Reals) -> bool:
    """Whether the points are as near to the array's elements as those are to each other."""
    tree = KDTree(places := np.unique(array, axis=0))
    return len(places) > 1 and tree.query(points)[0].max() < np.median(
        tree.query(places, 2)[0][:, 1]
    )


def _along(points: Reals, array: Reals) -> Reals:
    """The line that best fits the nearest few of the array's elements."""
    places = np.unique(array, axis=0)
    if len(places) < 2:
        raise InputError(
            "a lone element stands in no array that shows which way it faces; give `element_facing`"
        )
    nearest = places[KDTree(places).query(points, min(_NEIGHBOURS, len(places)))[1]]
    return np.linalg.svd(nearest - nearest.mean(axis=1, keepdims=True))[2][:, 0]
