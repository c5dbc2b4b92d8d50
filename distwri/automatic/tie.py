"""The model from which a step with `tie` sets out."""

import numpy as np

from distwri.arrays import Reals
from distwri.inversion.dataset import Dataset
from distwri.job.settings import Step
from distwri.wells.tie import tied

_RESOLUTION = 0.25  # wavelengths
_REACH = 0.25  # of the longest offset: about the depth at which its waves turn


def tied_to_wells(dataset: Dataset, model: Reals, step: Step) -> Reals:
    waves = dataset.waves
    resolution = _RESOLUTION * waves.wavelength(max(step.frequencies))
    values = tied(
        waves.job.model, waves.values_of(model), resolution, _REACH * dataset.longest_offset
    )
    layers = zip(waves.layers(waves.model_of(values)), waves.parameters, strict=True)
    bounded = [layer.clip(*each.bounds) if each.bounds else layer for layer, each in layers]
    return np.where(waves.free.ravel(), np.ravel(bounded), model)
