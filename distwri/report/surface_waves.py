"""An elastic run's whole gathers and their dispersion, recorded beside modelled."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distwri.appraisal.ground_roll import stands_on_ground
from distwri.arrays import Flags, Reals
from distwri.media.elastic_results import mean_layers
from distwri.physics.modes import phase_velocities
from distwri.physics.spacing import spread_over
from distwri.records.phase_shift import dispersion_image
from distwri.report.page import Heading, Part, Picture
from distwri.report.pictures import shared_legend
from distwri.report.review import Review
from distwri.report.waveform_figures import band_words, draw_wiggles, over_peaks, wavelet_parts
from distwri.report.waveforms import Waveforms, waveforms_of

_MOST_WIGGLES = 48
_FEWEST_TRACES = 6  # on one side of a shot, for a dispersion image
_MODES, _CURVE_POINTS, _PIXELS = 3, 24, 160
_SPEED_RANGE = 0.6, 1.6  # times the fundamental mode's slowest and fastest


@dataclass(frozen=True, eq=False)
class _Gather:
    """One shot's used traces of one component, in order along the spread."""

    title: str
    axis: str  # along which the receivers spread most
    source: float  # m along it
    places: Reals
    held_out: Flags
    traces: dict[str, Reals]  # (places, T), recorded and modelled

    @property
    def step(self) -> float:
        gaps = np.diff(np.unique(self.places))
        return float(np.median(gaps)) if len(gaps) else 1.0


def surface_waves(review: Review) -> list[Part]:
    waves = waveforms_of(review)
    gathers = [_gather(review, waves, index) for index in range(len(waves.shots))]
    return [
        f"Both are filtered to the band that was inverted, {band_words(review)}, and each trace "
        "is scaled to its own peak. The estimated sources and gains are allowed for.",
        Picture.of("shots", _gathers_figure(gathers, waves.times)),
        "The modelled traces should lie on the black ones. Where they drift off by half a cycle "
        "or more, a cycle is skipped.",
        Picture.of("traces", _traces_figure(gathers, waves.times)),
        *_dispersion(review, gathers, waves.times),
        *wavelet_parts(waves, review),
    ]


def _gather(review: Review, waves: Waveforms, index: int) -> _Gather:
    survey, listed, shot = review.job.survey, review.dataset.traces, waves.shots[index]
    used, components = review.used[shot], listed.components[shot]
    rows = np.flatnonzero(used & (components == np.bincount(components[used]).argmax()))
    receivers = survey.receivers if survey.receivers.ndim == 2 else survey.receivers[shot]
    axis = int(np.ptp(receivers[rows], axis=0).argmax())
    rows = rows[np.argsort(receivers[rows, axis])]
    kind = f", {listed.kinds[rows[0]]}" if components.any() else ""
    return _Gather(
        f"source {shot}{kind}",
        "zx"[axis],
        survey.sources[shot, axis],
        receivers[rows, axis],
        review.held_out[shot, rows],
        {"recorded": waves.recorded[index, rows], "modelled": waves.result[index, rows]},
    )


def _gathers_figure(gathers: list[_Gather], times: Reals) -> Figure:
    figure = Figure(figsize=(10, 0.2 + 2.9 * len(gathers)), layout="constrained")
    rows = figure.subplots(len(gathers), 2, sharey=True, squeeze=False)
    for row, gather in zip(rows, gathers, strict=True):
        for axes, (name, traces) in zip(row, gather.traces.items(), strict=True):
            for place, trace in zip(gather.places, over_peaks(traces), strict=True):
                extent = place - gather.step / 2, place + gather.step / 2, times[-1], times[0]
                axes.imshow(trace[:, None], "RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=extent)
            _label(axes, gather, times, f"{gather.title}, {name}")
    return figure


def _traces_figure(gathers: list[_Gather], times: Reals) -> Figure:
    figure = Figure(figsize=(10, 0.5 + 4.0 * len(gathers)), layout="constrained")
    column = figure.subplots(len(gathers), squeeze=False)[:, 0]
    for axes, gather in zip(column, gathers, strict=True):
        shown = np.zeros(len(gather.places), bool)
        shown[spread_over(len(shown), _MOST_WIGGLES)] = True
        (recorded, modelled), step = gather.traces.values(), gather.step / shown.mean()
        for label, traces, rows in (
            ("recorded", recorded, shown),
            ("modelled", modelled, shown & ~gather.held_out),
            ("modelled, and never fitted", modelled, shown & gather.held_out),
        ):
            draw_wiggles(axes, times, traces[rows], gather.places[rows], label, step)
        _label(axes, gather, times, gather.title)
    shared_legend(figure, columns=3)
    return figure


def _label(axes: Axes, gather: _Gather, times: Reals, title: str) -> None:
    ends = gather.places[0] - gather.step, gather.places[-1] + gather.step
    axes.set(title=title, xlabel=f"{gather.axis} (m)", xlim=ends, ylim=(times[-1], 0))
    axes.yaxis.set_major_formatter(EngFormatter("s"))


def _dispersion(review: Review, gathers: list[_Gather], times: Reals) -> list[Part]:
    """Only for a spread on the ground, and several frequencies."""
    spreads = [g for g in gathers if g.axis == "x" and _longer_side(g).sum() >= _FEWEST_TRACES]
    if not (spreads and stands_on_ground(review.job) and len(review.frequencies) > 1):
        return []
    figure = Figure(figsize=(10, 0.5 + 3.1 * len(spreads)), layout="constrained")
    rows = figure.subplots(len(spreads), 2, sharey="row", squeeze=False)
    for row, gather in zip(rows, spreads, strict=True):
        _draw_dispersion(row, review, gather, times)
    shared_legend(figure, columns=2)
    wave = "Rayleigh" if "velocity" in review.dataset.medium.names else "Love"
    return [
        Heading("Dispersion"),
        "These images are by the phase-shift method, from the longer side of each shot. Their "
        f"bright ridges should match. The curves are the {wave} modes of the result's mean profile "
        "under those geophones; the ridges leave them where the ground changes along the line.",
        Picture.of("dispersion", figure),
    ]


def _longer_side(gather: _Gather) -> Flags:
    return max(gather.places > gather.source, gather.places < gather.source, key=np.count_nonzero)


def _draw_dispersion(row: list[Axes], review: Review, gather: _Gather, times: Reals) -> None:
    side, band = _longer_side(gather), (review.frequencies[0], review.frequencies[-1])
    places, few = gather.places[side], np.geomspace(*band, _CURVE_POINTS)
    layers = mean_layers(review.dataset.medium, review.result, (places[0], places[-1]))
    curves = phase_velocities(layers, few, _MODES)
    if review.job.physics.free_bottom:  # a slab has other modes
        curves[:] = np.nan
    known = curves[0] if np.isfinite(curves[0]).any() else layers.shear
    slowest, fastest = np.multiply(_SPEED_RANGE, np.nanquantile(known, [0, 1]))
    speeds = np.linspace(slowest, fastest, _PIXELS)
    frequencies, offsets = np.linspace(*band, _PIXELS), abs(places - gather.source)
    for axes, (name, traces) in zip(row, gather.traces.items(), strict=True):
        image = dispersion_image(traces[side], times, offsets, frequencies, speeds)
        axes.pcolormesh(frequencies, speeds, image, cmap="magma", vmin=0, vmax=1)
        axes.plot(few, curves[0], color="#00c8ff", label="fundamental mode")
        axes.plot(few, curves[1:].T, "--", color="#00c8ff", linewidth=1, label="higher modes")
        axes.set(title=f"{gather.title}, {name}", xlim=band, ylim=speeds[[0, -1]])
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
        axes.locator_params("x", nbins=6)
    row[0].set_ylabel("phase velocity (m/s)")
