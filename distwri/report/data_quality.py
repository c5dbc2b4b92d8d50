"""What the run learnt of the instruments and the noise."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from distwri.arrays import ceil_divide
from distwri.job.traces import first_seen_ids
from distwri.records.band import signal_to_noise
from distwri.records.traces import Traces
from distwri.report.page import Part, Picture
from distwri.report.pictures import shared_legend
from distwri.report.review import Review

_FAINTEST_RATIO = 0.3  # the foot of the picture
_MOST_MARKERS = 5000  # more would only hide each other


def gains(review: Review) -> list[Part]:
    all_channels, all_gains = Traces(review.whole.survey).channels, np.asarray(review.run.gains)
    used = np.ones(all_channels.shape, bool)
    used[review.numbers] = review.used
    if review.is_sample:  # a channel that the sample finds faulty throughout is so elsewhere too
        seen = all_channels[review.numbers]
        used &= ~np.isin(all_channels, np.setdiff1d(seen, seen[review.used]))
    channels, values = all_channels[used], all_gains[used]
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="channel", ylabel="gain", yscale="log")
    axes.axhline(1, color="0.7", linewidth=1)
    distinct = np.unique(first_seen_ids(channels, values), return_index=True)[1]
    points = np.column_stack([channels[distinct], values[distinct]])
    flipped = points[:, 1] < 0
    normal = points[~flipped]
    normal = normal[:: max(ceil_divide(len(normal), _MOST_MARKERS), 1)]
    axes.plot(*normal.T, "o", markersize=4, label="normal polarity")
    if flipped.any():
        axes.plot(*abs(points[flipped]).T, "v", color="red", markersize=8, label="reversed")
    unused = np.setdiff1d(all_channels, channels)
    if len(unused):
        axes.plot(unused, np.ones(len(unused)), "kx", label="no trace used")
    widest = 1.2 * max(np.exp(abs(np.log(abs(values))).max()), 2)
    axes.set_ylim(1 / widest, widest)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.yaxis.set(major_locator=LogLocator(2), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter("{x:g}")
    shared_legend(figure, columns=3)
    text = (
        "The data was divided by these. Instruments differ at random; a smooth trend along the "
        "channels is more likely an amplitude that the model does not explain."
    )
    if flipped.any():
        names = ", ".join(f"{channel:.0f}" for channel in np.unique(points[flipped, 0]))
        text += f" Reversed channels: {names}."
    return [text, Picture.of("gains", figure)]


def noise(review: Review) -> list[Part]:
    band = signal_to_noise(review.dataset.job.survey, review.dataset.inspection)
    used = review.frequencies
    reach = 2 * max(used[-1], 1 / review.dataset.inspection.period)
    shown = band.frequencies <= reach
    frequencies, ratios, lower, upper = (
        each[shown] for each in (band.frequencies, band.ratios, band.lower, band.upper)
    )
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="frequency", ylabel="signal over noise", yscale="log")
    axes.set(xlim=(0, reach), ylim=(_FAINTEST_RATIO, max(1.5 * upper.max(initial=0), 10)))
    axes.fill_between(frequencies, lower, upper, alpha=0.25, label="the middle half of the traces")
    axes.plot(frequencies, ratios, label="the median trace")
    axes.axhline(1, color="0.5", linewidth=1)
    across = axes.get_xaxis_transform()
    axes.vlines(used, 0, 1, "C1", transform=across, linewidth=1, label="frequencies used")
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    axes.yaxis.set_major_formatter("{x:g}")
    shared_legend(figure, columns=3)
    return [
        "Amplitudes in the first few periods after the first break, over those of the noise ahead "
        "of it. A frequency near or below 1 holds little but noise.",
        Picture.of("signal-to-noise", figure),
    ]
