"""What a joint stage steps in: white numbers, from which a blur makes each survey's model.

Survey v has the model m exp(c_v − Σ w c), where the baseline's change c is zero and w are the
surveys' shares of the information. So m is their mean, and what it lacks pulls on no change.

    m = m₀ exp(P B a),    c_v = S_v B u_v

B is a Gaussian blur that gives white numbers a deviation of one. S is the deviation that the change
is expected to have at each node, and so its prior is ½‖u‖². P makes a step in a count alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distwri.arrays import Reals, safe_ratio
from distwri.optimize.region import Region
from distwri.optimize.smoothing import filtered, gaussian_response


@dataclass(frozen=True, eq=False)
class Blur:
    shape: tuple[int, ...]
    deviations: Reals  # in cells, along each axis

    @cached_property
    def _response(self) -> Reals:
        return gaussian_response(self.shape, self.deviations)

    @cached_property
    def gain(self) -> float:
        """Of B, for a field that is smooth already."""
        return float(np.mean(self._response**2) ** -0.5)

    def mean(self, layers: Reals) -> Reals:
        return filtered(layers, self._response).reshape(layers.shape)

    def __call__(self, layers: Reals) -> Reals:
        """B, which is symmetric."""
        return self.gain * self.mean(layers)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A position is flat: a, and then each monitor's u. Each covers the primary layers."""

    origin: Reals  # m₀, with all the layers
    scales: Reals  # (surveys, size): P, and then each monitor's S
    shares: Reals  # (surveys,) w
    blur: Blur
    region: Region

    def models(self, position: Reals) -> tuple[Reals, Reals]:
        """The mean model, and (surveys, all layers) those of the surveys; all within the bounds."""
        logs = self.scales * self.blur(position.reshape(self.scales.shape))
        mean, changes = logs[0], np.vstack([np.zeros_like(logs[0]), logs[1:]])
        every = np.vstack([mean, mean + changes - self.shares @ changes])
        further = len(self.origin) - len(mean)
        models = self.origin * np.exp(np.pad(every, [(0, 0), (0, further)]).clip(-5, 5))
        models = models.clip(self.region.lower, self.region.upper)
        return models[0], models[1:]

    def gradient(self, position: Reals, by_mean: Reals, by_models: Reals) -> Reals:
        """From the gradients by the two results of `models`."""
        models = np.vstack(self.models(position))
        is_inside = (models > self.region.lower) & (models < self.region.upper)
        logs = (is_inside * models * np.vstack([by_mean, by_models]))[:, : self.scales.shape[1]]
        by_changes = logs[2:] - np.outer(self.shares[1:], logs[1:].sum(axis=0))
        return self.blur(self.scales * np.vstack([logs.sum(axis=0), by_changes])).ravel()

    def prior(self, position: Reals) -> tuple[float, Reals]:
        white = np.append(np.zeros(self.scales.shape[1]), position[self.scales.shape[1] :])
        return float(white @ white) / 2, white

    def near(self, changes: Reals) -> Reals:
        """A position with about these (monitors, size) changes, where they are most expected."""
        largest = self.scales[1:].max(axis=1, keepdims=True)
        return np.append(
            np.zeros(self.scales.shape[1]), safe_ratio(changes, self.blur.gain * largest)
        )
