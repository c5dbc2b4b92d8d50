"""What the directions of the sources and the geophones do to a first arrival."""

import numpy as np

from distwri.arrays import Flags, Reals
from distwri.job.survey import Survey, components_of


def picked_receivers(survey: Survey) -> Flags:
    """(L,): of several components, that along which the first arrivals move most.

    On the others they are so weak that a later wave would be picked. Rays come up steeply to the
    ground, but reach a borehole from where the source is.
    """
    kinds = components_of(survey)
    if (kinds == kinds[0]).all():
        return np.ones(len(kinds), bool)
    spans = np.ptp(survey.receivers, axis=-2).reshape(-1, survey.sources.shape[1]).mean(axis=0)
    paths = np.median(np.abs(survey.receivers - survey.sources[:, None]), axis=(0, 1))
    from_the_side = spans[0] > spans[-1] and paths[-1] > paths[0]
    order = ("horizontal", "vertical") if from_the_side else ("vertical", "horizontal")
    return kinds == next((kind for kind in ("pressure", *order) if kind in kinds), kinds[0])


def expected_signs(survey: Survey) -> Reals:
    """(K, L): −1 behind the source, where a geophone or a force along x reverses the motion."""
    behind = survey.receivers[..., -1] < survey.sources[:, None, -1]
    reverses = (components_of(survey) == "horizontal") ^ (survey.source_type == "horizontal-force")
    return np.where(behind & reverses, -1.0, 1.0)
