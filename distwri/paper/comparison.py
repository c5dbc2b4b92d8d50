"""Run a case at several penalties, and set the results beside the printed ones."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass

import xarray
from matplotlib.figure import Figure

from distwri.api.invert import invert
from distwri.arrays import Reals
from distwri.job.model import velocity_of
from distwri.objectives.problem import Problem
from distwri.paper.cases import Case
from distwri.physics.grid import Grid
from distwri.report.page import Part, Table
from distwri.report.pictures import compare_models


@dataclass(frozen=True)
class Result:
    model: Reals
    history: xarray.Dataset
    errors: list[float]  # at every iteration
    message: str

    @property
    def counts(self) -> tuple[int, int]:
        """Iterations and PDE solves."""
        return len(self.errors) - 1, int(self.history["pde_solves"][-1])


def run_case(case: Case, problem: Problem) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        run = invert(problem, folder)
        return Result(run.model, run.history, list(map(case.error, run.models.values)), run.message)


def label(penalty: float) -> str:
    return "reduced" if math.isinf(penalty) else f"λ/μ = {penalty:g}"


def counts_table(results: Mapping[str, Result], printed: list[tuple[int, int]]) -> list[Part]:
    rows, differing = [], []
    for (name, result), counts in zip(results.items(), printed, strict=True):
        both = [f"{steps} / {solves}" for steps, solves in (result.counts, counts)]
        change = result.counts[1] / counts[1] - 1
        rows.append([name, *both, f"{change:+.0%}", f"{result.errors[-1]:.4f}", result.message])
        if result.counts != counts:
            differing.append(name)
    header = [
        "Method",
        "Iterations / solves",
        "Printed",
        "Solves differ by",
        "Error",
        "Stopped because",
    ]
    verdict = (
        f"differ from the printed ones for: {'; '.join(differing)}"
        if differing
        else "are as printed"
    )
    return [Table(header, rows), f"Our counts {verdict}."]


def convergence_figure(results: Mapping[str, Result]) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    gradient, constraint, error = figure.subplots(1, 3)
    for name, result in results.items():
        gradient.semilogy(result.history["gradient_norm"], label=name)
        constraint.semilogy(result.history["pde_residual"])
        error.plot(result.errors)
    gradient.set(title="gradient in m", xlabel="iteration")
    constraint.set(title="‖Au − q‖", xlabel="iteration")
    error.set(title="model error", xlabel="iteration")
    gradient.legend()
    return figure


def models_figure(
    case: Case, results: Mapping[str, Result], spacing: float, columns: int
) -> Figure:
    """Squared slowness below the truth's range, even if negative, is drawn as its fastest."""
    models = {"truth": case.truth, "start": case.problem.start}
    models |= {
        f"{name}: error {result.errors[-1]:.3f}": result.model for name, result in results.items()
    }
    velocities = {name: velocity_of(model.clip(case.truth.min())) for name, model in models.items()}
    return compare_models(velocities, Grid(case.truth.shape, spacing), columns)
