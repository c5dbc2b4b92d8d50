"""Hold a stage's data against what a model predicts, with the wave equation solved exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distwri.arrays import Array, Flags, Reals, safe_ratio
from distwri.cluster.pool import Pool
from distwri.inversion.dataset import Dataset
from distwri.inversion.observed import Observed, Selection
from distwri.inversion.simulate import predict
from distwri.job.settings import LEAST_SQUARES, estimates_gains
from distwri.objectives.gains import channel_gains, offset_gains, shot_gains, trace_gains
from distwri.objectives.misfits.misfit import misfit_for
from distwri.objectives.route import Load
from distwri.objectives.strengths import source_strengths

_MOST_GROUPS = 24  # of shots; nearer ones would share their errors


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays are (F, K, L), with NaN for the traces that are left out."""

    data: Array
    weights: Reals
    held_out: Flags  # (K, L)
    responses: Array  # of the sources as they are given
    misfit: str = LEAST_SQUARES
    estimates_sources: bool = False

    @cached_property
    def strengths(self) -> Array:
        """(F, K) factors on the sources, from the fitted traces alone."""
        if not self.estimates_sources:
            return np.ones(self.data.shape[:2])
        return np.array(
            [
                source_strengths(np.nan_to_num(own.T), load.data, load.weights, load.misfit)
                for own, load in zip(self.responses, self._loads(~self.held_out), strict=True)
            ]
        )

    @property
    def predicted(self) -> Array:
        return self.responses * self.strengths[..., None]

    @property
    def ratios(self) -> Array:
        """Recorded over predicted values."""
        with np.errstate(all="ignore"):
            ratios = self.data / self.predicted
        return np.where(np.isfinite(ratios) & (ratios != 0), ratios, np.nan)

    @property
    def fitted_misfit(self) -> float:
        return self._relative_misfit(~self.held_out)

    @property
    def held_out_misfit(self) -> float:
        return self._relative_misfit(self.held_out)

    @property
    def shot_misfits(self) -> Reals:
        """(K,), of the fitted traces."""
        return self._misfits(~self.held_out)[0]

    @property
    def by_shots(self) -> tuple[float, ...]:
        """The held-out misfit, or else the fitted one, in parts for groups of nearby shots."""
        values, nothing = self._misfits(self.held_out if self.held_out.any() else ~self.held_out)
        if not (counted := nothing > 0).any():
            return ()
        groups = np.array_split(values[counted] / nothing.sum(), min(_MOST_GROUPS, counted.sum()))
        return tuple(float(group.sum()) for group in groups)

    def _relative_misfit(self, traces: Flags) -> float:
        """As a share of what predicting nothing would give; NaN if there are no such traces."""
        values, nothing = self._misfits(traces)
        return float(values.sum() / nothing.sum()) if nothing.any() else np.nan

    def _misfits(self, traces: Flags) -> tuple[Reals, Reals]:
        """Each shot's, and what predicting nothing would give it."""
        values, nothing = np.zeros((2, len(traces)))
        for predicted, load in zip(self.predicted, self._loads(traces), strict=True):
            values += load.misfits(np.nan_to_num(predicted.T))[0]
            nothing += load.misfits(np.zeros_like(load.data))[0]
        return values, nothing

    def _loads(self, traces: Flags) -> list[Load]:
        weights = np.where(np.isnan(self.data), 0.0, self.weights)
        return [
            Load(
                np.empty(0),
                np.nan_to_num(data.T),
                np.where(traces, own, 0.0).T,
                misfit=misfit_for(self.misfit, data, np.where(self.held_out, 0.0, own)),
            )
            for data, own in zip(self.data, weights, strict=True)
        ]


def balanced_strengths(data: Array, responses: Array) -> Array:
    """Estimate (F, K) source strengths. Every trace that is not NaN counts alike."""
    sizes = np.sqrt(np.nansum(abs(data) ** 2, axis=0))
    weights = np.broadcast_to(safe_ratio(np.ones(sizes.shape), sizes), data.shape)
    return Comparison(
        data, weights, np.zeros(sizes.shape, bool), responses, "robust", True
    ).strengths


def comparison_of(observed: Observed, predictions: Sequence[Array]) -> Comparison:
    """`predictions` are those of the sets of `observed.problem()`."""
    return Comparison(
        observed.data,
        np.ones(observed.data.shape) if observed.weights is None else observed.weights,
        observed.held_out,
        np.where(np.isnan(observed.data), np.nan, predictions),
        observed.selection.misfit,
        observed.selection.estimates_sources,
    )


def compare(observed: Observed, model: Reals, pool: Pool) -> Comparison:
    """Solve for a flat model, in the optimiser's unit."""
    return comparison_of(observed, predict(observed.problem(), model, pool))


def with_gains(dataset: Dataset, selection: Selection, model: Reals, pool: Pool) -> Observed:
    """The selected data, less the gains and polarities that this model shows it to have."""
    raw = dataset.observed(selection)
    if not estimates_gains(selection.settings):
        return raw
    ratios = replace(compare(raw, model, pool), estimates_sources=False).ratios
    traces, kind = dataset.traces, selection.settings.gains
    trend = offset_gains(ratios, traces.offsets) if kind == "offset" else 1.0
    gains = channel_gains(ratios / trend, traces.channels, traces.neighbours)
    if kind == "trace":
        gains = np.sign(gains) * trace_gains(ratios)
    if selection.scales_shots:
        gains = gains * shot_gains(ratios / gains)
    return replace(dataset.observed(selection, gains * trend), gains=gains)
