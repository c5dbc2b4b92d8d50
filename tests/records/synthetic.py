"""Records with known first arrivals: a direct wave, and a weaker head wave that overtakes it."""

from dataclasses import replace

import numpy as np
from scipy import signal

from distwri.job.records import Records
from distwri.job.survey import Survey

SLOW, FAST = 1500.0, 3000.0
BOUNDS = (1400.0, 4000.0)
PERIOD = 0.1
INTERVAL = 0.01
TIMES = INTERVAL * np.arange(400)


def wavelet(times):
    """A Ricker wavelet that begins at time 0."""
    square = (np.pi * (times / PERIOD - 1)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def line(shots=6, receivers=40):
    sources = np.column_stack([np.zeros(shots), np.linspace(-400, -100, shots)])
    return sources, np.column_stack([np.zeros(receivers), np.linspace(0, 3900, receivers)])


def coloured_noise(shape, seed=0):
    white = np.random.default_rng(seed).standard_normal(shape)
    noise = signal.lfilter([1], [1, -0.7], white)
    return noise / noise.std()


def recorded(geometry=None, noise=0.003, head_wave=0.15):
    """The survey, and its (K, L) first arrivals. The direct wave's peak is 1 at 1 km."""
    survey = Survey([5.0], *(geometry or line()))
    offsets = survey.offsets[..., None]
    direct, head = offsets / SLOW, 0.4 + offsets / FAST
    traces = wavelet(TIMES - direct) + head_wave * (head < direct) * wavelet(TIMES - head)
    traces = traces * np.sqrt(1000 / offsets) + noise * coloured_noise(traces.shape)
    return with_traces(survey, traces), np.minimum(direct, head)[..., 0]


def with_traces(survey, traces, interval=INTERVAL, **options):
    return replace(survey, records=Records(traces, interval, **options))
