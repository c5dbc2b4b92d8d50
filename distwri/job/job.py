"""A job: a model, a survey, and the settings with which to simulate or invert."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from distwri.arrays import Array, Flags, Reals
from distwri.errors import InputError
from distwri.job.faces import directions_of
from distwri.job.frame import frame_around
from distwri.job.misread import require_plausible_units
from distwri.job.model import (
    ANISOTROPY,
    PROPERTIES,
    WELLS,
    Model,
    burial_of,
    extent_of,
    surface_of,
    without_air,
)
from distwri.job.monitors import MOST_MONITORS, arrays_under, monitor_names, of_monitor
from distwri.job.mutes import MuteLine, Mutes
from distwri.job.records import ChosenShots
from distwri.job.settings import (
    USUAL_UNKNOWNS,
    Inversion,
    NotNegative,
    Number,
    Physics,
    Positive,
    Several,
    Solver,
    Table,
    Word,
    is_automatic,
    is_elastic,
    names_unknowns,
    require_offsets_in_order,
)
from distwri.job.survey import Survey, on_the_map
from distwri.job.survey_names import from_arrays, to_arrays
from distwri.job.well import as_rows, from_rows
from distwri.physics.grid import Grid

log = logging.getLogger(__name__)

MODEL_ARRAYS = ("model", "mask", "surface", "node_bounds", *PROPERTIES, *WELLS)
# Release 0.2 would pass over these arrays, so each also has a key in the table, which it refuses.
ANNOUNCED_ARRAYS = (*ANISOTROPY, "reference", *WELLS)
ON_THE_GRID = "on the grid"  # that key's value; for wells it is their names
OTHER_BOUNDS = ("quality_bounds", "density_bounds", "shear_bounds")
SETTINGS: dict[str, type[Table]] = {"physics": Physics, "inversion": Inversion, "solver": Solver}
HIGHEST_STATION = 0.5  # cells above the surface; a lower one is taken to stand on it
_TWO = Field(min_length=2, max_length=2)
_WIDEST_ELEMENT = 100  # cells; each takes a point
_SAME_PLACE = 0.01  # m on the map, to which headers round
_BAND_SLACK = 1e-6  # a frequency in single precision may pass the band's edge by rounding


class _Unnamed(str):
    """The source of a job that names none. It equals "unit", and only its type tells them apart.

    The automatic method may then choose the source; see `leaves_source_open`.
    """


_UNNAMED: Any = _Unnamed("unit")


class SurveyOptions(Table):
    """The keys of [survey] that stay with a job once its files have been read."""

    source: Word[Literal["unit", "estimate"]] | None = None
    min_offset: NotNegative | None = None
    max_offset: Positive | None = None
    band: Several[NotNegative] | None = None
    top_mute: MuteLine | None = None
    bottom_mute: MuteLine | None = None
    element_width: NotNegative | Annotated[tuple[NotNegative, ...], _TWO] | None = None
    element_facing: Number | Annotated[tuple[Number, ...], _TWO] | None = None

    _later_keys: ClassVar[frozenset[str]] = frozenset(
        {"max_offset", "band", "top_mute", "bottom_mute", "element_width", "element_facing"}
    )

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values)
        require_offsets_in_order(self.min_offset, self.max_offset)
        if self.band is not None and (len(self.band) != 2 or self.band[0] >= self.band[1]):
            raise InputError(f"band must be [lowest, highest] in Hz, not {list(self.band)}")

    def job_arguments(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in SurveyOptions.model_fields}
        return own | {"source": self.source or _UNNAMED}


@dataclass(frozen=True, eq=False)
class Job:
    """What a job file describes, held in memory.

    Attributes:
        model: the start of an inversion, or the medium of a simulation.
        source: "unit" takes the sources as the survey gives them; "estimate" fits one complex
            factor to each source and frequency. If it is not given, the automatic method takes
            what the data needs, and the others take "unit".
        min_offset: traces closer than this to their source, in metres, are left out.
        max_offset: and so are those that are farther than this.
        band: the lowest and highest frequency that may be fitted, in Hz.
        top_mute: pairs of (offset, seconds from the shot). Nothing before that line is used.
        bottom_mute: likewise, for what comes after a line.
        element_width: of the transducers, in metres; or that of the sources and of the receivers.
        element_facing: in degrees from z towards x, or a point (z, x) that they all face. By
            default each faces away from the line of its array.
        monitors: later surveys of the same ground. The run also finds the change at each.
    """

    model: Model
    survey: Survey
    physics: Physics = field(default_factory=Physics)
    inversion: Inversion = field(default_factory=Inversion)
    solver: Solver = field(default_factory=Solver)
    source: Literal["unit", "estimate"] = _UNNAMED
    min_offset: float | None = None
    max_offset: float | None = None
    band: Sequence[float] | None = None
    top_mute: Sequence[Sequence[float]] | None = None
    bottom_mute: Sequence[Sequence[float]] | None = None
    element_width: float | Sequence[float] | None = None
    element_facing: float | Sequence[float] | None = None
    monitors: Sequence[Survey] = ()

    def __post_init__(self) -> None:
        for name, kind in {"model": Model, "survey": Survey, **SETTINGS}.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"a job's {name} must be a distwri.{kind.__name__}")
        for name, value in self._options.job_arguments().items():
            if name != "min_offset":  # stored choices spell it as it was given
                object.__setattr__(self, name, value)
        self._require_frequencies_in_band()
        require_elastic_for_shear(self.model, self.physics)
        require_physics_for_rock(self.model, self.physics)
        self._require_use_for_rock()
        if self.survey.receiver is None and is_elastic(self.physics):
            log.info("the survey names no `receiver`, so it is taken to have vertical geophones")
            object.__setattr__(self, "survey", replace(self.survey, receiver="vertical"))
        if is_elastic(self.physics) and names_unknowns(self.inversion):
            self._require_elastic_unknowns()
        grid, axes = self.model.grid, self.survey.sources.shape[1]
        if axes != len(grid.shape):
            raise InputError(f"the survey is {axes}-D, but the model has shape {grid.shape}")
        if self.physics.equation != "diffusion":
            require_plausible_units(self.survey, self.model)
        for name in ("sources", "receivers"):
            points = getattr(self.survey, name).reshape(-1, axes)
            self._require_inside(name, points)
            self._require_in_ground(name, points)
        self._require_room_for_faces()
        self._settle_monitors()

    def _settle_monitors(self) -> None:
        given = self.monitors
        if not (isinstance(given, Sequence) and all(isinstance(each, Survey) for each in given)):
            raise InputError("a job's monitors must be a list of distwri.Survey")
        if len(given) > MOST_MONITORS:
            raise InputError(f"a job may have up to {MOST_MONITORS} monitors, not {len(given)}")
        settled = []
        for number, monitor in enumerate(given, 1):
            with of_monitor(number):
                if not shares_line(self.survey, monitor):
                    raise InputError(
                        "its x is measured along another line than the baseline's; read both with "
                        "the same `line`"
                    )
                settled.append(replace(self, survey=monitor, monitors=()).survey)
        object.__setattr__(self, "monitors", tuple(settled))

    @property
    def _options(self) -> SurveyOptions:
        named = None if isinstance(self.source, _Unnamed) else self.source
        own = {key: getattr(self, key) for key in SurveyOptions.model_fields}
        return SurveyOptions(**own | {"source": named})

    def _require_use_for_rock(self) -> None:
        if self.model.values.ndim == 1 and (keys := given_keys(self.model, ANISOTROPY)):
            raise InputError(
                f"`{keys[0]}` needs a 2-D or 3-D model; in 1-D waves have one direction"
            )
        is_antiplane = is_elastic(self.physics) and self.survey.receiver == "crossline"
        if is_antiplane and (keys := given_keys(self.model, WELLS)):
            raise InputError(
                f"`{keys[0]}` are logs of Vp, but crossline geophones record SH waves, which know "
                "only Vs"
            )

    def _require_room_for_faces(self) -> None:
        if element_widths(self).max() > _WIDEST_ELEMENT * min(self.model.grid.spacing):
            raise InputError(
                f"element_width = {self.element_width} m is over {_WIDEST_ELEMENT} cells; give it "
                'in metres, or with its unit, as in "4.5 mm"'
            )
        for name, spans in zip(("sources", "receivers"), faces_of(self) or (), strict=False):
            centres = getattr(self.survey, name)
            ends = np.reshape([centres - spans / 2, centres + spans / 2], (-1, 2))
            if not state_grid(self).contains(ends):
                raise InputError(
                    f"with their `element_width`, the {name} reach outside the model; widen it, or "
                    "correct `element_facing`"
                )
            self._require_in_ground(f"with their `element_width`, {name}", ends)

    def _require_frequencies_in_band(self) -> None:
        if self.band is None:
            return
        settings = self.inversion
        scheduled = [step.frequencies for step in settings.schedule or ()]
        for key, groups in (("stages", settings.stages or ()), ("schedule", scheduled)):
            named = np.array([frequency for group in groups for frequency in group])
            if (outside := ~in_band(self, named)).any():
                raise InputError(
                    f"`{key}` has {named[outside][0]:g} Hz, outside band = {list(self.band)}; "
                    "take it out, or widen the band"
                )

    def _require_elastic_unknowns(self) -> None:
        named, is_antiplane = self.inversion.unknowns, self.survey.receiver == "crossline"
        if is_antiplane and "velocity" in named:
            raise InputError(
                '`unknowns`: crossline geophones record SH waves, which know no "velocity"; the '
                'name of Vs is "shear"'
            )
        missing = [name for name in ("velocity", "shear") if name not in named]
        if missing and is_automatic(self.inversion) and not is_antiplane:
            raise InputError(
                f'method = "auto" always finds both Vp and Vs, so add "{missing[0]}" to '
                '`unknowns`; to hold one, use method = "reduced" or "penalty"'
            )

    def _require_inside(self, kind: str, points: Array) -> None:
        grid = state_grid(self)
        if grid.contains(points):
            return
        advice = "correct `origin` or `spacing`"
        if (above := points[:, 0] < grid.origin[0]).any():
            which = f"all the {kind}" if above.all() else f"some {kind}"
            advice = f"{which} lie above it: {_advice_on_heights(self.survey, grid)}"
        elif Grid(grid.shape[::-1], grid.spacing, grid.origin).contains(points):
            advice = (
                f"the shape {self.model.grid.shape[::-1]} would fit: if the model is "
                f"transposed, set axes = {list(grid.axes[::-1])}".replace("'", '"')
            )
        if len(grid.shape) == 3 and not above.any():
            advice += _advice_on_turning(self.survey, grid)
        raise InputError(
            f"the {kind} ({extent_of(grid, points.T)}) reach outside the model "
            f"({extent_of(grid, grid.coordinates().values())}); {advice}"
        )

    def _require_in_ground(self, kind: str, points: Array) -> None:
        if (surface := surface_of(self.model)) is None:
            return
        heights = -surface.burial(points)
        if heights.max() > HIGHEST_STATION * self.model.grid.spacing[0]:
            pairs = zip(self.model.grid.axes, points[heights.argmax()], strict=True)
            place = ", ".join(f"{axis} = {value:.10g}" for axis, value in pairs)
            raise InputError(
                f"{kind} lie in the air: that at {place} m "
                f"is {heights.max():.4g} m above the surface; z points down, so correct the "
                "stations' depths or the `surface`. If the file stores depths as positive "
                "elevations, set flip_elevations = true under [survey]"
            )


def require_elastic_for_shear(model: object, physics: Physics) -> None:
    """For a `Model`, or the table that describes one."""
    for key in ("shear", "shear_bounds"):
        if getattr(model, key) is not None and not is_elastic(physics):
            raise InputError(
                f'`{key}` needs equation = "elastic" under [physics]; "{physics.equation}" has no '
                "shear waves"
            )


def require_physics_for_rock(model: object, physics: Physics) -> None:
    """That can take its anisotropy and wells. For a `Model`, or the table that describes one."""
    if physics.equation == "diffusion" and (keys := given_keys(model, WELLS)):
        raise InputError(f'`{keys[0]}` are logs of velocity, which equation = "diffusion" lacks')
    if (keys := given_keys(model, ANISOTROPY)) and not takes_anisotropy(physics):
        setting = "scheme" if physics.equation == "helmholtz" else "equation"
        raise InputError(
            f'`{keys[0]}` does not go with {setting} = "{getattr(physics, setting)}" under '
            "[physics], which is isotropic; remove one of the two"
        )


def takes_anisotropy(physics: Physics) -> bool:
    return physics.equation == "helmholtz" and physics.scheme != "five-point"


def given_keys(model: object, keys: Sequence[str]) -> list[str]:
    return [
        key
        for key in keys
        if (bool(getattr(model, key)) if key in WELLS else getattr(model, key) is not None)
    ]


def _advice_on_heights(survey: Survey, grid: Grid) -> str:
    """Turning the signs would make hills valleys, so that is advised only for a level line."""
    depths = survey.stations[:, 0]
    on_land = (
        "if they stand on high ground, start the model there, with the first number of `origin` at "
        f"{depths.min():,.10g} or less, and give the ground's shape as `surface`"
    )
    sides = survey.sources, survey.receivers.reshape(-1, survey.sources.shape[1])
    extents = [np.ptp(points, axis=0) for points in sides if len(points) > 1]
    spreads = [z if z < np.linalg.norm(across) else 0.0 for z, *across in extents]  # or a well
    on_hills = min(spreads, default=0.0) > grid.spacing[0]
    if on_hills or -depths[depths < grid.origin[0]].max(initial=-np.inf) < grid.origin[0]:
        return on_land
    return (
        "if the file stores depths as positive elevations, set flip_elevations = true under "
        f"[survey]; {on_land}"
    )


def _advice_on_turning(survey: Survey, grid: Grid) -> str:
    """Empty, unless the grid is turned already or would hold the survey only if it were."""
    stations, advice = on_the_map(survey).stations, ""
    if survey.grid_frame is not None:
        advice = f". These are in the frame of azimuth = {survey.grid_frame.azimuth:g}"
    elif (np.ptp(grid.in_cells(stations), axis=0) <= np.subtract(grid.shape, 1)).all():
        return advice
    frame = frame_around(stations, grid)
    origin = grid.origin[0], frame.y, frame.x
    if Grid(grid.shape, grid.spacing, origin).contains(frame.to_grid(stations)):
        advice += (
            f". The grid holds the survey with azimuth = {frame.azimuth:.10g} and origin = "
            f"[{', '.join(f'{each:.12g}' for each in origin)}] under [model]"
        )
    return advice


def shares_line(first: Survey, second: Survey) -> bool:
    """Whether x means the same in both, as far as they say where they lie on the map."""
    if (one := first.map_line) is None or (other := second.map_line) is None:
        return True
    keep_eastings = one.east == other.east == 1 and one.easting == other.easting
    x = second.sources[:, 1]
    return keep_eastings or np.allclose(one.to_map(x), other.to_map(x), rtol=0, atol=_SAME_PLACE)


def baseline_of(job: Job) -> Job:
    """The job without its monitors."""
    return replace(job, monitors=()) if job.monitors else job


def baseline_alone(job: Job, done: str) -> Job:
    """Likewise, for a task of which the user might expect more, and so is told."""
    if job.monitors:
        log.warning("only the baseline is %s, and not the `monitors`", done)
    return baseline_of(job)


def grounded(job: Job) -> Job:
    """The job as the solvers take it, with the air's own values out of the way."""
    return job if job.model.surface is None else replace(job, model=without_air(job.model))


def in_band(job: Job, frequencies: Reals) -> Flags:
    lowest, highest = job.band or (0.0, np.inf)
    return (frequencies >= lowest * (1 - _BAND_SLACK)) & (
        frequencies <= highest * (1 + _BAND_SLACK)
    )


def banded(job: Job) -> Job:
    """The job without those of its survey's own frequencies that lie outside its `band`."""
    own = job.survey.frequencies
    if (inside := in_band(job, own)).all():
        return job
    if not inside.any():
        raise InputError(
            f"band = {list(job.band or ())} holds none of the survey's frequencies, which run from "
            f"{own.min():g} to {own.max():g} Hz"
        )
    return replace(job, survey=job.survey.at_frequencies(own[inside].tolist()))


def offset_limits(job: Job) -> tuple[float, float]:
    return job.min_offset or 0.0, job.max_offset or np.inf


def element_widths(job: Job) -> Reals:
    """Of the survey's sources and of its receivers. The key speaks of those in the field."""
    return np.broadcast_to(job.element_width or 0.0, 2)[:: -1 if job.survey.reciprocal else 1]


def faces_of(job: Job) -> tuple[Reals, Reals] | None:
    """From edge to edge of each source and of each receiver; None where all are points."""
    if not (widths := element_widths(job)).any():
        return None
    if job.survey.sources.shape[1] != 2:
        raise InputError("`element_width` is for 2-D surveys; elsewhere stations are points")
    emitting, sensing = directions_of(job.survey, job.element_facing)
    return widths[0] * emitting, widths[1] * sensing


def mutes_of(job: Job) -> Mutes:
    return Mutes(job._options.top_mute, job._options.bottom_mute)


def leaves_source_open(job: Job) -> bool:
    """Whether the automatic method may decide between known and estimated sources."""
    return isinstance(job.source, _Unnamed) and is_automatic(job.inversion)


def uses_records(job: Job) -> bool:
    """Whether the job can use its survey's samples in time, so that a copy of it needs them."""
    return is_automatic(job.inversion) or mutes_records(job)


def mutes_records(job: Job) -> bool:
    """Whether the job's data is muted and damped traces, and not the survey's plain spectra."""
    settings = job.inversion
    given = settings.damping is not None or settings.window is not None
    return given or bool(mutes_of(job)) or not len(job.survey.frequencies)


def fits_muted_records(job: Job) -> bool:
    """Likewise, but the steps of a schedule may ask for that too."""
    steps = job.inversion.schedule or ()
    return mutes_records(job) or any(step.damping is not None or step.window for step in steps)


def state_grid(job: Job) -> Grid:
    """Where the state lives: for diffusion, on the corners of the cells that the model fills."""
    grid = job.model.grid
    if job.physics.equation != "diffusion":
        return grid
    corner = np.array(grid.origin) - np.array(grid.spacing) / 2
    return Grid([count + 1 for count in grid.shape], grid.spacing, corner)


def describe_model(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    table: dict[str, Any] = {
        "spacing": list(model.grid.spacing),
        "origin": list(model.grid.origin),
        "bounds": None if model.bounds is None else [float(bound) for bound in model.bounds],
        "fixed_above": None if model.fixed_above is None else float(model.fixed_above),
    }
    for key in OTHER_BOUNDS:
        if (bounds := getattr(model, key)) is not None:
            table[key] = [float(bound) for bound in bounds]
    arrays = {name: getattr(model, "values" if name == "model" else name) for name in MODEL_ARRAYS}
    if model.follows_gardner:
        table["density"] = arrays.pop("density")
    for key in ANNOUNCED_ARRAYS:
        if key in WELLS and (wells := arrays.pop(key)):
            table[key], arrays[key] = [well.name for well in wells], as_rows(wells)
        elif arrays.get(key) is not None:
            table[key] = ON_THE_GRID
    return table, {name: array for name, array in arrays.items() if array is not None}


def restore_model(table: Mapping[str, Any], arrays: Mapping[str, Array]) -> Model:
    known: dict[str, Any] = {name: arrays.get(name) for name in MODEL_ARRAYS if name != "model"}
    for key in ANNOUNCED_ARRAYS:
        if (table.get(key) is None) != (known[key] is None):
            raise InputError(f"`{key}` needs both its key under [model] and its array")
        if key in WELLS and known[key] is not None:
            known[key] = from_rows(known[key], table[key])
    plain = {key: value for key, value in table.items() if key not in ANNOUNCED_ARRAYS}
    return Model(arrays["model"], **known | plain)


def stored_settings(tables: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """As JSON. To name the velocity alone makes another job only where that holds Vs."""
    stored = {name: tables[name].stored() for name in SETTINGS}
    if tables["inversion"].unknowns == USUAL_UNKNOWNS and not is_elastic(tables["physics"]):
        stored["inversion"].pop("unknowns", None)
    return stored


def describe(job: Job) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a job as JSON tables and named arrays, from which `restore` makes it again."""
    model, arrays = describe_model(job.model)
    options = job._options.replace(source=str(job.source)).stored()
    if leaves_source_open(job):
        del options["source"]
    tables = {"model": model, "survey": options, **stored_settings(vars(job))}
    arrays |= to_arrays(job.survey, with_time=uses_records(job))
    for monitor, survey in zip(monitor_names(len(job.monitors)), job.monitors, strict=True):
        options.setdefault("monitors", []).append(monitor)  # a key that release 0.2 refuses
        own = to_arrays(survey, with_time=uses_records(job))
        if "traces" in own:  # as a plain view they are copied, and never only referred to
            own["traces"] = ChosenShots(own["traces"], np.arange(survey.shape[1]))
        arrays |= {f"{monitor}/{name}": array for name, array in own.items()}
    return tables, arrays


def restore(tables: Mapping[str, Any], arrays: Mapping[str, Array]) -> Job:
    settings: dict[str, Any] = {name: kind(**tables[name]) for name, kind in SETTINGS.items()}
    model = restore_model(tables["model"], arrays)
    keys = dict(tables["survey"])
    monitors = [from_arrays(arrays_under(name, arrays)) for name in keys.pop("monitors", ())]
    options = SurveyOptions(**keys).job_arguments()
    return Job(model, from_arrays(arrays), **settings, **options, monitors=monitors)


def is_on_surface(job: Job) -> bool:
    """Whether all the stations lie in the top quarter of the model."""
    grid, deepest = job.model.grid, burial_of(job.model, job.survey.stations).max()
    return bool(deepest < grid.spacing[0] * grid.shape[0] / 4)
