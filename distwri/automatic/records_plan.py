"""The stages that the automatic method sets out with, given time records.

Frequencies follow from the signal-to-noise ratio, the grid and the offsets. Laplace damping starts
strong, so that the early arrivals lead, and eases from stage to stage.
"""

import logging
import math
from itertools import pairwise

import numpy as np

from distwri.arrays import Flags
from distwri.automatic.lengths import blur_of, by_axis, rounded
from distwri.automatic.other_unknowns import joint_steps
from distwri.inversion.dataset import Dataset
from distwri.job.job import Job
from distwri.job.settings import Step
from distwri.physics.spacing import spread_over
from distwri.records.band import Band, signal_to_noise

log = logging.getLogger(__name__)

MUTED_CELLS = 3

_LEAST_SIGNAL_TO_NOISE = 2.5
_FAINTEST = 0.02  # of the strongest frequency; below it, a mute's leakage outweighs the signal
_CELLS_PER_WAVELENGTH = 4.5  # waves see down to half a wavelength, and the grid holds two cells
_COARSEST_CELLS_PER_WAVELENGTH = 3.0  # to which it is stretched if the signal lies higher
_OWN_GRID = 4.4, 10.0  # points a wavelength at the highest frequency, for which it is kept
_REFINED_POINTS = 6.0
_LEAST_RATIO, _MOST_RATIO = 1.12, 1.27  # between neighbouring frequencies
_MOST_FREQUENCIES = 8  # in the climb
_FIRST_DAMPING, _LAST_DAMPING = 0.75, 0.33  # in 1/s for each Hz of the lowest frequency
_LOG_VARIATION, _LAYERING = 0.6, 3.0  # the first weight, and how much more it is sideways
_PENALTY, _PENALTY_STAGES = 0.1, 2  # it opens, while cycles may still be skipped
_CLIMB = 0.08, 2.0, 16  # blur in wavelengths, its stretch along a surface survey, and iterations
_OPENING = 0.08, 2.0, 10  # a step of the penalty method costs two or three of the reduced one
_POLISH = 0.05, 2.0, 25
_POLISH_FREQUENCIES, _POLISH_STAGES = 4, 2


def schedule_for_records(dataset: Dataset) -> list[Step]:
    """Climb through the band in pairs of frequencies, and then fit several at once."""
    job, settings = dataset.job, dataset.job.inversion
    band = signal_to_noise(job.survey, dataset.inspection, dataset.shots)
    given = [list(group) for group in settings.stages or ()]
    if given:
        climb, polish = given, given[-1:]
    else:
        own = len(job.survey.frequencies)
        ladder = _given_frequencies(job, band) if own else _chosen_frequencies(dataset, band)
        climb = [list(pair) for pair in pairwise(_spread(ladder, _MOST_FREQUENCIES))] or [ladder]
        polish = [_spread(ladder, _POLISH_FREQUENCIES)] if own else _between(ladder)
    lowest = min(min(group) for group in climb)
    dampings = list(np.geomspace(_FIRST_DAMPING, _LAST_DAMPING, len(climb)))
    dampings += [_LAST_DAMPING] * len(polish)
    regularised = settings.total_variation is not None or settings.log_variation is not None
    steps = []
    for number, (group, damping) in enumerate(zip(climb + polish, dampings, strict=True)):
        opens = number < min(_PENALTY_STAGES, len(climb))
        later = _CLIMB if number < len(climb) else _POLISH
        share, stretch, iterations = _OPENING if opens else later
        step = Step(
            frequencies=tuple(group),
            penalty=_PENALTY if opens else None,
            iterations=iterations,
            blur=blur_of(job, max(group), share, stretch),
            damping=rounded(damping * lowest) if settings.damping is None else None,
            log_variation=None if regularised else by_axis(job, _LOG_VARIATION, _LAYERING),
        )
        steps.append(step)
    # Loss and density show in the amplitudes, which the usual misfit all but ignores.
    return steps + joint_steps(job, steps, "robust" if settings.misfit is None else None)


def points_per_wavelength(job: Job, highest_frequency: float) -> float:
    """0 keeps the model's grid. That is done where it can be: resampling blurs the sea floor."""
    own = job.model.values.min() / highest_frequency / max(job.model.grid.spacing)
    fewest, most = _OWN_GRID
    if own < fewest:
        return _REFINED_POINTS
    return most if own > most else 0.0


def _audible(band: Band) -> Flags:
    """The unbroken run of frequencies, around the clearest, at which the signal stands out."""
    clear = (band.ratios >= _LEAST_SIGNAL_TO_NOISE) & (band.signal >= _FAINTEST * band.signal.max())
    runs = np.cumsum(~clear)
    return clear & (runs == runs[np.argmax(np.where(clear, band.signal, 0))])


def _given_frequencies(job: Job, band: Band) -> list[float]:
    frequencies = np.sort(job.survey.frequencies)
    audible = np.interp(frequencies, band.frequencies, _audible(band)) >= 0.5
    if audible.any() and not audible.all():
        listed = ", ".join(f"{frequency:g}" for frequency in frequencies[~audible])
        log.warning("left out %s Hz, where the records hold little but noise", listed)
        frequencies = frequencies[audible]
    return frequencies.tolist()


def _chosen_frequencies(dataset: Dataset, band: Band) -> list[float]:
    model, offsets = dataset.job.model, dataset.job.survey.offsets
    slowest, cell = model.values.min(), max(model.grid.spacing)
    heard = band.frequencies[_audible(band)]
    if not len(heard):
        log.warning("at no frequency do the first arrivals stand out from the noise")
        return [
            rounded(
                min(1 / dataset.inspection.period, slowest / (2 * _CELLS_PER_WAVELENGTH * cell))
            )
        ]
    # A wave longer than the spread measures no velocity along it.
    lowest = min(max(heard[0], slowest / max(offsets.max(), cell)), heard[-1])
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
    depth = model.grid.spacing[0] * (model.grid.shape[0] - 1)
    ratio = np.clip(math.hypot(1, offsets.max() / 2 / depth), _LEAST_RATIO, _MOST_RATIO)
    count = min(math.ceil(math.log(highest / lowest, ratio)) + 1, _MOST_FREQUENCIES)
    return sorted(set(map(rounded, np.geomspace(lowest, highest, count))))


def _between(ladder: list[float]) -> list[list[float]]:
    """Interleaved groups over the ladder's upper part. Fresh frequencies bring fresh noise."""
    count = _POLISH_FREQUENCIES * _POLISH_STAGES
    spread = np.linspace(ladder[0], ladder[-1], count + 2)[2:]
    groups = (spread[first::_POLISH_STAGES] for first in range(_POLISH_STAGES))
    return [sorted(set(map(rounded, group))) for group in groups]


def _spread(frequencies: list[float], most: int) -> list[float]:
    return [frequencies[place] for place in spread_over(len(frequencies), most)]
