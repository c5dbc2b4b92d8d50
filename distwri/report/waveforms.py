"""A few shots in time, recorded and modelled, in the band that was inverted.

Each trace is made only around its own first break, or for elastic waves until the surface waves
have passed. So a few dozen frequencies are enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import erf

from distwri.arrays import Array, Reals
from distwri.errors import InputError
from distwri.inversion.comparison import balanced_strengths, compare
from distwri.inversion.dataset import wavelet_is_spectrum_only
from distwri.inversion.observed import Observed, Selection
from distwri.inversion.simulate import forward_split
from distwri.inversion.synthesis import Band
from distwri.job.fourier import complex_frequencies
from distwri.job.job import Job
from distwri.job.settings import Inversion
from distwri.job.survey import bare_survey, some_shots
from distwri.media.medium import Medium, medium_of
from distwri.objectives.gains import offset_gains
from distwri.records.inspection import records_of
from distwri.records.slow_waves import middle_times
from distwri.report.review import Review

_FLANK = 0.1  # the width of the filter's edges, as a share of the band's middle
# In periods of the band's middle:
_AHEAD, _AFTER = 3.0, 6.0  # of the first break
_MOST_AHEAD = 12.0  # for a model whose waves arrive far too early
_SAMPLES = 24  # in each
_TAIL = 1.3  # times the arrival of half of the slowest traces' energy, by which the rest is there
_PERIOD = 1.5  # that of the sum over frequencies, in lengths of the window
_WRAPPED = 0.03  # what the damping leaves of an arrival one such period later
_FEWEST_POINTS = 4.0  # a wavelength, with which the compact scheme keeps the phase
_MOST_SECONDS = 60.0  # of one core, as the planner estimates them


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Traces are (shots, L, T), with NaN where there is none."""

    shots: Array
    # (T,) seconds after each trace's first break; for a wavelet or elastic waves, after the shot
    times: Reals
    recorded: Reals
    start: Reals | None
    result: Reals
    wavelets: Reals | None  # (shots, T), if they were estimated


def waveforms_of(review: Review) -> Waveforms:
    shots, used = review.shots, review.used[review.shots]
    lowest, highest = review.frequencies[0], review.frequencies[-1]
    cycle = 2 / (lowest + highest)
    onsets, ahead, after = _window(review, cycle)
    interval = cycle / _SAMPLES
    times = np.arange(-ahead, after, interval)
    band = _band(review, _PERIOD * (ahead + after))
    job = _job_of_shots(review, band)
    medium = medium_of(job).around(review.result)

    data = np.where(used, _recorded(review, band), np.nan)
    settings, wavelet = Inversion(damping=band.damping), job.survey.wavelet

    def observed(index: int, points: float | None) -> Observed:
        """One frequency at a time, so that only one equation and its factor are in memory."""
        plain, one = Selection((band.frequencies[index],), settings, False, points), [index]
        return Observed(medium, plain, data[one], wavelet=None if wavelet is None else wavelet[one])

    points = _affordable_points(review, medium, partial(observed, len(data) // 2))

    def responses(model: Reals) -> Array:
        each = (compare(observed(index, points), model, review.pool) for index in range(len(data)))
        return np.concatenate([comparison.responses for comparison in each])

    result = responses(review.result)
    if review.job.inversion.gains == "offset":
        result *= offset_gains(abs(data) / abs(result), medium.traces.offsets)
    known = job.source == "unit" and not wavelet_is_spectrum_only(review.job.survey)
    strengths = np.ones(data.shape[:2]) if known else _strengths(data, result, review)
    passed = _filter(complex_frequencies(band.frequencies, band.damping), lowest, highest)[:, None]

    def in_time(spectra: Array, delays: Reals) -> Reals:
        return band.to_time(passed * np.nan_to_num(spectra), delays - ahead, interval, len(times))

    records = records_of(job.survey)
    ends = np.asarray(records.delay) + records.sample_interval * records.shape[2]
    shown = used[..., None] & (onsets[..., None] + times < ends[..., None])

    def gathers(spectra: Array) -> Reals:
        own = [in_time(spectra[:, k], onsets[k]) for k in range(len(shots))]
        return np.where(shown, own, np.nan)

    factors = strengths[..., None]
    start = gathers(factors * responses(review.start)) if _shows_start(review) else None
    spectra = strengths * (1 if wavelet is None else wavelet)
    wavelets = None if known else in_time(spectra, np.zeros(len(shots)))
    return Waveforms(shots, times, gathers(data), start, gathers(factors * result), wavelets)


def _shows_start(review: Review) -> bool:
    """An elastic start may be a mere placeholder, and in 3-D it would double the report's time."""
    return not review.elastic and review.job.model.values.ndim < 3


def _window(review: Review, cycle: float) -> tuple[Reals, float, float]:
    """The (shots, L) times from which the traces count, and the seconds ahead of and after them."""
    survey, inspection, shots = review.job.survey, review.dataset.inspection, review.shots
    if not review.elastic:
        ahead = min(_AHEAD * cycle + _earliness(review), _MOST_AHEAD * cycle)
        return inspection.onsets[shots], ahead, _AFTER * cycle
    middles = np.array([middle_times(survey, inspection, shot) for shot in shots.tolist()])
    late = np.quantile(np.fmax(middles, inspection.onsets[shots])[review.used[shots]], 0.95)
    end = records_of(survey).times(int(shots[0])).max()
    return np.zeros(middles.shape), cycle, float(min(_TAIL * late + _AHEAD * cycle, end))


def _earliness(review: Review) -> float:
    """Seconds by which a model's waves may come before the recorded ones."""
    if review.arrivals is None:
        return 0.0
    leads = review.dataset.inspection.onsets - np.minimum(*review.arrivals)
    return float(np.nanmax(leads[review.shots][review.used[review.shots]], initial=0.0))


def _band(review: Review, period: float) -> Band:
    nyquist = 0.5 / records_of(review.dataset.job.survey).sample_interval
    low, high, width = _edges(review.frequencies[0], review.frequencies[-1])
    frequencies = np.arange(0.5 / period, min(high + 2 * width, nyquist), 1 / period)
    return Band(frequencies[frequencies > low - 2 * width], -math.log(_WRAPPED) / period, period)


def _edges(lowest: float, highest: float) -> tuple[float, float, float]:
    """Where the filter passes half, and the width of its flanks. It stays clear of 0 Hz."""
    width = _FLANK * (lowest + highest) / 2
    return max(lowest - width, 2 * width), highest + width, width


def _filter(frequencies: Array, lowest: float, highest: float) -> Array:
    """A zero-phase band-pass. It is analytic, so at complex frequencies it suits damped traces."""
    low, high, width = _edges(lowest, highest)
    return (erf((frequencies - low) / width) - erf((frequencies - high) / width)) / 2


def _job_of_shots(review: Review, band: Band) -> Job:
    survey = some_shots(review.dataset.job.survey, review.shots)
    wavelet = survey.wavelet_at(band.frequencies, band.damping)
    few = replace(bare_survey(survey, band.frequencies), wavelet=wavelet, records=survey.records)
    return replace(review.job, survey=few)


def _affordable_points(
    review: Review, medium: Medium, middle: Callable[[float | None], Observed]
) -> float | None:
    """Points a wavelength for grids that are quick to solve on, if there are any.

    An acoustic model's own grid comes first: one that changes with frequency makes traces ring.
    `middle` gives the data at the middle frequency, on such a grid.
    """
    job, highest = medium.job, review.frequencies[-1]
    solves = len(job.survey.frequencies) * (2 if _shows_start(review) else 1)
    choices = [job.physics.points_per_wavelength]
    if not review.elastic and medium.points_per_wavelength([highest], None) >= _FEWEST_POINTS:
        choices.insert(0, 0.0)
    for points in choices:
        split = forward_split(middle(points).problem(), review.pool.capacity())
        if solves * split.seconds <= _MOST_SECONDS:
            return points
    raise InputError(
        f"{len(job.survey.frequencies)} more frequencies on a model of {job.model.values.size:,} "
        "nodes would take too long; `simulate` can make time records on workers"
    )


def _recorded(review: Review, band: Band) -> Array:
    window, shots = review.job.inversion.window, review.shots
    data = review.dataset.spectra(band.frequencies, band.damping, window).data[:, shots]
    return data if review.gains is None else data / review.gains[shots]


def _strengths(data: Array, responses: Array, review: Review) -> Array:
    """(F, shots), from the traces that were fitted."""
    return balanced_strengths(np.where(review.held_out[review.shots], np.nan, data), responses)
