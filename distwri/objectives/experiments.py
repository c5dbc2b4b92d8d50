"""Experiments that share one equation, such as the shots of a survey at one frequency."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
from scipy import sparse

from distwri.arrays import Array, Columns, Reals, Sparse
from distwri.errors import InputError
from distwri.objectives.misfits.misfit import Misfit
from distwri.objectives.misfits.slopes import Slopes
from distwri.objectives.spread import Spread
from distwri.physics.equation import Equation


@dataclass(frozen=True, eq=False)
class Experiments:
    """K experiments with N unknowns each, recorded at L receivers.

    Attributes:
        equation: gives A(m).
        sources: (N, K) right-hand sides q, dense or sparse.
        receivers: (L, N) sampling matrix P, dense or sparse.
        data: (K, L) measurements; NaN means not recorded. Simulation needs none.
        weights: (K, L) factors on the data residuals; ones by default.
        frequency: in Hz; the label by which `stages` picks these experiments.
        estimate_sources: fit one unknown factor to each source, wherever the data is fitted.
    """

    equation: Equation
    sources: Columns
    receivers: Sparse
    data: Array = field(default_factory=lambda: np.empty(0))
    weights: Reals | None = None
    frequency: float | None = None
    estimate_sources: bool = False

    def __post_init__(self) -> None:
        sources, receivers = sparse.csc_array(self.sources), sparse.csr_array(self.receivers)
        spread = spread_of(self)
        shape = sources.shape[1], receivers.shape[0] if spread is None else spread.traces
        data = np.asarray(self.data)
        data = data if data.size else np.full(shape, np.nan)
        if receivers.shape[1:] != sources.shape[:1] or data.shape != shape:
            raise InputError(
                f"sources {sources.shape}, receivers {receivers.shape} and data {data.shape} "
                "must have the shapes (N, K), (L, N) and (K, L)"
            )
        if np.isinf(data).any():
            raise InputError("data holds infinite values; mark what was not recorded with NaN")
        if self.weights is not None:
            weights = np.asarray(self.weights, float)
            if weights.shape != shape or not (np.isfinite(weights) & (weights >= 0)).all():
                raise InputError(f"weights must have shape {shape}, and be finite and not negative")
        for name, value in (("sources", sources), ("receivers", receivers), ("data", data)):
            object.__setattr__(self, name, value)

    @property
    def trace_weights(self) -> Reals:
        """(K, L) weights, zero where nothing was recorded."""
        return np.where(np.isnan(self.data), 0.0, 1.0 if self.weights is None else self.weights)

    @property
    def weighted_receivers(self) -> Sparse:
        """The rows of P that recorded anything, each times its largest weight."""
        largest = self.trace_weights.max(axis=0)
        return sparse.diags_array(largest[largest > 0]) @ self.receivers[largest > 0]

    def part(self, sources: slice | Array) -> Self:
        """Some of the sources, with the receivers that recorded them."""
        recorded = ~np.isnan(self.data[sources])  # also held-out traces, which are predicted
        used = np.flatnonzero(recorded.any(axis=0)) if recorded.any() else np.arange(1)
        return self.at_stations(sources, used)

    def at_stations(self, sources: slice | Array, used: Array) -> Self:
        """Some of the sources, and the receivers of these rising numbers."""
        return replace(
            self,
            sources=self.sources[:, sources],
            receivers=self.receivers[used],
            data=self.data[sources][:, used],
            weights=None if self.weights is None else self.trace_weights[sources][:, used],
        )


@dataclass(frozen=True, eq=False)
class SurveyExperiments(Experiments):
    """With what a block may need beyond a user's own."""

    misfit: Misfit | None = None  # of the weighted residuals, in place of least squares
    spread: Spread | None = None  # from the receivers to each source's own traces
    unseen: Reals | None = None  # (K, L) weights of the held-out traces, which are not fitted

    @classmethod
    def of(cls, experiments: Experiments) -> Self:
        return cls(**{each.name: getattr(experiments, each.name) for each in fields(experiments)})

    def at_stations(self, sources: slice | Array, used: Array) -> Self:
        assert self.spread is None
        part = super().at_stations(sources, used)
        if self.unseen is not None:
            part = replace(part, unseen=self.unseen[sources][:, used])
        if isinstance(self.misfit, Slopes):  # the one misfit that knows where the receivers are
            return replace(part, misfit=self.misfit.at_receivers(used))
        return part


def spread_of(experiments: Experiments) -> Spread | None:
    return experiments.spread if isinstance(experiments, SurveyExperiments) else None


def misfit_of(experiments: Experiments) -> Misfit | None:
    return experiments.misfit if isinstance(experiments, SurveyExperiments) else None
