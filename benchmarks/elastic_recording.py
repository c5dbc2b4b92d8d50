"""Record a near-surface site with Deepwave, and give its records loss and a point's spreading."""

import warnings

import deepwave
import numpy as np
import torch
from scipy import signal
from trial_recording import wavelet

COURANT = 0.85  # √2 v Δt / h; the fourth order is stable up to 6/7
ABSORBING_CELLS = [0, 20, 40, 40]  # top, bottom and sides
# For P-SV the layers are tuned to this many times the band's top. Tuned lower, they amplify the
# backward waves that soft wet ground guides.
ABSORBING_SHIFT = 16.0
DEEPER = 1.4  # than the job, so that the longest surface waves have faded at the absorbing layer
OVERRUN = 1.05  # of the record, since loss draws on later samples
RAYLEIGH_OPTIONS = {
    # Its surface runs through the top row of ground. The Rayleigh speed is within 0.6% at 15 cells
    # a wavelength, on the level and on a slope of 8%, where the default method is 2% slow.
    "surface_method": "pm",
    "accuracy": 4,
    "pml_width": ABSORBING_CELLS,
    "courant_number": COURANT,
}

# The first is about the top of the air; the second takes the layers' tuning for the wavelet's.
warnings.simplefilter("ignore", deepwave.ZeroWidthFaceWarning)
warnings.filterwarnings("ignore", "At least six grid cells per wavelength")


def tensor(values):
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32)


def speed_bound(velocity, shear, density):
    """What Deepwave sizes its time step by: the stiffest ground over the lightest."""
    return float(np.sqrt(np.max(2 * density * (velocity**2 - shear**2)) / density.min()))


def substeps(interval, cell, fastest):
    """The time steps in one sample."""
    return int(np.ceil(interval * np.sqrt(2) * fastest / (COURANT * cell)))


def record(site):
    """Particle velocity as (K, L, T), with all the channels of one component before the next."""
    samples = round((site.duration - site.pre_trigger) / site.sample_interval)
    lossless = np.stack(list(shoot(site, round(OVERRUN * samples))))
    traces = with_loss(lossless, site.sample_interval, site.quality, np.mean(site.band))
    offsets = abs(np.tile(site.stations, len(site.components)) - site.shots[:, None])
    # Far from a point, waves are weaker by √r than from a line. The wavelet takes up the phase.
    traces = traces[..., :samples] / np.sqrt(np.maximum(offsets, site.spacing))[..., None]
    return np.pad(traces, ((0, 0), (0, 0), (round(site.pre_trigger / site.sample_interval), 0)))


def with_loss(traces, interval, quality, reference):
    """The records of the same ground with one constant Q, whose velocities hold at `reference` Hz.

    Such a Q multiplies every velocity by (i f / reference)^γ, with γ = arctan(1/Q) / π. That is the
    lossless problem at f over that factor, so the loss and its dispersion are exact, and causal.
    """
    samples = traces.shape[-1]
    frequencies = np.fft.rfftfreq(2 * samples, interval)[1:]
    lossy = frequencies / (1j * frequencies / reference) ** (np.arctan(1 / quality) / np.pi)
    spectra = traces @ np.exp(-2j * np.pi * np.outer(interval * np.arange(samples), lossy))
    return np.fft.irfft(np.insert(spectra, 0, traces.sum(axis=-1), axis=-1))[..., :samples]


def sampled(site):
    """Vp, Vs and density on the simulation's grid; each column's top row of ground; and its x."""
    across, cell = site.axes()[1], site.cell
    x = cell * np.arange(np.floor(across[0] / cell), np.ceil(across[-1] / cell) + 1)
    surface = site.surface(x)
    first, last = np.floor(surface.min() / cell) - 3, np.ceil(DEEPER * site.bottom / cell)
    z = cell * (np.arange(first, last) + 0.5 * site.crossline)  # SH is free above its top row
    top = np.rint(surface / cell - first).astype(int)
    # A mean over each cell's height keeps an interface from snapping to a row.
    depth = z[:, None] - surface + cell * np.linspace(-0.4, 0.4, 5)[:, None, None]
    velocity, shear, density = site.medium(*np.broadcast_arrays(depth.clip(0), x))
    mean = density.mean(axis=0)
    speeds = [np.mean(mean / (density * each**2), axis=0) ** -0.5 for each in (velocity, shear)]
    return (*speeds, mean), top, x


def shoot(site, samples):
    """Yield each shot's lossless traces from a line source, as (L, T)."""
    medium, top, x = sampled(site)
    air = np.arange(len(medium[0]))[:, None] < top
    fastest = 1.2 * medium[1].max() if site.crossline else speed_bound(*medium)
    steps = substeps(site.sample_interval, site.cell, fastest)
    step = site.sample_interval / steps
    force = np.cumsum(wavelet(site, step, samples * steps))  # the motion follows its rate
    force = tensor(force / abs(force).max())[None, None]

    def nodes(places):
        columns = np.rint((places - x[0]) / site.cell).astype(int)
        return torch.tensor(np.column_stack([top[columns], columns]))[None]

    options = {"dt": step, "grid_spacing": site.cell, "max_vel": fastest}
    options["pml_freq"] = site.band[0] if site.crossline else ABSORBING_SHIFT * site.band[1]
    waves = love_waves if site.crossline else rayleigh_waves
    for shot in nodes(site.shots).split(1, dim=1):
        heard = waves(medium, air, (force, shot), nodes(site.stations), options)
        traces = np.concatenate([heard[component] for component in site.components])
        *_, before, last = (part.std() for part in np.array_split(traces, 8, axis=-1))
        if not last < 1.5 * before:
            raise RuntimeError("a record grows at its end: the absorbing layers are unstable")
        yield signal.resample_poly(traces.astype(float), 1, steps, axis=-1)


def rayleigh_waves(medium, air, source, stations, options):
    """P-SV. Vertical motion lies half a cell below its node, and horizontal half a cell beyond."""
    either_side = torch.cat([stations, stations - torch.tensor([0, 1])], dim=1)
    result = deepwave.elastic(
        *deepwave.vpvsrho_to_lambmubuoyancy(*(tensor(np.where(air, 0, a)) for a in medium)),
        sources={"y": source},
        receivers={"y": stations, "x": either_side},
        **options,
        **RAYLEIGH_OPTIONS,
    )
    beyond, before = result.receiver_amplitudes_x[0].chunk(2)
    return {"vertical": result.receiver_amplitudes_y[0], "horizontal": (beyond + before) / 2}


def love_waves(medium, air, source, stations, options):
    """SH, as sound: pressure is the motion, 1/μ the density, and 1/ρ the bulk modulus."""
    _, shear, density = medium
    shear = np.where(air, 1e-3, 1) * shear
    result = deepwave.acoustic(
        tensor(shear),
        tensor(1e9 / (density * shear**2)),  # any common factor will do
        sources={"volume_rate": source},
        receivers={"p": stations},
        accuracy=2,  # a wider stencil would reach into the air
        pml_width=ABSORBING_CELLS,
        courant_number=COURANT,
        **options,
    )
    return {"crossline": result.receiver_amplitudes_p[0]}
