"""A job's settings. Each class is one table of the job file, with the same keys."""

import re
from collections.abc import Mapping
from itertools import dropwhile
from typing import Annotated, Any, ClassVar, Final, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    WithJsonSchema,
    model_serializer,
)

from distwri.catalogue import MEDIA, METHODS, MISFITS
from distwri.errors import InputError
from distwri.job.spelling import unknown_name as unknown_name

Value = TypeVar("Value")

AUTOMATIC = "auto"  # a policy that chooses among the methods
LEAST_SQUARES = "least-squares"
USUAL_UNKNOWNS: Final = ("velocity",)  # by default it stands for all the primary parameters
# The keys of [inversion] that belong to an unknown beside velocity, and that unknown.
KEYS_OF_UNKNOWNS = {
    "quality_scale": "quality",
    "quality_variation": "quality",
    "density_scale": "density",
    "density_variation": "density",
}


def _fold_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _gains_from_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        return "channel" if value else "none"
    return value


def _methods() -> list[str]:
    return [AUTOMATIC, *METHODS]


def _misfits() -> list[str]:
    return [LEAST_SQUARES, *MISFITS]


def _unknowns() -> list[str]:
    """The last of the media that have most gives the order."""
    lists = sorted((medium.unknowns for medium in MEDIA.values()), key=len)[::-1]
    return list(dict.fromkeys(name for names in lists for name in names))


def _equation_name(value: Any) -> str:
    return _one_of(list(MEDIA), value)


def _unknown_name(value: Any) -> str:
    return _one_of(_unknowns(), value)


def _method_name(value: Any) -> str:
    return _one_of(_methods(), value)


def _misfit_name(value: Any) -> str:
    return _one_of(_misfits(), value)


def _one_of(names: list[str], value: Any) -> str:
    name = _fold_case(value)
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"should be {', '.join(map(repr, names[:-1]))} or {names[-1]!r}")
    return name


def _in_usual_order(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in _unknowns() if name in names)


Word = Annotated[Value, BeforeValidator(_fold_case)]
Number = Annotated[float, BeforeValidator(_no_truth_value), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=0)]
Several = Annotated[tuple[Value, ...], Field(min_length=1)]
MethodName = Annotated[str, BeforeValidator(_method_name), WithJsonSchema({"enum": _methods()})]
MisfitName = Annotated[str, BeforeValidator(_misfit_name), WithJsonSchema({"enum": _misfits()})]
EquationName = Annotated[str, BeforeValidator(_equation_name), WithJsonSchema({"enum": [*MEDIA]})]
UnknownName = Annotated[str, BeforeValidator(_unknown_name), WithJsonSchema({"enum": _unknowns()})]
UnknownNames = Annotated[Several[UnknownName], AfterValidator(_in_usual_order)]
Gains = Annotated[
    Word[Literal["none", "channel", "offset", "trace"]], BeforeValidator(_gains_from_truth_value)
]


class Table(BaseModel):
    """Settings that are checked when they are made, with errors that name the key."""

    model_config = ConfigDict(frozen=True, extra="forbid")
    # Keys, or their defaults, that came after the first release. They are stored only where they
    # are used, so that a job without them keeps its identity, and an older service still takes it.
    _later_keys: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, /, **values: Any) -> None:
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        try:
            super().__init__(**plain)
        except ValidationError as error:
            raise InputError(self._explain(error, plain)) from None

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some settings changed."""
        return type(self)(**self.model_dump() | changes)

    @model_serializer(mode="wrap")
    def _without_unused_later_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = self._unused_keys()
        return {key: value for key, value in dump(self).items() if key not in unused}

    def _unused_keys(self) -> set[str]:
        fields = type(self).model_fields
        return {key for key in self._later_keys if getattr(self, key) == fields[key].default}

    def stored(self) -> dict[str, Any]:
        """The settings as JSON values."""
        return self.model_dump(mode="json")

    @classmethod
    def _explain(cls, error: ValidationError, values: Mapping[str, Any]) -> str:
        problems = error.errors()
        unknown = [str(p["loc"][0]) for p in problems if p["type"] == "extra_forbidden"]
        if unknown:
            return unknown_name("key", unknown[0], list(cls.model_fields))
        key = str(problems[0]["loc"][0])
        if key not in values:
            return f"needs the key {key!r}"
        # A key that takes several forms fails once for each; the wrong forms say least.
        own = [problem for problem in problems if problem["loc"][0] == key]
        telling = min(own, key=lambda problem: problem["type"].endswith(("_type", "_parsing")))
        reason = telling["msg"].removeprefix("Value error, ").removeprefix("Input ")
        return f"{key} = {values[key]!r:.80}: {re.sub('[Tt]uple', 'list', reason)}"


class Physics(Table):
    """The equation, and how it is discretised."""

    equation: EquationName = "helmholtz"
    scheme: Word[Literal["compact", "five-point"]] = "compact"
    free_surface: bool = False
    absorbing_cells: Annotated[Count, Field(ge=2, le=200)] | None = None
    points_per_wavelength: Annotated[NotNegative, Field(le=1000)] | None = None
    reference_frequency: Positive | None = None  # Hz, at which a lossy medium has its velocity
    local_stencil: bool | None = None  # none: on for the automatic method, off for the others
    free_bottom: bool = False  # of an elastic slab
    lateral_points: Annotated[Number, Field(ge=4, le=1000)] | None = None  # on the model's own rows

    _later_keys = frozenset(
        {"reference_frequency", "local_stencil", "free_bottom", "lateral_points"}
    )

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values)
        if 0 < (self.points_per_wavelength or 0) < 4:
            raise InputError("points_per_wavelength must be 4 or more, or 0 for the model's grid")


STEP_KEYS = (
    "damping",
    "window",
    "total_variation",
    "log_variation",
    "falling_variation",
    "held_out",
    "misfit",
)


class Step(Table):
    """One stage of the automatic method's schedule."""

    frequencies: Several[Positive]
    penalty: Positive | None = None  # none: the reduced method
    iterations: Count = 30
    blur: Several[NotNegative] | None = None  # m, along each axis
    opening: (
        Word[Literal["profile", "ratio", "slopes", "outward", "multipliers", "reduced"]] | None
    ) = None
    # These take the place of the job's own keys, for this stage.
    damping: NotNegative | None = None
    window: Positive | None = None
    total_variation: NotNegative | None = None
    log_variation: Several[NotNegative] | None = None
    falling_variation: NotNegative | None = None
    held_out: Annotated[NotNegative, Field(le=0.5)] | None = None
    misfit: MisfitName | None = None
    unknowns: UnknownNames = USUAL_UNKNOWNS  # or else all of the job's
    points_per_wavelength: Annotated[Number, Field(ge=4, le=1000)] | None = None
    picks: Positive | None = None  # the weight of the first arrivals beside the waveforms
    relative: bool | None = None  # weigh those and the variation against the misfit that is left
    min_offset: NotNegative | None = None  # m, for the waveforms; the survey's own limits hold too
    max_offset: Positive | None = None
    tie: bool | None = None  # first stretch the depths to fit the wells, and ε and δ with them
    extends: bool | None = None  # it was added later, so the job's `iterations` do not limit it

    _later_keys = frozenset(STEP_KEYS) | {
        "opening",
        "unknowns",
        "points_per_wavelength",
        "picks",
        "relative",
        "min_offset",
        "max_offset",
        "tie",
        "extends",
    }

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values)
        if self.opening and self.total_variation is not None:
            raise InputError("an `opening` takes `log_variation`, and not `total_variation`")
        if self.tie and "anisotropy" not in self.unknowns:
            raise InputError('`tie` needs "anisotropy" among the step\'s `unknowns`')
        if self.picks and not self.relative:
            raise InputError("`picks` needs relative = true")
        if self.opening not in (None, "multipliers") and self.penalty is not None:
            raise InputError('of the openings, only "multipliers" takes a `penalty`')
        require_offsets_in_order(self.min_offset, self.max_offset)


def require_offsets_in_order(nearest: float | None, farthest: float | None) -> None:
    if nearest is not None and farthest is not None and nearest > farthest:
        raise InputError(f"min_offset = {nearest:g} is beyond max_offset = {farthest:g}")


# The keys of [inversion] that need a survey of waves, and not just any equation.
SURVEY_KEYS = (
    "damping",
    "window",
    "gains",
    "edit",
    "held_out",
    "set_aside",
    "log_variation",
    "falling_variation",
    "first_arrivals",
    "unknowns",
    "quality_scale",
    "density_scale",
    "quality_variation",
    "density_variation",
)


class Inversion(Table):
    """The method, and when it stops."""

    method: MethodName = AUTOMATIC
    optimizer: Word[Literal["lbfgs", "gauss-newton", "newton"]] = "lbfgs"
    penalty: Positive | Several[Positive] | Word[Literal["auto"]] = 0.01
    iterations: Count = 50
    smoothing: NotNegative = 0.0
    total_variation: NotNegative | None = None
    tolerance: NotNegative | Several[NotNegative] | None = None
    cg_tolerance: Annotated[Positive, Field(lt=1)] = 0.1
    history: Annotated[Count, Field(ge=1, le=1000)] = 10
    precondition: bool = False
    stages: Several[Several[Positive]] | None = None
    scan: bool = True
    schedule: Several[Step] | None = None
    # Where one of these is None, the automatic method chooses, and a named method goes without.
    misfit: MisfitName | None = None
    damping: NotNegative | None = None  # 1/s
    window: Positive | None = None  # s after the first break
    gains: Gains | None = None
    edit: bool | None = None
    held_out: Annotated[NotNegative, Field(le=0.5)] | None = None
    set_aside: Annotated[NotNegative, Field(le=0.5)] | None = None  # for the verdict alone
    log_variation: Several[NotNegative] | None = None  # along each axis
    falling_variation: NotNegative | None = None  # on velocity that falls with depth
    first_arrivals: bool | None = None
    unknowns: UnknownNames = USUAL_UNKNOWNS
    # How freely each other unknown moves beside velocity, and the `log_variation` of its own.
    quality_scale: Positive | None = None
    density_scale: Positive | None = None
    quality_variation: Several[NotNegative] | None = None
    density_variation: Several[NotNegative] | None = None

    _later_keys = frozenset(SURVEY_KEYS) | {"misfit"}

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values)
        if self.schedule is not None and not is_automatic(self):
            raise InputError('a `schedule` needs method = "auto"; a named method takes `stages`')
        if isinstance(self.tolerance, tuple) and np.shape(self.tolerance) != np.shape(self.penalty):
            raise InputError("a list of tolerances needs a list of as many penalties")
        if self.first_arrivals and not is_automatic(self):
            raise InputError('`first_arrivals` needs method = "auto"')
        self._require_sound_unknowns()

    def _unused_keys(self) -> set[str]:
        return super()._unused_keys() - ({"unknowns"} if names_unknowns(self) else set())

    def _require_sound_unknowns(self) -> None:
        for key, name in KEYS_OF_UNKNOWNS.items():
            if name not in self.unknowns and getattr(self, key) is not None:
                raise InputError(f'`{key}` needs "{name}" among the `unknowns`')
        if is_automatic(self) and not {"velocity", "shear"}.intersection(self.unknowns):
            raise InputError(
                'method = "auto" always finds the velocity, so add it to `unknowns`; to hold it, '
                'use method = "reduced" or "penalty"'
            )
        later = dropwhile(lambda step: step.unknowns == USUAL_UNKNOWNS, self.schedule or ())
        if any(step.unknowns != self.unknowns or step.opening for step in later):
            raise InputError(
                "schedule: from the first step that names `unknowns` on, each must name all of "
                "the job's, and none may be an opening"
            )


def is_elastic(physics: Physics) -> bool:
    return "shear" in MEDIA[physics.equation].unknowns


def is_automatic(settings: Inversion) -> bool:
    return settings.method == AUTOMATIC


def names_unknowns(settings: Inversion) -> bool:
    """If not, all of a medium's primary parameters are unknown: for elastic waves, Vp and Vs."""
    return "unknowns" in settings.model_fields_set


def is_joint(step: Step) -> bool:
    """Whether a step moves the job's further parameters too."""
    return step.unknowns != USUAL_UNKNOWNS


def uses_amplitudes(settings: Inversion) -> bool:
    return settings.misfit != "phase-only" and settings.gains != "trace"


def has_log_variation(settings: Inversion) -> bool:
    return settings.log_variation is not None or settings.falling_variation is not None


def is_least_squares(settings: Inversion) -> bool:
    return settings.misfit in (None, LEAST_SQUARES)


def estimates_gains(settings: Inversion) -> bool:
    return settings.gains not in (None, "none")


class Solver(Table):
    """How the linear systems are solved."""

    engine: Word[Literal["auto", "frontal", "low-rank", "pardiso", "superlu", "iterative"]] = "auto"
    route: Word[Literal["auto", "normal", "data"]] = "auto"
    precision: Word[Literal["auto", "double", "mixed"]] = "auto"
    compression: Annotated[NotNegative, Field(lt=1)] = 0.0
    aperture: Word[Literal["auto", "whole"]] | Positive = "auto"  # metres beyond a moving spread

    _later_keys = frozenset({"precision", "aperture"})


def allows_streaming(solver: Solver) -> bool:
    return solver.engine in ("auto", "frontal", "low-rank") and solver.route != "normal"
