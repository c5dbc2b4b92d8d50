"""A few recorded gathers, with what the run made of them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distwri.arrays import Reals, safe_ratio
from distwri.job.job import mutes_of
from distwri.records.faults import Fault, centred
from distwri.records.inspection import records_of
from distwri.records.spectra import taper
from distwri.records.time_terms import curve_through
from distwri.report.page import Part, Picture
from distwri.report.pictures import shared_legend
from distwri.report.review import Review

_MOST_ROWS = 2000  # of a picture
_CLIP = 0.5  # of a trace's peak, so that weak first breaks show
_MUTE_COLOUR, _MUTE_OPACITY = (0.3, 0.6, 1.0), 0.35
_AHEAD, _AFTER = 1.25, 1.25  # periods around the first arrivals, in the close view
_SCALED_UNTIL = 0.5  # periods after them; a first swing may be a tenth of the next
_CLOSE_ROWS = 200


def gathers(review: Review) -> list[Part]:
    figure = Figure(figsize=(12, 0.5 + 3.2 * len(review.shots)), layout="constrained")
    rows = figure.subplots(len(review.shots), 2, squeeze=False)
    for (whole, close), shot in zip(rows, review.shots.tolist(), strict=True):
        times, traces = _recorded(review, shot)
        _draw_traces(whole, review, shot, times, traces)
        _draw_marks(whole, review, shot, 0.0)
        trend = _trend(review, shot)
        _draw_close_view(close, review.dataset.inspection.period, times - trend[:, None], traces)
        _draw_marks(close, review, shot, trend)
    shared_legend(figure, columns=5)
    text = "Each trace is as recorded, and scaled to its own peak. "
    text += "On the right, time counts from a smooth line through the first arrivals. "
    if review.arrivals is None:
        text += "No first arrivals are modelled: that takes enough picks, in 2-D or 3-D."
    else:
        text += "The picks should follow the first breaks, and the result's line the picks."
    return [text, Picture.of("gathers", figure)]


def _recorded(review: Review, shot: int) -> tuple[Reals, Reals]:
    """(L, T) times and samples, without any hum."""
    records, inspection = records_of(review.dataset.job.survey), review.dataset.inspection
    samples = records.gather(shot)
    traces = centred(inspection.hum.removed(samples) if inspection.hum else samples)[0]
    traces = safe_ratio(traces, abs(traces).max(axis=1, keepdims=True))
    traces[np.isnan(samples[:, 0])] = np.nan
    return records.times(shot), traces


def _trend(review: Review, shot: int) -> Reals:
    """It runs through the picks against offset, so that one that strays leaves it."""
    inspection, offsets = review.dataset.inspection, review.dataset.traces.offsets[shot]
    picks = inspection.picks[shot]
    times = picks if np.isfinite(picks).any() else inspection.onsets[shot]
    return curve_through(offsets, times, np.isfinite(times))


def _draw_close_view(axes: Axes, period: float, lags: Reals, traces: Reals) -> None:
    rows = period * np.linspace(-_AHEAD, _AFTER, _CLOSE_ROWS)
    values = _on_rows(rows, lags, traces)
    scales = np.nan_to_num(abs(values[rows < _SCALED_UNTIL * period])).max(axis=0)
    extent = (-0.5, len(traces) - 0.5, rows[-1], rows[0])
    _show(axes, safe_ratio(values, scales), extent)
    axes.set(title="around the first arrivals", xlabel="receiver", xlim=extent[:2], ylim=extent[2:])


def _on_rows(rows: Reals, times: Reals, values: Reals) -> Reals:
    """Resample onto a picture's rows, since traces may begin at different times."""
    pairs = zip(times, values, strict=True)
    return np.transpose([np.interp(rows, *pair, left=np.nan, right=np.nan) for pair in pairs])


def _show(axes: Axes, values: Reals, extent: tuple[float, float, float, float]) -> None:
    scale = Normalize(-_CLIP, _CLIP)
    axes.imshow(values, "gray_r", scale, aspect="auto", extent=extent, interpolation="nearest")
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.yaxis.set_major_formatter(EngFormatter("s"))


def _draw_traces(axes: Axes, review: Review, shot: int, times: Reals, traces: Reals) -> None:
    records, inspection = records_of(review.dataset.job.survey), review.dataset.inspection
    unmuted = mutes_of(review.job).at(review.dataset.traces.offsets[shot])
    window = review.job.inversion.window
    kept = taper(times, inspection.onsets[shot], inspection.period, window, unmuted)
    first, last = times.min(), times.max()
    rows = np.linspace(
        first, last, min(round((last - first) / records.sample_interval), _MOST_ROWS) + 1
    )
    extent = (-0.5, len(traces) - 0.5, last, first)
    _show(axes, _on_rows(rows, times, traces), extent)
    muted = np.where(review.used[shot], np.nan_to_num(1 - _on_rows(rows, times, kept)), 0)
    tint = np.empty((*muted.shape, 4))  # red, green, blue and opacity
    tint[..., :3], tint[..., 3] = _MUTE_COLOUR, _MUTE_OPACITY * muted
    axes.imshow(tint, aspect="auto", extent=extent, interpolation="nearest")
    axes.fill_between([], [], color=(*_MUTE_COLOUR, 0.5), label="muted")
    axes.set(
        title=f"source {review.numbers[shot]}", xlabel="receiver", xlim=extent[:2], ylim=extent[2:]
    )


def _draw_marks(axes: Axes, review: Review, shot: int, zero: Reals | float) -> None:
    inspection = review.dataset.inspection
    faults = inspection.faults[shot]
    faulty = ~np.isin(faults, (Fault.NONE, Fault.UNRECORDED, Fault.UNWANTED))
    unwanted = np.isin(faults, (Fault.NONE, Fault.UNWANTED)) & ~review.used[shot]
    marks = ("left out as faulty", "red", faulty), ("too near, or no weight", "white", unwanted)
    for label, colour, flags in marks:
        if flags.any():
            axes.broken_barh(
                [(place - 0.5, 1) for place in np.flatnonzero(flags)],
                (0, 1),
                transform=axes.get_xaxis_transform(),
                facecolor=colour,
                edgecolor="0.3",
                linewidth=0.3,
                alpha=0.45,
                label=label,
            )
    if review.arrivals is not None:
        _, in_result = review.arrivals
        arrivals = np.where(faults == Fault.UNRECORDED, np.nan, in_result[shot] - zero)
        axes.plot(arrivals, color="#b0f", lw=1.1, zorder=3, label="first arrivals in the result")
    size = np.clip(300 / len(faults), 2, 5)  # points: smaller on a crowded gather
    picks = inspection.picks[shot] - zero
    axes.plot(picks, "o", color="gold", mec="k", mew=0.3, ms=size, label="picks")
