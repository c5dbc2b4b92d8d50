"""How a model explains a survey of picks alone."""

from contextlib import closing

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distwri.arrays import Reals
from distwri.cluster.serial import SerialPool
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FirstBreaks
from distwri.physics.spacing import spread_over
from distwri.report.page import Heading, Part, Picture
from distwri.report.pictures import shared_legend
from distwri.traveltime.picks import Picks

_MOST_SHOTS = 12  # whose curves are drawn


def pick_fit(dataset: Dataset, model: Reals) -> list[Part]:
    with closing(FirstBreaks(dataset, SerialPool(1))) as breaks:
        fit = breaks.fit(model)
    assert fit is not None
    text = (
        "The lines should follow the picks, and the residuals should scatter evenly about zero. "
        "The held-out picks were not fitted."
    )
    figure = _figure(breaks.picks, fit.delayed_times)
    return [Heading("Picks"), text, Picture.of("picks", figure)]


def _figure(picks: Picks, modelled: Reals) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    curves, residuals = figure.subplots(2, height_ratios=(3, 2))
    receivers = picks.ends[1]
    axis = int(np.argmax(np.ptp(receivers[picks.picked], axis=0)))  # along which they spread most
    for number, shot in enumerate(spread_over(len(receivers), _MOST_SHOTS)):
        rows = np.flatnonzero(picks.picked[shot])
        rows = rows[np.argsort(receivers[shot, rows, axis])]
        places, colour = receivers[shot, rows, axis], f"C{number}"
        curves.plot(places, picks.times[shot, rows], ".", color=colour)
        curves.plot(places, modelled[shot, rows], color=colour, linewidth=1)
    name = ("zx" if receivers.shape[2] == 2 else "zyx")[axis]
    curves.set(xlabel=f"receiver's {name} (m)", ylabel="time", title="picked and modelled")
    for label, chosen in (("fitted", picks.fitted), ("held out", picks.unseen)):
        residuals.plot(picks.offsets[chosen], (picks.times - modelled)[chosen], ".", label=label)
    residuals.axhline(0, color="0.5", linewidth=1)
    residuals.set(xlabel="offset (m)", ylabel="picked minus modelled")
    for axes in (curves, residuals):
        axes.yaxis.set_major_formatter(EngFormatter("s"))
    shared_legend(figure, columns=2)
    return figure
