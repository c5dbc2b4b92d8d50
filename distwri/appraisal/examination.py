"""The evidence on a result: how it and the start predict the data, with the PDE solved exactly."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distwri.appraisal.candidate import Candidate, frequencies_used
from distwri.appraisal.ground_roll import ground_roll_warning
from distwri.appraisal.ties import ties_of
from distwri.appraisal.untested import untested
from distwri.appraisal.well_findings import WellFinding, well_findings
from distwri.appraisal.witness import Witness
from distwri.arrays import Flags, Reals
from distwri.cluster.pool import Pool
from distwri.imaging.gathers import Flatness
from distwri.inversion.comparison import Comparison, compare, with_gains
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Observed
from distwri.inversion.simulate import predict
from distwri.job.settings import LEAST_SQUARES, is_automatic
from distwri.media.elastic import Solid
from distwri.media.elastic_results import SPEED_NAMES, has_given_way
from distwri.media.medium import Medium
from distwri.media.thomsen import finds_anisotropy, holds_delta
from distwri.media.waves import Waves
from distwri.objectives.gains import median
from distwri.objectives.problem import Problem, has_bounds, region_of

_AT_BOUND, _NEAR_BOUND = 1e-6, 1e-3  # relative distances from it, of the result and of the start
_NEAREST_SHARE = 0.2  # of the traces, which show the source's strength whatever the model


@dataclass(frozen=True, eq=False)
class PickFit:
    """Typical residuals of the first breaks, in dominant periods."""

    before: float
    after: float
    share_picked: float  # of the live traces


@dataclass(frozen=True, eq=False)
class Examination:
    """`before` and `after` have one comparison for each frequency, from low to high."""

    frequencies: Sequence[float | None]
    before: Sequence[Comparison]
    after: Sequence[Comparison]
    at_bounds: Mapping[str, float]  # shares of the free nodes, by what the run pushed them to
    waves: bool = False
    elastic: bool = False  # then the start's Vs may be a mere placeholder
    ground_roll: str | None = None  # a warning, if the physics lacks most of the records
    guided: bool = False  # by the automatic method, which smooths its steps and judges them
    set_aside: bool = False  # whether the held-out traces here are ones that no stage saw
    left_out: Mapping[str, Flags] = field(default_factory=dict)  # (K, L), by what is wrong
    noise_frequencies: Sequence[float] = ()
    observed: Observed | None = None
    noise_levels: Reals | None = None  # (F, K, L), from ahead of the arrivals
    picks: PickFit | None = None
    notes: Sequence[str] = ()  # on the records and their timing
    witness: Witness | None = None
    flatness: Sequence[Flatness] = ()  # of the start's image gathers and the result's
    guesses_delta: bool = False  # in rock that the job calls anisotropic, nothing has decided it
    wells: Sequence[WellFinding] = ()
    untested: Sequence[str] = ()
    source_factor: float = math.nan  # of the nearest traces over the start's, for known sources
    stages_kept: int | None = None  # of waveforms, where the method judged them on time records
    window: float | None = None  # s after the first break, where the method chose one
    forgot_start: bool = False  # for a profile that was searched for
    opening_misfit: float = math.nan  # the share that the winning opening left on unseen data
    others: Sequence[str] = ()  # the further parameters that show in the amplitudes
    others_moved: bool = False
    beyond: tuple[float, float] | None = (
        None  # Hz above those fitted, and the share explained there
    )


def examine(candidate: Candidate, aim: float = 0.0, witness: Witness | None = None) -> Examination:
    """`aim` is the highest frequency that the run set out to fit."""
    dataset, model = candidate.dataset, candidate.model
    job, medium, whole = dataset.job, dataset.medium, dataset.whole
    used, start, waves = frequencies_used(job), medium.start, isinstance(medium, Waves)
    observed, after = candidate.observed, candidate.comparison
    before = after if np.array_equal(start, model) else candidate.compared_with(start)
    if waves and observed.weights is None:  # or a few near traces would speak for all
        balanced = np.broadcast_to(dataset.spreading, observed.data.shape)
        before, after = (replace(each, weights=balanced) for each in (before, after))
    known_source = waves and job.source == "unit"
    ties = ties_of(candidate, None if witness is None else witness.first)
    others = medium.amplitude_names
    moved = dict(zip(medium.names, medium.layers(model != start), strict=True))
    return Examination(
        frequencies=candidate.selection.frequencies,
        before=_by_frequency(before),
        after=_by_frequency(after),
        at_bounds=shares_at_bounds(medium, model),
        waves=waves,
        elastic=isinstance(medium, Solid),
        guesses_delta=finds_anisotropy(job) and holds_delta(job) and job.model.delta is None,
        ground_roll=ground_roll_warning(dataset),
        guided=is_automatic(job.inversion),
        set_aside=bool(dataset.set_aside.any()),
        left_out=dataset.left_out(whole),
        noise_frequencies=_noise_frequencies(dataset, used),
        observed=observed,
        noise_levels=candidate.noise_levels,
        notes=candidate.breaks.notes(candidate.arrivals) if whole.is_muted else (),
        witness=witness,
        wells=well_findings(medium, ties),
        untested=list(untested(candidate, ties)),
        picks=_pick_fit(candidate) if candidate.has_picks else None,
        source_factor=_source_factor(before, dataset.traces.offsets) if known_source else math.nan,
        stages_kept=_stages_kept(dataset) if whole.is_muted else None,
        window=whole.settings.window if dataset.given.inversion.window is None else None,
        forgot_start=any(step.opening == "profile" for step in job.inversion.schedule or ()),
        others=others,
        others_moved=any(moved[name].any() for name in others),
        beyond=_beyond(dataset, model, aim, candidate.pool) if aim > used[-1] else None,
    )


def examine_problem(problem: Problem, model: Reals, pool: Pool) -> Examination:
    def comparisons(at: Reals) -> list[Comparison]:
        return [
            Comparison(
                data=each.data[None],
                weights=each.trace_weights[None],
                held_out=np.zeros(each.data.shape, bool),
                responses=predicted[None],
                misfit="robust",
                estimates_sources=each.estimate_sources,
            )
            for each, predicted in zip(problem.experiments, predict(problem, at, pool), strict=True)
        ]

    frequencies = [each.frequency for each in problem.experiments]
    before, after = comparisons(problem.start.ravel()), comparisons(model)
    region, free = region_of(problem), np.ravel(np.asarray(problem.mask))
    bounds = (region.lower, region.upper) if has_bounds(problem) else ()
    share = _share_pushed(bounds, model, problem.start.ravel(), free)
    return Examination(frequencies, before, after, {"the bounds": share})


def shares_at_bounds(medium: Medium, model: Reals) -> dict[str, float]:
    """Of the primary parameters: it is usual for others, such as the loss, to end at one."""
    free, shares = medium.job.model.free, {}
    layers = medium.primary.parameters, medium.layers(model), medium.layers(medium.start)
    for each, layer, start in zip(*layers, strict=False):
        whose = f" of {SPEED_NAMES[each.name]}" if isinstance(medium, Solid) else ""
        shares[f"the bounds{whose}"] = _share_pushed(each.bounds or (), layer, start, free)
    if isinstance(medium, Solid):
        words = "the limit Vp = √2 Vs, where Poisson's ratio is zero and Vp gives way"
        shares[words] = _share(has_given_way(medium, model), free)
    return shares


def _noise_frequencies(dataset: Dataset, used: Sequence[float]) -> list[float]:
    """The survey's own that lie outside the band which the automatic method chose."""
    given, job = dataset.given.inversion, dataset.job
    if not is_automatic(given) or given.schedule or given.stages:
        return []
    return sorted(f for f in job.survey.frequencies.tolist() if not used[0] <= f <= used[-1])


def _stages_kept(dataset: Dataset) -> int | None:
    given, chosen = dataset.given.inversion, dataset.job.inversion
    if chosen.schedule is None or given.schedule or not (chosen.held_out and given.iterations):
        return None
    return sum(step.iterations > 0 and not step.opening for step in chosen.schedule)


def _by_frequency(comparison: Comparison) -> list[Comparison]:
    """With a robust misfit, whatever the run's own, so that no few traces decide the verdict."""
    misfit = "robust" if comparison.misfit == LEAST_SQUARES else comparison.misfit
    return [
        replace(
            comparison, data=data[None], weights=weights[None], responses=own[None], misfit=misfit
        )
        for data, weights, own in zip(
            comparison.data, comparison.weights, comparison.responses, strict=True
        )
    ]


def _share_pushed(bounds: Sequence[Any], model: Reals, start: Reals, free: Flags) -> float:
    """Of the free nodes, those that have ended at a bound, and did not start at it."""
    pushed = np.zeros(model.shape, bool)
    for bound in bounds:
        ended_there = np.isclose(model, bound, rtol=_AT_BOUND, atol=0)
        pushed |= ended_there & ~np.isclose(start, bound, rtol=_NEAR_BOUND, atol=0)
    return _share(pushed, free)


def _share(nodes: Flags, free: Flags) -> float:
    return float(nodes[free].sum() / max(free.sum(), 1))


def _beyond(dataset: Dataset, model: Reals, aim: float, pool: Pool) -> tuple[float, float] | None:
    """Many profiles fit a narrow band of surface waves, so the rest of the band must test it."""
    if not isinstance(dataset.medium, Solid):
        return None
    observed = with_gains(
        dataset.around(model), replace(dataset.whole, frequencies=(aim,)), model, pool
    )
    return aim, 1 - compare(observed, model, pool).fitted_misfit


def _pick_fit(candidate: Candidate) -> PickFit:
    dataset, breaks = candidate.dataset, candidate.breaks
    share = np.isfinite(dataset.inspection.picks)[dataset.live].sum() / max(dataset.live.sum(), 1)
    return PickFit(
        breaks.misfit(dataset.medium.start), breaks.misfit(candidate.model), float(share)
    )


def _source_factor(before: Comparison, offsets: Reals) -> float:
    sizes = np.log(abs(before.ratios))
    used = np.isfinite(sizes).any(axis=0)
    if not used.any():
        return math.nan
    return math.exp(median(sizes[:, offsets <= np.quantile(offsets[used], _NEAREST_SHARE)]).item())
