"""A medium's recipe, turned into stages for one survey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from distwri.job.settings import Step, uses_amplitudes
from distwri.media.recipe import Opening, Pace, Recipe
from distwri.media.thomsen import finds_anisotropy
from distwri.media.waves import Waves

USUAL_POINTS, FINE_POINTS = 5.0, 8.0  # a wavelength; without the local stencil, the second is usual
LATERAL_POINTS = 4.5  # as the model's own grid has at the highest frequency
_MOST_IN_A_PASS = 6  # frequencies of spectra
_CLOSING_ITERATIONS, _FURTHER_ITERATIONS = 15, 30
_LEAST_RATIO, _MOST_RATIO = 1.1, 1.6  # of an opening's frequency to the one that it follows
_USUAL_TRACES = 500
_OPENING_FREQUENCIES = 3  # with the witness


@dataclass(frozen=True)
class Passes:
    background: Sequence[Step] = ()
    climb: Sequence[Step] = ()
    polish: Sequence[Step] = ()
    further: Sequence[Step] = ()
    heavier: Sequence[float] = ()  # factors on the regulariser to try, if the job leaves it open
    heavier_holds: bool = False
    weighs_twice: bool = True  # else the polish keeps the weight that the climb has chosen

    @property
    def steps(self) -> list[Step]:
        return [*self.background, *self.climb, *self.polish, *self.further]

    def after_opening(self) -> Self:
        """An opening has made the background smooth, but such a start has further to go."""
        twice = [*self.polish, *self.climb, *self.polish]
        return replace(self, background=self.background[:1], polish=twice)

    def on_finer_grids(self) -> Self:
        polish, further = (
            [step.replace(points_per_wavelength=FINE_POINTS) for step in steps]
            for steps in (self.polish, self.further)
        )
        return replace(self, polish=polish, further=further)


@dataclass(frozen=True)
class Openings:
    search: Step | None
    descent: Step
    finish: Step
    witness: float | None  # the frequency that judges them; without one, the held-out traces do
    ratio: Step | None = None  # for a slower wave that may simply follow the first arrival


def passes_for_records(
    waves: Waves, climb: Sequence[Sequence[float]], polish: Sequence[Sequence[float]]
) -> Passes:
    """Climb through groups of frequencies as the damping eases, and then fit several at once."""
    recipe, settings = waves.recipes.records, waves.job.inversion
    assert recipe.damping is not None and recipe.log_variation is not None
    keys: dict[str, Any] = {}
    if settings.total_variation is None and settings.log_variation is None:
        weight, sideways = recipe.log_variation
        if recipe.picks:
            # More traces may say more, though their errors are far from independent.
            weight *= _variation_unit(waves) * math.sqrt(
                _USUAL_TRACES / math.prod(waves.traces.shape)
            )
            keys = {
                "relative": True,
                "picks": None if settings.first_arrivals is False else recipe.picks,
            }
        keys["log_variation"] = by_axis(waves, weight, sideways)
    if is_cube := len(waves.grid.shape) == 3:  # each stage of the polish would add a third
        polish = polish[:1]
    lowest, count = min(map(min, climb)), min(len(recipe.background), len(climb))
    dampings = [*np.geomspace(*recipe.damping, len(climb)), *recipe.damping[1:] * len(polish)]
    paces = [*recipe.background[:count], *[recipe.climb] * (len(climb) - count)]
    paces += [recipe.polish] * len(polish)
    steps = []
    for group, pace, damping in zip([*climb, *polish], paces, dampings, strict=True):
        own = rounded(damping * lowest) if settings.damping is None else None
        steps.append(_step(waves, group, pace, damping=own, **keys))
    parts = steps[:count], steps[count : len(climb)], steps[len(climb) :]
    further = _further(waves, recipe, steps)
    passes = Passes(*parts, further, recipe.heavier, recipe.heavier_holds, not is_cube)
    return _with_anisotropy(waves, passes)


def passes_for_spectra(waves: Waves, frequencies: Sequence[float], near: bool = False) -> Passes:
    """A smooth model from the lowest frequency, and then two passes in pairs from low to high.

    The job's own `stages` take the place of the frequencies. A `near` start fits already.
    """
    recipe, given = waves.recipes.spectra, waves.job.inversion.stages
    lowest, stride = (
        given[0] if given else frequencies[:1],
        math.ceil(len(frequencies) / _MOST_IN_A_PASS),
    )
    passes = []
    for number, pace in enumerate((recipe.climb, recipe.polish)):  # each takes other frequencies
        pace = replace(pace, iterations=pace.from_near) if near and pace.from_near else pace
        chosen = sorted({*frequencies[number % stride :: stride], frequencies[-1]})
        groups: Sequence[Sequence[float]] = given or list(pairwise(chosen)) or [chosen]
        passes.append([_step(waves, group, pace) for group in groups])
    climb, polish = passes
    if not given and len(chosen) > 2:  # so that the result fits the low frequencies too
        polish.append(_step(waves, chosen, replace(pace, iterations=_CLOSING_ITERATIONS)))
    background = [_step(waves, lowest, pace) for pace in recipe.background]
    further = _further(waves, recipe, climb + polish)
    return _with_anisotropy(waves, Passes(background, climb, polish, further, recipe.heavier))


def cautious_passes(waves: Waves, passes: Passes, period: float) -> list[Passes]:
    """The stages that a short window can hold: on whole traces, and on that window.

    They use the reduced method, since a penalty would bend the equation to fit what it lacks.
    """
    early, settings = waves.recipes.early_arrivals, waves.job.inversion
    if early is None:
        return []
    usual = [*passes.background, *passes.climb, *passes.polish]
    lowest = min(early.lowest_frequency / period, max(min(step.frequencies) for step in usual))
    steps = []
    for step in usual:
        frequencies = [each for each in step.frequencies if each >= lowest]
        if len(frequencies) >= min(len(step.frequencies), 2):
            iterations = min(step.iterations, early.iterations)
            steps.append(step.replace(frequencies=frequencies, iterations=iterations, penalty=None))
    whole = {"damping": min((step.damping for step in usual if step.damping), default=None)}
    windowed = {
        "window": rounded(early.window * period) if settings.window is None else None,
        "damping": rounded(early.damping / period) if settings.damping is None else None,
    }
    views = [whole, windowed] if any(windowed.values()) else [whole]
    muted = ([step.replace(**view) for step in steps] for view in views)
    return [Passes(each[:1], each[1:]) for each in muted]


def openings_for(waves: Waves, passes: Passes, with_profile: bool) -> Openings:
    """At a few low frequencies, each far enough on to be new, yet near enough to predict."""
    recipes, grid, first = waves.recipes, waves.grid, passes.background[0]
    ladder: list[float] = []
    for frequency in sorted({each for step in passes.steps for each in step.frequencies}):
        if not ladder or _LEAST_RATIO <= frequency / ladder[-1] <= _MOST_RATIO:
            ladder.append(frequency)
    del ladder[_OPENING_FREQUENCIES:]
    witness = ladder.pop() if len(ladder) > 1 else None
    if recipes.surface_waves and first.damping is not None:
        # Only their dispersion tells the depths apart, and that takes a wide band.
        later = [*passes.background, *passes.climb][:3][-1]
        ladder, witness = sorted({first.frequencies[0], *later.frequencies[-2:]}), None

    def step(opening: Opening) -> Step:
        sideways = opening.layering * grid.spacing[0] / grid.spacing[-1]
        return _step(
            waves,
            ladder[:1] if opening.name == "multipliers" else ladder,
            opening.pace,
            opening=opening.name,
            damping=first.damping,
            window=first.window,
            log_variation=by_axis(waves, opening.variation * _variation_unit(waves), sideways),
            held_out=None if witness is None else 0.0,
        )

    search = step(recipes.search) if with_profile else None
    ratio = None
    if search and waves.primary.search(waves.primary.start).in_step:
        ratio = search.replace(opening="ratio", frequencies=first.frequencies[:2], iterations=1)
    return Openings(search, step(recipes.descent), step(recipes.finish), witness, ratio)


def by_axis(waves: Waves, down: float, stretch: float) -> tuple[float, ...]:
    """One value for depth, and `stretch` times it sideways if the stations all lie near the top."""
    across = down * stretch if waves.on_surface else down
    return tuple(map(rounded, [down] + [across] * (len(waves.grid.shape) - 1)))


def rounded(value: float) -> float:
    """To three digits, so that the stored choices are easy to read, and exact."""
    return float(f"{value:.3g}")


def _variation_unit(waves: Waves) -> float:
    """The job's weights are for the mean jump in a layer of the model, over all the axes."""
    return waves.grid.shape[0] * len(waves.grid.shape) / 2


def _step(waves: Waves, frequencies: Sequence[float], pace: Pace, **keys: Any) -> Step:
    blur = by_axis(waves, pace.blur * waves.wavelength(max(frequencies)), pace.stretch)
    own = {"blur": blur, "iterations": pace.iterations, "penalty": pace.penalty}
    return Step(frequencies=tuple(frequencies), **own, **keys)


def _with_anisotropy(waves: Waves, passes: Passes) -> Passes:
    """It decides where the layers lie, so it is found along with them, and not after them."""
    job = waves.job
    if not finds_anisotropy(job):
        return passes
    keys = {
        "unknowns": job.inversion.unknowns,
        "tie": (waves.on_surface and bool(job.model.wells)) or None,
    }
    climb, polish = (
        [step.replace(**keys) for step in each] for each in (passes.climb, passes.polish)
    )
    # The wells pull only on a stage that has no tie.
    polish += [step.replace(tie=None) for step in polish[:1] if step.tie]
    return replace(passes, climb=climb, polish=polish)


def _further(waves: Waves, recipe: Recipe, steps: Sequence[Step]) -> list[Step]:
    """With all of the job's unknowns: the last of the steps, the one before it, and the last."""
    settings = waves.job.inversion
    if not waves.amplitude_names or not uses_amplitudes(settings):
        return []
    misfit = recipe.further_misfit if settings.misfit is None else None
    keys = {"unknowns": settings.unknowns, "misfit": misfit, "iterations": _FURTHER_ITERATIONS}
    before, last = steps[-2:]
    return [step.replace(**keys) for step in (last, before, last)]
