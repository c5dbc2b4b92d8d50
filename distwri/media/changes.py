"""A time-lapse model: the baseline's layers, and then each monitor's change of the primary ones.

A change is the logarithm of the monitor's layer over the baseline's.
"""

import numpy as np

from distwri.arrays import Reals
from distwri.job.monitors import change_name
from distwri.media.medium import Medium


def change_units(medium: Medium, monitors: int) -> dict[str, str]:
    return {
        change_name(each.name, number): each.unit
        for number in range(1, monitors + 1)
        for each in medium.primary.parameters
    }


def baseline_model(medium: Medium, model: Reals) -> Reals:
    return medium.widened(model[: len(medium.start)])


def changes_in(medium: Medium, monitors: int, model: Reals) -> Reals:
    """(monitors, primary layers × nodes). A model of the baseline alone has zeros."""
    shape, changes = (monitors, len(medium.primary.start)), model[len(medium.start) :]
    return changes.reshape(shape) if len(changes) else np.zeros(shape)


def changed(model: Reals, change: Reals) -> Reals:
    """A model of one survey, with this change of its primary layers."""
    return np.append(model[: len(change)] * np.exp(change), model[len(change) :])


def models_in(medium: Medium, monitors: int, model: Reals) -> list[Reals]:
    """The baseline's, and then each monitor's."""
    baseline = baseline_model(medium, model)
    return [baseline, *(changed(baseline, each) for each in changes_in(medium, monitors, model))]


def values_with_changes(medium: Medium, monitors: int, model: Reals) -> dict[str, Reals]:
    """The baseline's values, and by how much each monitor's exceed them."""
    values, *others = map(medium.values_of, models_in(medium, monitors, model))
    for number, later in enumerate(others, 1):
        for name in medium.primary.names:
            values[change_name(name, number)] = later[name] - values[name]
    return values
