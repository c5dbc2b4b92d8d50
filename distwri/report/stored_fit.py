"""The fit of all the shots of a large survey, as the verdict stored it. Nothing is solved."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distwri.arrays import Array, Reals, ceil_divide, safe_ratio
from distwri.report.page import Part, Picture, Table
from distwri.report.pictures import shared_legend
from distwri.store.layout import array_at, read_array
from distwri.store.run import Run, root_of

_MOST_ALONG = 1000  # sources, and receivers; about the pixels of a picture


def has_stored_fit(run: Run) -> bool:
    return run.state == "done" and "fit/phase_residual" in root_of(run)


def stored_fit(run: Run) -> list[Part]:
    root = root_of(run)
    frequencies, misfits = (read_array(root, f"fit/{name}") for name in ("frequency", "misfit"))
    stored = array_at(root, "fit/phase_residual")
    steps = [ceil_divide(count, _MOST_ALONG) for count in stored.shape[2:]]
    phases = np.asarray(stored[..., :: steps[0], :: steps[1]])
    rows = [
        [f"{frequency:g}", f"{before:.2%}", f"{after:.2%}"]
        for frequency, before, after in zip(frequencies, *misfits, strict=True)
    ]
    return [
        "The misfit of all the fitted traces, as a share of what predicting nothing would give.",
        Table(["Hz", "At the start", "Now"], rows),
        "A phase residual near zero (white) is a fit, and one that reaches ±π (black) is a skipped "
        "cycle. Unused traces are green. The curves are each source's mean; chance gives π/2.",
        Picture.of("data-fit", _figure(frequencies, phases, steps)),
    ]


def _figure(frequencies: Reals, phases: Array, steps: list[int]) -> Figure:
    """`phases` are (2, F, sources, receivers), thinned by these steps."""
    count, (sources, receivers) = len(frequencies), np.multiply(phases.shape[2:], steps)
    figure = Figure(figsize=(10, 0.6 + 2.9 * count), layout="constrained")
    panels = figure.subplots(2 * count, sharex=True, height_ratios=[3, 2] * count)
    for index, frequency in enumerate(frequencies):
        picture, curves = panels[2 * index : 2 * index + 2]
        image = picture.imshow(
            phases[1, index].T,
            "twilight_shifted",
            vmin=-np.pi,
            vmax=np.pi,
            aspect="auto",
            interpolation="nearest",
            extent=(-0.5, sources - 0.5, receivers - 0.5, -0.5),
        )
        picture.set_title(f"{EngFormatter('Hz')(frequency)}: residual now", fontsize="medium")
        picture.set(ylabel="receiver", facecolor="#8fcf9a")
        for own, label, colour in zip(
            phases[:, index], ("at the start", "now"), ("0.6", "C0"), strict=True
        ):
            counts = np.isfinite(own).sum(axis=1)
            means = np.where(counts, safe_ratio(np.nansum(abs(own), axis=1), counts), np.nan)
            curves.plot(np.arange(0, sources, steps[0]), means, colour, linewidth=1, label=label)
        curves.set(ylabel="mean size (rad)", ylim=(0, 2))
    curves.set_xlabel("source")
    figure.colorbar(image, ax=panels, label="phase (rad)", aspect=15 * count)
    shared_legend(figure, columns=2)
    return figure
