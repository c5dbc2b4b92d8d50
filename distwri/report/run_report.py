"""A stored run as one page: its settings, models, convergence and data fit."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from distwri.arrays import Array, safe_ratio
from distwri.cluster.serial import SerialPool
from distwri.errors import InputError
from distwri.formats.files import PathLike, require_writable
from distwri.inversion.automatic import resolved
from distwri.inversion.calibration import calibrated
from distwri.inversion.prepare import usable_data
from distwri.inversion.simulate import simulate
from distwri.job.job import Job, describe
from distwri.report.page import Code, Heading, Part, Picture, Table
from distwri.report.run_figures import convergence_figure, model_figure
from distwri.report.verdict import verdict
from distwri.report.write import write_page
from distwri.store.run import open_run

log = logging.getLogger(__name__)

_MOST_PICTURED = 4  # frequencies


def write_report(location: PathLike, out: PathLike) -> Path:
    """Write `index.html` and its pictures for a run into the folder `out`; return the page."""
    run = open_run(location)
    require_writable(Path(out, "index.html"), overwrite=True)
    if not run.rows:
        raise InputError(f"{run.location} holds no result yet")
    first, last = (run.history.isel(iteration=row) for row in (0, -1))
    parts: list[Part] = [
        f"The run is {run.state}{': ' * bool(run.message)}{run.message}. It has taken "
        f"{run.rows - 1} iterations, {last['pde_solves'].item()} PDE solves and "
        f"{last['seconds'].item():.1f} s. The objective went from {first['objective'].item():.4e} "
        f"to {last['objective'].item():.4e}.",
        Heading("Model"),
        Picture.of("start", model_figure(run, 0)),
        Picture.of("model", model_figure(run, run.rows - 1)),
        Heading("Convergence"),
        Picture.of("convergence", convergence_figure(run)),
        Heading("Data fit"),
    ]
    try:
        job = run.job
    except InputError as error:
        parts.append(f"None can be computed: {error}.")
    else:
        tables = describe(job)[0]
        rows = [
            [n, key, value]
            for n, table in tables.items()
            for key, value in table.items()
            if value is not None and key != "schedule"
        ]
        parts += [
            *_data_fit(job, run.model),
            Heading("Settings"),
            Table(["Table", "Key", "Value"], rows),
        ]
        if run.choices:
            parts += [
                Heading("Automatic choices"),
                "Copy these into the job to edit them.",
                Code(run.choices),
            ]
    return write_page(Path(out), f"distwri run {Path(run.location).name}", parts)


def _data_fit(job: Job, model: Array) -> list[Part]:
    job = resolved(job)
    observed = usable_data(calibrated(job, SerialPool(1)))
    before, after = (_predicted(job, values, observed) for values in (job.model.values, model))

    def misfits(predicted: Array) -> list[str]:
        squares = (
            np.nansum(abs(each) ** 2, axis=(1, 2)) for each in (predicted - observed, observed)
        )
        return [f"{share:.2%}" for share in np.sqrt(np.divide(*squares))]

    frequencies = job.survey.frequencies
    rows = zip(
        (f"{frequency:g}" for frequency in frequencies),
        misfits(before),
        misfits(after),
        strict=True,
    )
    shown = np.unique(np.linspace(0, len(frequencies) - 1, _MOST_PICTURED).round().astype(int))
    figure = Figure(figsize=(10, 0.3 + 2.5 * len(shown)), layout="constrained")
    for row, index in zip(figure.subplots(len(shown), 3, squeeze=False), shown, strict=True):
        data = observed[index]
        panels = {
            "observed phase": data,
            "residual at the start": data * before[index].conj(),
            "residual now": data * after[index].conj(),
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
            axes.set(
                title=f"{frequencies[index]:g} Hz: {title}",
                xlabel="receiver",
                ylabel="source",
                facecolor="green",
            )
            axes.label_outer()
    figure.colorbar(image, ax=figure.axes, label="phase (rad)")
    findings = verdict(frequencies, observed, after)
    log.info("%s", " ".join(findings))
    return [
        *findings,
        "‖PA⁻¹q − d‖/‖d‖ with the equation solved exactly, whichever method ran. In the pictures, "
        "a phase residual that reaches ±π is a skipped cycle, and unused traces are green.",
        Table(["Hz", "At the start", "Now"], list(rows)),
        Picture.of("data-fit", figure),
    ]


def _predicted(job: Job, model: Array, observed: Array) -> Array:
    data = np.asarray(simulate(replace(job, model=replace(job.model, values=model))).data)
    if job.source == "unit":
        return data
    weighted = (
        data.conj()
        * ~np.isnan(observed)
        * (1 if job.survey.weights is None else job.survey.weights**2)
    )
    return data * safe_ratio(
        *(np.nansum(weighted * each, axis=2, keepdims=True) for each in (observed, data))
    )
