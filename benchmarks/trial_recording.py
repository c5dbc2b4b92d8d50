"""Record a case with Deepwave, and spoil the records as the field does."""

import deepwave
import numpy as np
import torch
from scipy import signal
from shale_recording import pressures

COURANT = 0.36  # v Δt / h; Deepwave would resample in time above 0.6 / √2
GAIN_SCATTER = 0.2
NOISY = 8.0  # a noisy channel over the median trace
SHARES_OF_CHANNELS = {"reversed": 0.03, "noisy": 0.03, "dead": 0.03, "spiky": 0.02, "biased": 0.02}


def wavelet(case, step, samples):
    """A causal pulse through band-pass filters, and its fading echoes."""
    pulses, period = np.zeros(samples), round(1.6 / np.mean(case.band) / step)
    pulses[: 4 * period : period] = case.bubble ** np.arange(4)
    low_cut = signal.butter(3, case.band[0], "highpass", fs=1 / step, output="sos")
    high_cut = signal.butter(6, case.band[1], "lowpass", fs=1 / step, output="sos")
    return signal.sosfilt(np.vstack([low_cut, high_cut]), pulses)


def record(case):
    """Pressure, or on land vertical motion, as (K, L, T). A channel outside the model gets NaN."""
    if case.receivers.ndim == 2 and len(case.receivers) < len(case.sources):  # by reciprocity
        return np.stack([shoot(case, node, case.sources) for node in case.receivers], axis=1)
    spreads = np.broadcast_to(case.receivers, (len(case.sources), *case.receivers.shape[-2:]))
    return np.stack([shoot(case, *shot) for shot in zip(case.sources, spreads, strict=True)])


def shoot(case, source, receivers):
    def tensor(values):
        return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32)

    substeps = int(np.ceil(case.sample_interval * case.velocity.max() / (COURANT * case.cell)))
    step, samples = case.sample_interval / substeps, round(case.duration / case.sample_interval)
    injected = np.cumsum(wavelet(case, step, samples * substeps))  # pressure follows its rate
    shot = tensor(injected / abs(injected).max())[None, None], torch.tensor(source)[None, None]
    inside = (receivers[:, 1] >= 0) & (receivers[:, 1] < case.velocity.shape[1])
    traces = np.full((len(receivers), samples), np.nan)
    if case.epsilon is not None:  # Deepwave has that, but not under this sea surface
        heard = pressures(case, source, receivers[inside], injected / abs(injected).max(), step)
        traces[inside] = signal.resample_poly(heard, 1, substeps, axis=-1)
        return traces
    at_sea, centre = case.water is not None, float(np.mean(case.band))
    options = {
        "receivers": {"p": torch.tensor(receivers[inside])[None]},
        "accuracy": 6,
        "boundary": ["free" if at_sea else "pml", "pml", "pml", "pml"],
        "pml_width": [0 if at_sea else 20, 20, 20, 20],
        "pml_freq": centre,
    }
    if case.ground is not None:  # in a vacuum. Vertical motion lies half a cell below its row
        air = np.indices(case.velocity.shape)[0] < case.ground
        medium = (tensor(np.where(air, 0, a)) for a in (case.velocity, case.shear, case.density))
        options |= {"receivers": {"y": options["receivers"]["p"]}, "accuracy": 4}
        result = deepwave.elastic(
            *deepwave.vpvsrho_to_lambmubuoyancy(*medium),
            case.cell,
            step,
            sources={"y" if case.hammered else "pressure_rate": shot},
            **options,
        )
    elif case.quality is None:
        medium = map(tensor, (case.velocity, case.density))
        result = deepwave.acoustic(
            *medium, case.cell, step, sources={"volume_rate": shot}, **options
        )
    else:
        relaxed = case.velocity / (1 + 0.5 / case.quality)  # so that the truth holds at `centre`
        medium = map(tensor, (relaxed, case.density, case.quality))
        result = deepwave.viscoacoustic(
            *medium, case.cell, step, sources={"pressure_rate": shot}, q_freq=centre, **options
        )
    heard = result.receiver_amplitudes_p if case.ground is None else result.receiver_amplitudes_y
    traces[inside] = signal.resample_poly(heard[0], 1, substeps, axis=-1)
    return traces


def spoil(case, clean, random):
    """Return the spoiled traces, and the channels and the shot (from 0) that have each flaw."""
    shots, channels, samples = clean.shape
    traces = clean / np.nanmedian(clean.std(axis=-1))
    traces *= random.lognormal(0, GAIN_SCATTER, (shots, 1, 1))
    traces *= random.lognormal(0, GAIN_SCATTER, (channels, 1))

    late = int(random.integers(shots // 4, 3 * shots // 4))
    lag = round(random.uniform(0.3, 0.6) / np.mean(case.band) / case.sample_interval)
    traces[late] = np.pad(traces[late], ((0, 0), (lag, 0)))[:, :samples]

    order = iter(random.permutation(channels).tolist())
    flaws = {
        flaw: sorted(next(order) for _ in range(max(1, round(share * channels))))
        for flaw, share in SHARES_OF_CHANNELS.items()
    }
    levels = case.noise * random.lognormal(0, 0.3, (shots, channels, 1))
    levels[:, flaws["noisy"]] = NOISY
    traces += levels * coloured_noise(case, clean.shape, random)
    traces[:, flaws["reversed"]] *= -1
    traces[:, flaws["dead"]] *= 0
    traces[:, flaws["biased"]] += random.uniform(2, 5, (len(flaws["biased"]), 1))
    for channel in flaws["spiky"]:
        hits = random.integers(samples, size=(shots, 3))
        traces[np.arange(shots)[:, None], channel, hits] += random.normal(0, 40, hits.shape)
    return traces.astype(np.float32), flaws | {"late shot": [late]}


def coloured_noise(case, shape, random):
    """Of unit variance, and rising towards low frequencies."""
    samples = 2 * shape[-1]  # half is cut off, so that it does not wrap around
    frequencies = np.fft.rfftfreq(samples, case.sample_interval) / np.mean(case.band)
    colour = np.exp(-frequencies) * frequencies / np.hypot(frequencies, 0.05)
    white = np.fft.rfft(random.standard_normal((*shape[:-1], samples)))
    noise = np.fft.irfft(colour * white)[..., : shape[-1]]
    return noise / noise.std()
