"""A few shots whose true model, wavelet and gains are known, and finished runs of them."""

from dataclasses import replace
from functools import cache

import numpy as np

import distwri
from tests.formats.record_bytes import gathers_of, segy_bytes

INTERVAL, SAMPLES = 0.008, 90
SOURCES, RECEIVERS = [(40, x) for x in (30, 270, 530)], [(60, x) for x in range(0, 561, 70)]
MODEL = distwri.Model(2000 + 8.0 * np.indices((12, 29))[0], 20.0)


def ricker(times, peak=0.16):
    squares = (np.pi * 8 * (times - peak)) ** 2
    return 50 * (1 - 2 * squares) * np.exp(-squares)


def simulated(model=MODEL, wavelet=None, sources=SOURCES, receivers=RECEIVERS):
    wavelet = ricker(INTERVAL * np.arange(45)) if wavelet is None else wavelet
    blank = distwri.Records(np.zeros((len(sources), len(receivers), SAMPLES)), INTERVAL)
    timed = {"records": blank, "wavelet_samples": wavelet, "wavelet_interval": INTERVAL}
    survey = distwri.Survey([], sources, receivers, **timed)
    return gathers_of(distwri.simulate(distwri.Job(model, survey)))


clean_traces = cache(simulated)


def survey_of(traces, **keys):
    return distwri.Survey([], SOURCES, RECEIVERS, records=distwri.Records(traces, INTERVAL, **keys))


def job_of(survey, model=MODEL, source="estimate", iterations=0, **keys):
    """From the truth, so it needs no step."""
    settings = distwri.Inversion(method="reduced", damping=2.0, iterations=iterations, **keys)
    survey = replace(survey, frequencies=np.array([7.0, 10.0]), data=survey.spectra([7.0, 10.0]))
    return distwri.Job(model, survey, inversion=settings, source=source)


def write_shuffled(path, traces, order=">"):
    """In no order, with a time break. Return each trace's shot and channel, which are −1 for it."""
    pairs = np.random.default_rng(0).permutation(list(np.ndindex(traces.shape[:2]))).tolist()
    pairs.insert(4, [-1, -1])
    headers = []
    for index, (shot, channel) in enumerate(pairs):
        fields = {1: index, 9: 100 + shot, 13: 1 + channel, 189: 7 * index}
        fields |= {49: SOURCES[shot][0], 73: SOURCES[shot][1]}
        fields |= {41: -RECEIVERS[channel][0], 81: RECEIVERS[channel][1]}
        own = {29: ("h", 1 if shot >= 0 else 4), 117: ("H", 8000)}
        headers.append({byte: ("i", value) for byte, value in fields.items()} | own)
    rows = [traces[shot, channel] for shot, channel in pairs]
    stored = segy_bytes(rows, headers, 6, {3217: ("H", 8000), 3205: ("i", 42)}, order)
    path.write_bytes(b"C 1 a client's line".ljust(3200) + stored[3200:])
    return np.array(pairs)
