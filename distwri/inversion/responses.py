"""What a run's result gives at every receiver, for sources of unit strength."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distwri.arrays import Array, Reals, batches
from distwri.cluster.pool import Pool
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Observed, Selection
from distwri.inversion.simulate import predict
from distwri.job.settings import Inversion, is_elastic
from distwri.media.medium import FEWEST_POINTS, Medium, medium_of
from distwri.objectives.problem import Problem

_GROUP_VALUES = 2**21  # nodes and traces, times the frequencies that are prepared at once
_MOST_EACH = 3  # frequencies for a worker; an elastic equation is far larger than its model
_ACCURATE = 0.8  # of a scheme's good points a wavelength


class Responses:
    """For a sum over frequencies. All are solved on one grid, or else the traces would ring."""

    def __init__(self, dataset: Dataset, model: Reals, pool: Pool) -> None:
        job = dataset.job
        # A mesh of elements is made for its highest frequency. A grid is the model's own.
        self._points = job.physics.points_per_wavelength if is_elastic(job.physics) else None
        self._job = replace(job, physics=job.physics.replace(lateral_points=None))
        self._dataset, self._model, self._pool = dataset, model, pool
        self._waves = dataset.revised(self._job).around(model).waves
        speeds = self._waves.arrival_speeds(model)[~job.model.air]
        self._slowing = min(speeds.min() / self._waves.slowest_speed, 1.0)

    def carries(self, frequency: float) -> bool:
        return self._waves.points_per_wavelength([frequency], self._points) >= FEWEST_POINTS

    def is_accurate(self, frequency: float) -> bool:
        points = self._slowing * self._waves.points_per_wavelength([frequency], self._points)
        return points >= _ACCURATE * self._waves.good_points

    def at(self, frequencies: Reals, damping: float, band: tuple[float, float]) -> Iterator[Array]:
        """(K, L) at each frequency. Apertures and meshes are those for the band."""
        job = self._job
        if job.solver.aperture == "auto":
            margin = self._waves.aperture_margin(band[0], damping)
            job = replace(job, solver=job.solver.replace(aperture=margin))
        medium = medium_of(job, self._dataset.traces).around(self._model)
        workers, size = self._pool.capacity().workers, medium.grid.size + medium.traces.offsets.size
        at_once = np.clip(_GROUP_VALUES // size, workers, _MOST_EACH * workers)
        for group in batches(len(frequencies), int(at_once)):
            own = frequencies[group]
            points = [self._points and self._points * band[1] / each for each in own]
            yield from responses_of(medium, self._model, own, damping, points, self._pool)


def responses_of(
    medium: Medium,
    model: Reals,
    frequencies: Reals,
    damping: float,
    points: Sequence[float | None],
    pool: Pool,
) -> Array:
    """(F, K, L), with so many points a wavelength at each frequency."""
    settings, blank = Inversion(damping=damping), np.zeros((1, *medium.traces.shape), complex)
    sets = [
        Observed(medium, Selection((frequency,), settings, False, own), blank).experiments()[0]
        for frequency, own in zip(frequencies.tolist(), points, strict=True)
    ]
    problem = Problem(medium.start.reshape(medium.shape), sets, solver=medium.job.solver)
    return np.array(predict(problem, model, pool))
