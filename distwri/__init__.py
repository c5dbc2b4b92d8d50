"""Distributed wavefield reconstruction inversion.

The names in `__all__` are the public interface; every submodule is private. They are imported
on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distwri.client import Client
    from distwri.errors import DistwriError, InputError, SolverError
    from distwri.inversion.check import Plan, check
    from distwri.inversion.invert import invert
    from distwri.inversion.objective import Evaluation, Objective
    from distwri.inversion.problem import Problem
    from distwri.inversion.simulate import simulate, simulate_experiments
    from distwri.io.export import export
    from distwri.io.job import Job
    from distwri.io.job_file import load_job
    from distwri.io.model import Model
    from distwri.io.settings import Inversion, Physics, Solver, Step
    from distwri.io.store.run import Run, open_run
    from distwri.io.survey import Survey
    from distwri.io.survey_file import load_survey
    from distwri.io.survey_output import save_survey
    from distwri.methods.experiments import Experiments
    from distwri.physics.diffusion import Diffusion
    from distwri.physics.equation import Equation
    from distwri.physics.grid import Grid
    from distwri.physics.time_stepping import TimeStepping
    from distwri.physics.verification import check_derivatives
    from distwri.report.run_report import write_report
    from distwri.status import Status

_HOMES = {
    "client": "Client",
    "errors": "DistwriError InputError SolverError",
    "inversion.check": "Plan check",
    "inversion.invert": "invert",
    "inversion.objective": "Evaluation Objective",
    "inversion.problem": "Problem",
    "inversion.simulate": "simulate simulate_experiments",
    "io.export": "export",
    "io.job": "Job",
    "io.job_file": "load_job",
    "io.model": "Model",
    "io.settings": "Inversion Physics Solver Step",
    "io.store.run": "Run open_run",
    "io.survey": "Survey",
    "io.survey_file": "load_survey",
    "io.survey_output": "save_survey",
    "methods.experiments": "Experiments",
    "physics.diffusion": "Diffusion",
    "physics.equation": "Equation",
    "physics.grid": "Grid",
    "physics.time_stepping": "TimeStepping",
    "physics.verification": "check_derivatives",
    "report.run_report": "write_report",
    "status": "Status",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = [
    "Client",
    "Diffusion",
    "DistwriError",
    "Equation",
    "Evaluation",
    "Experiments",
    "Grid",
    "InputError",
    "Inversion",
    "Job",
    "Model",
    "Objective",
    "Physics",
    "Plan",
    "Problem",
    "Run",
    "Solver",
    "SolverError",
    "Status",
    "Step",
    "Survey",
    "TimeStepping",
    "check",
    "check_derivatives",
    "export",
    "invert",
    "load_job",
    "load_survey",
    "open_run",
    "save_survey",
    "simulate",
    "simulate_experiments",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("distwri")
    if name not in _MODULES:
        raise AttributeError(f"module 'distwri' has no attribute {name!r}")
    return getattr(import_module(f"distwri.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
