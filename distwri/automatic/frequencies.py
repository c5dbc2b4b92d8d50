"""The frequencies at which to fit time records, from the noise, the grid and the offsets."""

import logging
import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from distwri.arrays import Flags, Reals
from distwri.automatic.passes import rounded
from distwri.inversion.dataset import Dataset
from distwri.job.job import Job, in_band
from distwri.media.waves import Waves
from distwri.physics.spacing import spread_over
from distwri.records.band import Band, signal_to_noise

log = logging.getLogger(__name__)

_LEAST_SIGNAL_TO_NOISE = 2.5
_FAINTEST = 0.02  # of the strongest frequency; below it, a mute's leakage outweighs the signal
_CELLS_PER_WAVELENGTH = 4.5  # waves see down to half a wavelength, and the grid holds two cells
_COARSEST_CELLS_PER_WAVELENGTH = 3.0  # to which it is stretched if the signal lies higher
_OWN_GRID = 4.4, 10.0  # points a wavelength at the highest frequency, for which it is kept
_REFINED_POINTS = 6.0
_LEAST_RATIO, _MOST_RATIO = 1.12, 1.27  # between neighbouring frequencies
_MOST_FREQUENCIES = 8  # in the climb
_POLISH_FREQUENCIES, _POLISH_STAGES = 4, 2


def groups_for_records(dataset: Dataset) -> tuple[list[list[float]], list[list[float]]]:
    """Pairs to climb through, and larger groups to polish with; or else the job's `stages`."""
    job = dataset.job
    if given := [list(group) for group in job.inversion.stages or ()]:
        return given, given[-1:]
    band = signal_to_noise(job.survey, dataset.inspection, dataset.shots)
    own = len(job.survey.frequencies)
    ladder = _given_frequencies(job, band) if own else _chosen_frequencies(dataset, band)
    climb = [list(pair) for pair in pairwise(_spread(ladder, _MOST_FREQUENCIES))] or [ladder]
    if own:
        return climb, [_spread(ladder, _POLISH_FREQUENCIES)]
    return climb, [rounded_in_band(job, group) for group in _between(ladder)]


def rounded_in_band(job: Job, frequencies: ArrayLike) -> list[float]:
    """Each once, and in order. Rounding must not take one past the band's edge."""
    own = np.clip([rounded(each) for each in np.ravel(frequencies)], *job.band or (0, None))
    return np.unique(own).tolist()


def points_for_records(waves: Waves, highest_frequency: float) -> float:
    """0 keeps the model's grid. That is done where it can be: resampling blurs the sea floor."""
    own = waves.points_per_wavelength([highest_frequency], None)
    fewest, most = _OWN_GRID
    if own < fewest:
        return _REFINED_POINTS
    return most if own > most else 0.0


def audible_in(band: Band, allowed: Flags | bool = True) -> Flags:
    """The unbroken run of frequencies, around the clearest, at which the signal stands out."""
    clear = (band.ratios >= _LEAST_SIGNAL_TO_NOISE) & (band.signal >= _FAINTEST * band.signal.max())
    clear &= allowed
    runs = np.cumsum(~clear)
    return clear & (runs == runs[np.argmax(np.where(clear, band.signal, 0))])


def _given_frequencies(job: Job, band: Band) -> list[float]:
    frequencies = np.sort(job.survey.frequencies)
    audible = np.interp(frequencies, band.frequencies, audible_in(band)) >= 0.5
    if audible.any() and not audible.all():
        listed = ", ".join(f"{frequency:g}" for frequency in frequencies[~audible])
        log.warning("left out %s Hz, where the records hold little but noise", listed)
        frequencies = frequencies[audible]
    return frequencies.tolist()


def _chosen_frequencies(dataset: Dataset, band: Band) -> list[float]:
    job, grid, longest = dataset.job, dataset.medium.grid, dataset.longest_offset
    slowest, cell = dataset.waves.slowest_speed, max(grid.spacing)
    heard = band.frequencies[audible_in(band, in_band(job, band.frequencies))]
    if not len(heard):
        where = "" if job.band is None else " of the `band`"
        log.warning("at no frequency%s do the first arrivals stand out from the noise", where)
        carried = slowest / (2 * _CELLS_PER_WAVELENGTH * cell)
        return rounded_in_band(job, min(1 / dataset.inspection.period, carried))
    # A wave longer than the spread measures no velocity along it.
    lowest = min(max(heard[0], slowest / max(longest, cell)), heard[-1])
    highest = min(max(slowest / (_CELLS_PER_WAVELENGTH * cell), lowest * _MOST_RATIO), heard[-1])
    if highest > (limit := slowest / (_COARSEST_CELLS_PER_WAVELENGTH * cell)):
        if lowest > limit:
            log.warning(
                "the signal starts at %.3g Hz, but this grid carries only %.3g Hz; a spacing of "
                "%.3g m or less would let the waveforms be used",
                lowest, limit, slowest / (_CELLS_PER_WAVELENGTH * lowest * _MOST_RATIO),
            )  # fmt: skip
        lowest, highest = min(lowest, limit), limit
    # Wide angles cover the wavenumbers between two frequencies (Sirgue and Pratt).
    depth = grid.spacing[0] * (grid.shape[0] - 1)
    ratio = np.clip(math.hypot(1, longest / 2 / depth), _LEAST_RATIO, _MOST_RATIO)
    count = min(math.ceil(math.log(highest / lowest, ratio)) + 1, _MOST_FREQUENCIES)
    return rounded_in_band(job, np.geomspace(lowest, highest, count))


def _between(ladder: list[float]) -> list[Reals]:
    """Interleaved groups over the ladder's upper part. Fresh frequencies bring fresh noise."""
    count = _POLISH_FREQUENCIES * _POLISH_STAGES
    spread = np.linspace(ladder[0], ladder[-1], count + 2)[2:]
    return [spread[first::_POLISH_STAGES] for first in range(_POLISH_STAGES)]


def _spread(frequencies: list[float], most: int) -> list[float]:
    return [frequencies[place] for place in spread_over(len(frequencies), most)]
