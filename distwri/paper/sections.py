"""The paper's inversions, one function for each part of the page."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from distwri.api.objective import Objective
from distwri.arrays import Reals
from distwri.inversion.simulate import simulate_experiments
from distwri.objectives.moving import built
from distwri.paper import cases
from distwri.paper.comparison import (
    Result,
    convergence_figure,
    counts_table,
    label,
    models_figure,
    run_case,
)
from distwri.report.page import Heading, Part, Picture, Table

PENALTIES = (math.inf, 0.1, 1.0, 10.0)
# Iterations and PDE solves at those penalties; a fifth pair is for a rising one.
PRINTED_RESISTIVITY = [(7, 496), (5, 222), (6, 223), (7, 280), (6, 292)]
PRINTED_GAUSS_NEWTON = [(6, 172), (4, 38), (5, 56), (6, 82), (7, 99)]
PRINTED_LBFGS = [(36, 76), (18, 21), (29, 31), (34, 35)]


def resistivity() -> list[Part]:
    case = cases.resistivity()
    results = _at_each_penalty(case)
    rising = case.at((0.1, 1, 10, 100), tolerance=(1e-3, 1e-4, 1e-5, 1e-6))
    results["rising λ"] = run_case(case, rising)
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes, places = figure.add_subplot(xlabel="x", ylabel="m"), np.linspace(0, 1, len(case.truth))
    axes.plot(places, case.truth, "k--", label="truth")
    for name, result in results.items():
        axes.plot(places, result.model, label=name)
    axes.legend()
    return [
        Heading("DC resistivity in 1-D, by Gauss-Newton"),
        *counts_table(results, PRINTED_RESISTIVITY),
        "At a tolerance of 10⁻⁹ these counts move with round-off. A rising λ also counts the "
        "evaluation that starts each stage.",
        Picture.of("resistivity-convergence", convergence_figure(results)),
        Picture.of("resistivity-models", figure),
    ]


def ultrasound() -> list[Part]:
    case = cases.ultrasound()
    newton, lbfgs = _at_each_penalty(case, optimizer="gauss-newton"), _at_each_penalty(case)
    pictured = models_figure(case, newton, spacing=20, columns=3)
    tolerances = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
    rising = case.at((0.1, 1, 10, 100, 1000), tolerance=tolerances, optimizer="gauss-newton")
    newton["rising λ"] = run_case(case, rising)
    return [
        Heading("Ultrasound, by Gauss-Newton"),
        *counts_table(newton, PRINTED_GAUSS_NEWTON),
        Picture.of("ultrasound-gauss-newton", convergence_figure(newton)),
        Picture.of("ultrasound-models", pictured),
        Heading("Ultrasound, by L-BFGS"),
        *counts_table(lbfgs, PRINTED_LBFGS),
        "The authors' published scripts also take more L-BFGS iterations than the paper prints.",
        Picture.of("ultrasound-lbfgs", convergence_figure(lbfgs)),
    ]


def noise(percents: Sequence[int]) -> list[Part]:
    clean, rows, pictures = cases.ultrasound(), [], []
    (experiments,) = clean.problem.experiments
    pattern = np.random.default_rng(0).standard_normal(experiments.data.shape)
    pattern *= np.linalg.norm(experiments.data) / np.linalg.norm(pattern)
    for percent in percents:
        noisy = replace(experiments, data=experiments.data + percent / 100 * pattern)
        case = replace(clean, problem=replace(clean.problem, experiments=[noisy]))
        results = _at_each_penalty(case)
        rows.append([f"{percent}%", *(f"{result.errors[-1]:.4f}" for result in results.values())])
        pictures.append(Picture.of(f"noise-{percent}", models_figure(case, results, 20, columns=3)))
    return [
        Heading("Ultrasound with noise"),
        "Model errors by L-BFGS, with real Gaussian noise as a share of the data's norm. The paper "
        "finds the penalty method about as good as the reduced one, or slightly better. Our random "
        "numbers are not the authors'.",
        Table(["Noise", *map(label, PENALTIES)], rows),
        *pictures,
    ]


def landscapes(points: int) -> list[Part]:
    """The objectives on a square of points × points models."""
    case, steps = cases.ultrasound(refinement=1), np.linspace(-10, 10, points)
    penalties = math.inf, 0.01, 1, 100
    z, x = np.pi * np.indices(case.truth.shape) / 50
    first, second = (wave / np.linalg.norm(wave) for wave in (np.sin(z), np.cos(x)))
    with Objective(case.at(math.inf)) as objective:
        values = objective.landscape(objective.start, first, second, steps, penalties)
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    for axes, penalty, plane in zip(figure.subplots(1, 4), penalties, values, strict=True):
        axes.contourf(steps, steps, plane.T, 24)
        axes.set(
            title=label(penalty), xlabel="along sin(πz/1000)", ylabel="along cos(πx/1000)", aspect=1
        )
        axes.label_outer()
    return [
        Heading("Misfit landscapes"),
        "The ultrasound objectives on a plane around the start, each on its own colour scale.",
        Picture.of("landscapes", figure),
    ]


def overthrust(velocity: Reals, good_start: bool) -> list[Part]:
    case, name = cases.overthrust(velocity, good_start), "I" if good_start else "II"
    (experiments,) = case.problem.experiments
    results = {label(p): run_case(case, case.at(p)) for p in (math.inf, 0.01, 1.0, 100.0)}
    rows = []
    for method, result in results.items():
        residual = simulate_experiments(built(experiments), result.model).data - experiments.data
        fit = np.linalg.norm(residual) / np.linalg.norm(experiments.data)
        negative = int((result.model < 0).sum())
        rows.append(
            [method, f"{result.errors[0]:.4f}", f"{result.errors[-1]:.3f}", f"{fit:.3f}", negative]
        )
    finding = "all methods agree" if good_start else "the reduced method skips a cycle"
    return [
        Heading(f"Overthrust from start {name}"),
        f"Fifty L-BFGS iterations from a {'smoothed' if good_start else 'linear'} model. In the "
        f"paper {finding}. It labels the penalties 0.1, 1 and 10, where its scripts use "
        "those shown here. As in those scripts, m may turn negative; a distwri job never lets it.",
        Table(
            ["Method", "Error at the start", "Error", "‖PA⁻¹q − d‖/‖d‖", "Nodes with m < 0"], rows
        ),
        Picture.of(f"overthrust-{name}-models", models_figure(case, results, 100, columns=2)),
        Picture.of(f"overthrust-{name}-convergence", convergence_figure(results)),
    ]


def _at_each_penalty(case: cases.Case, **settings: object) -> dict[str, Result]:
    return {label(penalty): run_case(case, case.at(penalty, **settings)) for penalty in PENALTIES}
