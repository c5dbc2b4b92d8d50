"""A few recorded gathers, with what the run made of them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distwri.arrays import Reals, safe_ratio
from distwri.records.faults import Fault, centred
from distwri.records.inspection import records_of
from distwri.records.spectra import taper
from distwri.report.page import Part, Picture
from distwri.report.pictures import shared_legend
from distwri.report.review import Review

_MOST_ROWS = 2000  # of a picture
_CLIP = 0.5  # of a trace's peak, so that weak first breaks show
_MUTE_COLOUR, _MUTE_OPACITY = (0.3, 0.6, 1.0), 0.35


def gathers(review: Review) -> list[Part]:
    figure = Figure(figsize=(10, 0.5 + 3.2 * len(review.shots)), layout="constrained")
    column = figure.subplots(len(review.shots), squeeze=False)[:, 0]
    for axes, shot in zip(column, review.shots.tolist(), strict=True):
        _draw_traces(axes, review, shot)
        _draw_marks(axes, review, shot)
    shared_legend(figure, columns=5)
    text = "Each trace is as recorded, and scaled to its own peak. "
    if review.arrivals is None:
        text += "No first arrivals are modelled: that takes enough picks, in 2-D or 3-D."
    else:
        text += "The picks should follow the first breaks, and the result's line the picks."
    return [text, Picture.of("gathers", figure)]


def _draw_traces(axes: Axes, review: Review, shot: int) -> None:
    records, inspection = records_of(review.dataset.job.survey), review.dataset.inspection
    times, traces = records.times(shot), centred(records.gather(shot))[0]
    traces = safe_ratio(traces, abs(traces).max(axis=1, keepdims=True))
    traces[inspection.faults[shot] == Fault.UNRECORDED] = np.nan
    kept = taper(times, inspection.onsets[shot], inspection.period, review.job.inversion.window)
    first, last = times.min(), times.max()
    rows = np.linspace(
        first, last, min(round((last - first) / records.sample_interval), _MOST_ROWS) + 1
    )

    def on_rows(values: Reals) -> Reals:
        """Resample onto the picture's rows, since traces may begin at different times."""
        pairs = zip(times, values, strict=True)
        return np.transpose([np.interp(rows, *pair, left=np.nan, right=np.nan) for pair in pairs])

    extent = (-0.5, len(traces) - 0.5, last, first)
    axes.imshow(
        on_rows(traces),
        "gray_r",
        vmin=-_CLIP,
        vmax=_CLIP,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
    )
    muted = np.where(review.used[shot], np.nan_to_num(1 - on_rows(kept)), 0)
    tint = np.empty((*muted.shape, 4))  # red, green, blue and opacity
    tint[..., :3], tint[..., 3] = _MUTE_COLOUR, _MUTE_OPACITY * muted
    axes.imshow(tint, aspect="auto", extent=extent, interpolation="nearest")
    axes.fill_between([], [], color=(*_MUTE_COLOUR, 0.5), label="muted")
    axes.set(
        title=f"source {review.numbers[shot]}", xlabel="receiver", xlim=extent[:2], ylim=extent[2:]
    )
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.yaxis.set_major_formatter(EngFormatter("s"))


def _draw_marks(axes: Axes, review: Review, shot: int) -> None:
    inspection = review.dataset.inspection
    faults = inspection.faults[shot]
    faulty = (faults != Fault.NONE) & (faults != Fault.UNRECORDED)
    unwanted = (faults == Fault.NONE) & ~review.used[shot]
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
        arrivals = np.where(faults == Fault.UNRECORDED, np.nan, in_result[shot])
        axes.plot(arrivals, color="#b0f", lw=1.1, zorder=3, label="first arrivals in the result")
    size = np.clip(500 / len(faults), 2, 6)  # points: smaller on a crowded gather
    axes.plot(inspection.picks[shot], "o", color="gold", mec="k", mew=0.3, ms=size, label="picks")
