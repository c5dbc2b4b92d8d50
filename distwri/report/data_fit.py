"""How the start and the result fit the data, frequency by frequency."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distwri.arrays import Array, Reals
from distwri.inversion.comparison import compare, with_gains
from distwri.inversion.observed import Selection
from distwri.physics.spacing import spread_over
from distwri.report.page import Part, Picture, Table
from distwri.report.review import Review
from distwri.report.sample import is_large
from distwri.report.stored_fit import has_stored_fit, stored_fit

_MOST_PICTURED = 4  # frequencies


@dataclass(frozen=True, eq=False)
class _Panel:
    """(K, L) values at one frequency."""

    frequency: float
    damping: float
    data: Array
    weights: Reals | float
    before: Array
    after: Array

    def misfit(self, predicted: Array) -> str:
        residual, whole = (
            np.nansum(abs(self.weights * each) ** 2) for each in (predicted - self.data, self.data)
        )
        return f"{np.sqrt(residual / whole):.2%}"


def data_fit(review: Review) -> list[Part]:
    if is_large(review.whole) and has_stored_fit(review.run):
        return stored_fit(review.run)
    fits = [fit for each in _selections(review) for fit in _panels(review, each)]
    header = ["Hz", "At the start", "Now"]
    rows = [[f"{f.frequency:g}", f.misfit(f.before), f.misfit(f.after)] for f in fits]
    text = "‖PA⁻¹q − d‖/‖d‖ with the equation solved exactly, whichever method ran."
    if review.in_time:
        text += " The traces are muted, damped and weighted as the run fitted them."
        header.append("Damping (1/s)")
        rows = [[*row, f"{fit.damping:g}"] for row, fit in zip(rows, fits, strict=True)]
    if review.is_sample:
        text += " The sources are those of the sample, counted from zero."
    if review.gains is not None:
        text += " Their estimated gains are taken off."
    return [
        text,
        Table(header, rows),
        "A phase residual near zero (white) is a fit, and one that reaches ±π (black) is a skipped "
        "cycle. Unused traces are green.",
        Picture.of("data-fit", _figure([fits[i] for i in spread_over(len(fits), _MOST_PICTURED)])),
    ]


def _selections(review: Review) -> Iterator[Selection]:
    """The data whose fit is shown: for time records a few frequencies, as last damped."""
    schedule = review.job.inversion.schedule
    if not review.in_time or schedule is None:
        yield review.dataset.whole
        return
    for place in spread_over(len(review.frequencies), _MOST_PICTURED):
        frequency = review.frequencies[place]
        last = min(
            reversed(schedule), key=lambda step: not np.isclose(step.frequencies, frequency).any()
        )
        yield replace(review.dataset.selection_of(last), frequencies=(frequency,), further=True)


def _panels(review: Review, selection: Selection) -> Iterator[_Panel]:
    dataset = review.dataset.around(review.result)
    if selection.settings.gains == "offset":  # the store keeps only those of the channels
        observed = with_gains(dataset, selection, review.result, review.pool)
    else:
        observed = dataset.observed(selection, review.gains)
    before, after = (compare(observed, m, review.pool) for m in (review.start, review.result))
    for index, frequency in enumerate(observed.selection.frequencies):
        # Unweighted, damped data would be all in the nearest traces.
        weights = after.weights[index] if review.in_time else 1.0
        predictions = before.predicted[index], after.predicted[index]
        yield _Panel(frequency, selection.damping, observed.data[index], weights, *predictions)


def _figure(fits: list[_Panel]) -> Figure:
    figure = Figure(figsize=(10, 0.4 + 2.2 * len(fits)), layout="constrained")
    for row, fit in zip(figure.subplots(len(fits), 3, squeeze=False), fits, strict=True):
        panels = {
            "observed phase": fit.data,
            "residual at the start": fit.data * fit.before.conj(),
            "residual now": fit.data * fit.after.conj(),
        }
        for axes, (title, values) in zip(row, panels.items(), strict=True):
            image = axes.imshow(
                np.angle(values),
                "twilight_shifted",
                vmin=-np.pi,
                vmax=np.pi,
                aspect="auto",
                interpolation="nearest",
            )
            axes.set_title(f"{EngFormatter('Hz')(fit.frequency)}: {title}", fontsize="medium")
            axes.set(xlabel="receiver", ylabel="source", facecolor="#8fcf9a")
            axes.locator_params(integer=True, min_n_ticks=1)
            axes.label_outer()
    figure.colorbar(image, ax=figure.axes, label="phase (rad)", aspect=12 * len(fits))
    return figure
