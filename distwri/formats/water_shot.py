"""A survey's record without the target, and the frequencies at which time records use it."""

import logging
import math
from dataclasses import replace

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.records import Records
from distwri.job.survey import Survey
from distwri.physics.spacing import spread_over

log = logging.getLogger(__name__)

_SHOTS = 4  # whose spectra stand for all
# A target changes the waves by a small share, so a frequency must stand well above the noise.
_CLEAR = 30.0  # times the noise
_FAINT, _STRONG = 0.05, 0.5  # of the peak: never taken below the first, and always above the second
_RATIO, _MOST_FREQUENCIES = 1.25, 8  # between neighbours; and in all


def with_water_shot(survey: Survey, water: Survey, band: tuple[float, float]) -> Survey:
    """Time records that have no frequencies get them from the water shot, within the band."""
    if not len(survey.frequencies):
        if survey.records is None or (water.records is None and water.data is None):
            raise InputError("`calibration` needs time records or spectra, in it and in `file`")
        chosen = water.frequencies if water.records is None else _ladder(water.records, *band)
        survey = survey.at_frequencies(chosen.tolist())
        log.info("the records are calibrated at %s Hz", ", ".join(f"{each:g}" for each in chosen))
    empty = water.at_frequencies(survey.frequencies.tolist())
    if (
        empty.data is None
        or empty.shape != survey.shape
        or not np.allclose(empty.offsets, survey.offsets)
    ):
        raise InputError("`calibration` must be a record with the survey's own geometry")
    return replace(survey, empty=empty.data)


def _ladder(records: Records, lowest: float, highest: float) -> Reals:
    frequencies, amplitudes, noise = _spectrum(records)
    least = np.clip(_CLEAR * noise, _FAINT * amplitudes.max(), _STRONG * amplitudes.max())
    heard = frequencies[amplitudes > least]
    if not len(heard):
        raise InputError("`calibration` holds no signal")
    if not len(within := heard[(heard >= lowest) & (heard <= highest)]):
        raise InputError(
            f"`calibration` has its signal from {heard[0]:.3g} to {heard[-1]:.3g} Hz, but the grid "
            f"and any `band` allow {lowest:.3g} to {highest:.3g} Hz; take a finer `spacing`, or "
            "choose `frequencies`"
        )
    count = min(math.ceil(math.log(within[-1] / within[0], _RATIO)) + 1, _MOST_FREQUENCIES)
    rounded = [float(f"{each:.3g}") for each in np.geomspace(within[0], within[-1], count)]
    return np.unique(np.clip(rounded, lowest, highest))


def _spectrum(records: Records) -> tuple[Reals, Reals, float]:
    """Frequencies, the median trace's amplitudes there, and the floor of its noise."""
    shots, _, samples = records.shape
    traces = np.vstack([records.gather(int(shot)) for shot in spread_over(shots, _SHOTS)])
    traces = traces[np.ptp(traces, axis=1) > 0]
    if not len(traces) or samples < 4:
        return np.ones(1), np.zeros(1), 0.0
    power = np.median(abs(np.fft.rfft(traces)[:, 1:-1]) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(samples, records.sample_interval)[1:-1].astype(float)
    return frequencies, np.sqrt(power), float(np.sqrt(np.quantile(power, 0.25)))
