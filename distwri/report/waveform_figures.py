"""Recorded against modelled traces, and the wavelet that was estimated for them."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from scipy import fft

from distwri.arrays import Array, Reals, safe_ratio
from distwri.physics.spacing import spread_over
from distwri.report.page import Heading, Part, Picture
from distwri.report.pictures import shared_legend
from distwri.report.review import Review
from distwri.report.waveforms import Waveforms, waveforms_of

_MOST_SHOTS = 2
_MOST_TRACES = 20  # more wiggles than this hide one another
_SWING = 0.6  # of the distance between two of them
_PENS = {  # a colour and a width, by label
    "recorded": ("black", 1.6),
    "modelled": ("#f02020", 0.8),
    "modelled, and never fitted": ("#0070ff", 0.8),
}
_PADDING = 8  # times a wavelet's length, for a smooth spectrum


def modelled_traces(review: Review) -> list[Part]:
    waves, band = waveforms_of(review), band_words(review)
    return [
        f"Both are filtered to the band that was inverted, {band}, lined up on the recorded first "
        "breaks, and scaled to their own peaks. Red should lie on black. Where it drifts off by "
        "half a cycle or more, a cycle is skipped. The filter rings a little ahead of an arrival.",
        Picture.of("traces", _traces_figure(waves, review.numbers[waves.shots])),
        *wavelet_parts(waves, review),
    ]


def band_words(review: Review) -> str:
    hertz, lowest, highest = EngFormatter("Hz"), review.frequencies[0], review.frequencies[-1]
    return hertz(lowest) if lowest == highest else f"{hertz(lowest)} to {hertz(highest)}"


def wavelet_parts(waves: Waveforms, review: Review) -> list[Part]:
    if waves.wavelets is None:
        return ["The source is taken as the survey gives it."]
    return [
        Heading("Estimated wavelet"),
        "It is estimated shot by shot in the result, through the same filter, and drives all "
        "the modelled traces. Shots of one source should agree in shape; a long, ragged wavelet "
        "is making up for a wrong model.",
        Picture.of("wavelet", _wavelet_figure(waves, waves.wavelets, review)),
    ]


def _traces_figure(waves: Waveforms, numbers: Array) -> Figure:
    models = {"the start": waves.start} if waves.start is not None else {}
    models["the result"] = waves.result
    count = min(len(waves.shots), _MOST_SHOTS)
    figure = Figure(figsize=(10, 0.5 + 4.4 * count), layout="constrained")
    for index, row in enumerate(figure.subplots(count, len(models), sharey=True, squeeze=False)):
        present = np.flatnonzero(np.isfinite(waves.recorded[index]).any(axis=1))
        chosen = present[spread_over(len(present), _MOST_TRACES)]
        for axes, (name, modelled) in zip(row, models.items(), strict=True):
            for label, traces in (("recorded", waves.recorded), ("modelled", modelled)):
                draw_wiggles(axes, waves.times, traces[index, chosen], range(len(chosen)), label)
            axes.set_xticks(range(len(chosen))[::2], chosen[::2])
            axes.set(title=f"source {numbers[index]} in {name}", xlabel="receiver")
            axes.set(xlim=(-1, len(chosen)), ylim=(waves.times[-1], waves.times[0]))
        row[0].set_ylabel("time after the first break")
        row[0].yaxis.set_major_formatter(EngFormatter("s"))
    shared_legend(figure, columns=2)
    return figure


def draw_wiggles(
    axes: Axes, times: Reals, traces: Reals, places: Iterable[float], label: str, step: float = 1.0
) -> None:
    """`step` is the usual distance between the places."""
    colour, width = _PENS[label]
    for place, trace in zip(places, _SWING * step * over_peaks(traces), strict=True):
        axes.plot(place + trace, times, color=colour, linewidth=width, label=label)
        axes.fill_betweenx(times, place, place + trace.clip(0), color=colour, alpha=0.25, lw=0)


def over_peaks(traces: Reals) -> Reals:
    return safe_ratio(traces, np.nan_to_num(abs(traces)).max(axis=1, keepdims=True))


def _wavelet_figure(waves: Waveforms, wavelets: Reals, review: Review) -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    in_time, spectrum = figure.subplots(1, 2)
    interval, padded = waves.times[1] - waves.times[0], _PADDING * len(waves.times)
    for shot, wavelet in zip(review.numbers[waves.shots], wavelets, strict=True):
        in_time.plot(waves.times, wavelet, label=f"source {shot}")
        spectrum.plot(fft.rfftfreq(padded, interval), interval * abs(fft.rfft(wavelet, padded)))
    spectrum.axvspan(
        review.frequencies[0], review.frequencies[-1], color="0.9", zorder=0, label="band inverted"
    )
    in_time.set(title="wavelet", xlabel="time after the shot")
    spectrum.set(title="its amplitude spectrum", xlabel="frequency")
    spectrum.set(xlim=(0, 1.5 * review.frequencies[-1]), ylim=(0, None))
    for axes, unit in ((in_time, "s"), (spectrum, "Hz")):
        axes.xaxis.set_major_formatter(EngFormatter(unit))
        axes.locator_params("x", nbins=5)
    shared_legend(figure, columns=4)
    return figure
