"""Migrate a survey's reflections, a few frequencies at a time."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter

from distwri.arrays import Array, Reals, safe_ratio
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.imaging.born import Born
from distwri.imaging.reflections import Reflections, reflections_of
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Observed, Selection
from distwri.job.model import water_of
from distwri.job.settings import Inversion

log = logging.getLogger(__name__)

_GROUP_VALUES, _FREQUENCIES_IN_A_GROUP = 2**22, 6  # of nodes and traces, that are held at once
_DRAWS = 2  # of noise at each frequency that stands for the band
_BACKGROUND_BLUR, _LIGHT_BLUR = 0.15, 0.6  # wavelengths, in the middle of the band
_FINEST = 0.05  # of the shortest wavelength
_DIMMEST = 0.1  # of the median illumination; what is darker is not raised any further
_NEAR_SHARE = 1 / 3  # of each shot's traces, whose first arrivals show the wavelet
_NEAR_CELLS = _RIM = 3
_LEAST_EXPLAINED = 0.4  # of those


@dataclass(frozen=True, eq=False)
class Migration:
    """In each of several flat models. The last sets the mute and the gains for all."""

    dataset: Dataset
    given: Sequence[Reals]
    pool: Pool

    @cached_property
    def reflections(self) -> Reflections:
        found = reflections_of(self.dataset, self.given[-1], self.pool)
        if not self.imaged.any():
            raise InputError(f"the grid has no rock over {_RIM} cells from its edges to image")
        if not found.used.any():
            raise InputError("no sound trace lasts beyond its first arrival, so none holds echoes")
        return found

    @cached_property
    def wavelength(self) -> float:
        speeds = self.dataset.waves.arrival_speeds(self.given[-1])
        return float(speeds.mean() / np.mean(self.reflections.ends))

    @cached_property
    def models(self) -> list[Reals]:
        """Smoothed, or their own echoes would be imaged too. Fixed nodes keep their edges."""
        waves, free = self.dataset.waves, self.dataset.job.model.free
        cells = _BACKGROUND_BLUR * self.wavelength / np.array(waves.grid.spacing)
        shares = gaussian_filter(1.0 * free, cells)

        def smoothed(layer: Reals) -> Reals:
            return np.where(free, safe_ratio(gaussian_filter(free * layer, cells), shares), layer)

        return [np.ravel([smoothed(layer) for layer in waves.layers(each)]) for each in self.given]

    @cached_property
    def imaged(self) -> Reals:
        """One where there may be reflectors. The Laplacian would make false ones at the stations,
        and along the grid's edges, the sea floor and the ground."""
        model, stations = self.dataset.job.model, self.dataset.job.survey.stations
        smooth = ~(model.air | water_of(model))
        smooth[tuple(np.rint(model.grid.in_cells(stations)).astype(int).T)] = False
        return 1.0 * binary_erosion(smooth, iterations=_RIM)

    @cached_property
    def light(self) -> Reals:
        """(models, *shape): about the diagonal of BᴴB, from the images of random traces."""
        born, _ = self.at(self.reflections.probed, damping=0.0)
        random, shape = np.random.default_rng(0), born.weights.shape
        draws = (np.exp(2j * np.pi * random.uniform(size=shape)) for _ in range(_DRAWS))
        squares = np.sum([born.images(self.models, each)[:, 0] ** 2 for each in draws], axis=0)
        cells = _LIGHT_BLUR * self.wavelength / np.array(self.dataset.medium.grid.spacing)
        shares = gaussian_filter(self.imaged, cells).clip(1e-9)
        lights = [gaussian_filter(self.imaged * each, cells) / shares for each in squares]
        return np.array([each + _DIMMEST * np.median(each[self.imaged > 0]) for each in lights])

    @cached_property
    def wavelet(self) -> str:
        """Where it comes from: "given", "estimated" or "assumed"."""
        job = self.dataset.job
        if job.survey.wavelet_samples is not None and job.source != "estimate":
            return "given"
        misfit = compare(
            self._first_arrivals(self._probe), self.models[-1], self.pool
        ).fitted_misfit
        return "estimated" if 1 - misfit >= _LEAST_EXPLAINED else "assumed"

    def groups(self, done: int = 0) -> Iterator[slice]:
        """Of the band's frequencies, after so many. Each worker gets as many as the others."""
        size = self.dataset.medium.grid.size + self.reflections.used.size
        most = min(_GROUP_VALUES // size, _FREQUENCIES_IN_A_GROUP)
        workers = max(self.pool.capacity().workers, 1)
        length, count = max(most // workers, 1) * workers, len(self.reflections.band.frequencies)
        return (slice(first, min(first + length, count)) for first in range(done, count, length))

    def of(self, group: slice) -> tuple[Born, Array]:
        band = self.reflections.band
        return self.at(band.frequencies[group], band.damping)

    def at(self, frequencies: Reals, damping: float) -> tuple[Born, Array]:
        """The operator, and the weighted reflections that it is to explain."""
        selection, survey = self._selection(frequencies, damping), self.dataset.job.survey
        data, weights = (
            self.reflections.spectra(frequencies, damping),
            self.reflections.weights(frequencies),
        )
        if self.wavelet == "estimated":
            observed = self._first_arrivals(selection)
        else:
            blank = np.broadcast_to(np.where(self.reflections.used, 0j, np.nan), data.shape)
            wavelet = survey.wavelet_at(frequencies, damping) if self.wavelet == "given" else None
            if wavelet is None:  # a spike at time zero, as strong as the records
                wavelet = safe_ratio(np.ones(data.shape[:2]), weights.max(axis=2))
            plain = replace(selection, estimates_sources=False)
            observed = Observed(self._around.medium, plain, blank, wavelet=wavelet)
        return Born(observed, weights, self._blur, self.pool), weights * data * self._polarities

    @cached_property
    def _blur(self) -> Reals:
        waves = self.dataset.waves
        slow = np.quantile(waves.arrival_speeds(self.given[-1]), 0.25)
        return _FINEST * slow / self.reflections.ends[1] / np.array(waves.grid.spacing)

    @cached_property
    def _around(self) -> Dataset:
        return self.dataset.around(self.given[-1])

    @property
    def _probe(self) -> Selection:
        return self._selection(self.reflections.probed, self.reflections.band.damping)

    def _selection(self, frequencies: Reals, damping: float) -> Selection:
        """The acoustic scheme keeps the model's grid, which an image needs."""
        waves = self.dataset.waves
        own = waves.job.physics.points_per_wavelength or waves.coarse_points
        points = 0.0 if waves.scheme == "compact" else own
        return Selection(tuple(frequencies.tolist()), Inversion(damping=damping), True, points)

    def _first_arrivals(self, selection: Selection) -> Observed:
        """Whole traces, of which only the near ones count."""
        spectra = self.dataset.spectra(selection.frequencies, selection.damping, None)
        data = np.where(self.reflections.used, self._polarities * spectra.data, np.nan)
        weights = np.broadcast_to(self._near * self.dataset.spreading, data.shape)
        return Observed(self._around.medium, selection, data, weights)

    @cached_property
    def _near(self) -> Reals:
        offsets, nearest = (
            self.dataset.traces.offsets,
            _NEAR_CELLS * max(self.dataset.medium.grid.spacing),
        )
        usable = self.reflections.used & (offsets > nearest)
        ranks = np.where(usable, offsets, np.inf).argsort(axis=1).argsort(axis=1)
        return 1.0 * (usable & (ranks < _NEAR_SHARE * usable.sum(axis=1, keepdims=True)))

    @cached_property
    def _polarities(self) -> Reals:
        """(K, L). They are believed only if the model explains the traces that show them."""
        selection = self._probe.with_settings(misfit="phase", gains="channel")
        observed = with_gains(self._around, selection, self.models[-1], self.pool)
        is_explained = (
            1 - compare(observed, self.models[-1], self.pool).fitted_misfit > _LEAST_EXPLAINED
        )
        return (
            np.sign(np.asarray(observed.gains))
            if is_explained
            else np.ones(self.reflections.used.shape)
        )
