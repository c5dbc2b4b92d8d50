"""Distributed wavefield reconstruction inversion.

The names in `__all__` are the public interface; every submodule is private. They are imported
on first use, so that the command line starts quickly.
"""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distwri.api.check import Plan
    from distwri.api.invert import invert
    from distwri.api.migrate import migrate
    from distwri.api.objective import Evaluation, Objective
    from distwri.api.pick import pick
    from distwri.api.predict import predict
    from distwri.api.uncertainty import Uncertainty, uncertainty
    from distwri.client import Client
    from distwri.errors import DistwriError, InputError, SolverError
    from distwri.formats.job_file import load_job
    from distwri.formats.survey_file import load_survey
    from distwri.formats.survey_output import save_survey
    from distwri.imaging.image import Image
    from distwri.inversion.simulate import simulate, simulate_experiments
    from distwri.job.job import Job
    from distwri.job.model import Model
    from distwri.job.records import Records
    from distwri.job.settings import Inversion, Physics, Solver, Step
    from distwri.job.survey import Survey
    from distwri.job.well import Well
    from distwri.objectives.experiments import Experiments
    from distwri.objectives.parameters import Parameter
    from distwri.objectives.problem import Problem
    from distwri.physics.diffusion import Diffusion
    from distwri.physics.equation import Equation
    from distwri.physics.grid import Grid
    from distwri.physics.time_stepping import TimeStepping
    from distwri.physics.verification import check_derivatives
    from distwri.report.check import check
    from distwri.report.run_report import write_report
    from distwri.status import Status
    from distwri.store.export import export
    from distwri.store.run import Run, open_run

_HOMES = {
    "client": "Client",
    "errors": "DistwriError InputError SolverError",
    "api.check": "Plan",
    "api.invert": "invert",
    "api.migrate": "migrate",
    "imaging.image": "Image",
    "api.objective": "Evaluation Objective",
    "api.pick": "pick",
    "api.predict": "predict",
    "api.uncertainty": "Uncertainty uncertainty",
    "objectives.parameters": "Parameter",
    "objectives.problem": "Problem",
    "inversion.simulate": "simulate simulate_experiments",
    "store.export": "export",
    "job.job": "Job",
    "formats.job_file": "load_job",
    "job.model": "Model",
    "job.records": "Records",
    "job.settings": "Inversion Physics Solver Step",
    "store.run": "Run open_run",
    "job.survey": "Survey",
    "job.well": "Well",
    "formats.survey_file": "load_survey",
    "formats.survey_output": "save_survey",
    "objectives.experiments": "Experiments",
    "physics.diffusion": "Diffusion",
    "physics.equation": "Equation",
    "physics.grid": "Grid",
    "physics.time_stepping": "TimeStepping",
    "physics.verification": "check_derivatives",
    "report.check": "check",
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
    "Image",
    "InputError",
    "Inversion",
    "Job",
    "Model",
    "Objective",
    "Parameter",
    "Physics",
    "Plan",
    "Problem",
    "Records",
    "Run",
    "Solver",
    "SolverError",
    "Status",
    "Step",
    "Survey",
    "TimeStepping",
    "Uncertainty",
    "Well",
    "check",
    "check_derivatives",
    "export",
    "invert",
    "load_job",
    "load_survey",
    "migrate",
    "open_run",
    "pick",
    "predict",
    "save_survey",
    "simulate",
    "simulate_experiments",
    "uncertainty",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("distwri")
    if name not in _MODULES:
        raise AttributeError(f"module 'distwri' has no attribute {name!r}")
    collecting = gc.isenabled()
    gc.disable()  # the libraries make no garbage as they load, and looking for it takes a sixth
    try:
        return getattr(import_module(f"distwri.{_MODULES[name]}"), name)
    finally:
        if collecting:
            gc.enable()


def __dir__() -> list[str]:
    return __all__
