"""The media, methods and misfits that a job can name. A new one is one more line here.

Each is given as "module:name", and is imported when it is first used. So a job's settings can be
checked without loading the solvers.
"""

from typing import NamedTuple


class MediumEntry(NamedTuple):
    home: str  # of a subclass of `media.medium.Medium`, or of a function that makes one
    unknowns: tuple[str, ...] = ("velocity",)  # those that a job's `unknowns` may name
    quantity: str = "velocity"  # that a model's values are


MEDIA = {  # by the name of their equation
    "helmholtz": MediumEntry(
        "distwri.media.acoustic:Acoustic", ("velocity", "quality", "density", "anisotropy")
    ),
    "elastic": MediumEntry(
        "distwri.media.elastic:elastic_medium", ("velocity", "shear", "quality", "density")
    ),
    "diffusion": MediumEntry("distwri.media.diffusion:Diffusive", quantity="diffusivity"),
}

METHODS = {  # subclasses of `methods.method.Method`
    "penalty": "distwri.methods.penalty:Penalty",
    "reduced": "distwri.methods.reduced:Reduced",
    "alternating": "distwri.methods.alternating:Alternating",
    "equation-error": "distwri.methods.equation_error:EquationError",
    "augmented-lagrangian": "distwri.methods.augmented_lagrangian:AugmentedLagrangian",
    "multipliers": "distwri.methods.multipliers:Multipliers",
    "all-at-once": "distwri.methods.all_at_once:AllAtOnce",
}

MISFITS = {  # functions from the data's typical weighted amplitude to a `Misfit`
    "robust": "distwri.objectives.misfits.robust:robust",
    "phase": "distwri.objectives.misfits.phase:phase",
    "phase-only": "distwri.objectives.misfits.phase:phase_only",
}

RUN_VIEWS = "distwri.report.overview"  # what draws a `Run`, far above the store
