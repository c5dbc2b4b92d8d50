"""What the records show before anything is known of their arrivals."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distwri.arrays import Array, Reals, safe_ratio
from distwri.job.records import Records
from distwri.physics.spacing import spread_over
from distwri.records.faults import centred, recorded_samples
from distwri.records.gain_control import is_gain_controlled
from distwri.records.hum import Hum, can_hold_hum, hum_in, quiet_spectrum
from distwri.records.misplaced import loud_from
from distwri.records.noise import PowerSpectrum, mean_spectrum, periodogram
from distwri.records.shots import Cleaned
from distwri.records.whitened import starts_of

NOISE_KURTOSIS = 3  # of a normal distribution; a trace with arrivals has more
TRACE_WEIGHTS = 0.05, 3  # the least and the most, by the excess over that
END_RAMPS = 0.05  # of a whole trace, at each end
HUM_SHOTS = 12  # in which it is sought


@dataclass(frozen=True, eq=False)
class FirstLook:
    """Arrays are (K, L).

    Attributes:
        faults: those that leave a trace no samples.
        loud_from: seconds from the shot.
        lengths: (K,), each shot's count of samples.
        period: the dominant one, in seconds.
    """

    faults: Array
    medians: Reals
    loud_from: Reals
    lengths: Array
    spectrum: PowerSpectrum
    period: float
    hum: Hum | None
    gain_controlled: bool


def first_look(records: Records, shots: Cleaned) -> FirstLook:
    (count, receivers, samples), interval, hum = records.shape, records.sample_interval, None
    if can_hold_hum(samples, interval):
        some = spread_over(count, HUM_SHOTS).tolist()
        hum = hum_in(
            shots.each(partial(quiet_spectrum, interval=interval), some), samples, interval
        )
    faults, (medians, loud) = np.empty((count, receivers), np.int8), np.empty((2, count, receivers))
    lengths, controlled, power = np.empty(count, int), np.empty(count, bool), np.zeros(1)
    for shot, found in enumerate(replace(shots, hum=hum).each(_looked_at, range(count))):
        faults[shot], medians[shot], loud[shot], lengths[shot], controlled[shot], own = found
        power = power + own
    spectrum, gained = mean_spectrum([power], records), bool(controlled.mean() > 0.5)
    period = max((spectrum.above_its_floor() if gained else spectrum).dominant_period, 2 * interval)
    loud = starts_of(records) + interval * loud
    return FirstLook(faults, medians, loud, lengths, spectrum, period, hum, gained)


def _looked_at(samples: Reals) -> tuple[Array, Reals, Reals, int, bool, Reals]:
    traces, medians, faults = centred(samples)
    # Traces with arrivals count for more than those of steady noise.
    squares = safe_ratio(traces, np.abs(traces).max(axis=1, keepdims=True)) ** 2
    kurtosis = safe_ratio(np.mean(squares**2, axis=1), np.mean(squares, axis=1) ** 2)
    weights = np.clip(kurtosis - NOISE_KURTOSIS, *TRACE_WEIGHTS)
    length = recorded_samples(traces)
    power = periodogram(traces, np.full(len(traces), length), END_RAMPS, weights)
    return faults, medians, loud_from(traces), length, is_gain_controlled(traces[:, :length]), power
