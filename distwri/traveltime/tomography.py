"""First-arrival tomography: Gauss-Newton steps from coarse to fine, judged by held-out picks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.job.model import Model
from distwri.physics.anisotropy import Anisotropy
from distwri.progress import Progress
from distwri.traveltime.blocks import Total
from distwri.traveltime.gauss_newton import gauss_newton_step
from distwri.traveltime.picks import Picks
from distwri.traveltime.prediction import Prediction, Predictor
from distwri.traveltime.residuals import cauchy_objective
from distwri.traveltime.scales import LEVELS, scales_of
from distwri.traveltime.start import first_model, is_good
from distwri.traveltime.well_term import RESOLUTION, mistie

MOST_STEPS = LEVELS + 4
FIRST_FINE_STEP = LEVELS - 2  # from here on, a step that gains little ends the tomography
LEAST_GAIN = 0.01  # of the held-out misfit, for which a step at fine smoothing is worth taking
FEWEST_HELD_OUT = 20  # fewer cannot judge a step
CLOSE_TIE = 0.01  # of a well's velocity; a closer one is little gain
BLUR = 0.25  # wavelengths; a wave does not follow a fast layer that is thinner


@dataclass(frozen=True, eq=False)
class Arrivals:
    """How a model explains the picks. Times are in seconds.

    Attributes:
        times: (K, L) first arrivals without any delay, for every trace that has a position.
        delay: that of the wavelet, common to all picks.
        shot_delays: (K,) further delays, zero but for shots that clearly fired early or late.
        misfit: the typical residual of the fitted picks.
        held_out_misfit: that of the held-out picks; NaN if there are none.
        value: the mean Cauchy loss of the fitted picks.
        gradient: its flat derivative by the squared slowness in s²/km².
    """

    times: Reals
    delay: float
    shot_delays: Reals
    misfit: float
    held_out_misfit: float
    value: float
    gradient: Reals

    @property
    def delayed_times(self) -> Reals:
        """(K, L): what the picks should be."""
        return self.times + self.delay + self.shot_delays[:, None]


class Tomography:
    """`model` is the start, and `total` sums a call over `blocks_of(picks, model.grid, parts)`.

    The steps hold the start's anisotropy. So does a model that is judged, unless it brings its own.
    """

    def __init__(self, picks: Picks, model: Model, total: Total) -> None:
        if not picks.fitted_off_source.any():
            raise InputError("first-arrival tomography needs picks away from the sources")
        self._picks, self._model = picks, model
        self._total, self._passes = total, 0
        self._progress: Progress | None = None  # of the step that is under way
        self._predict = Predictor(picks, model, self._watched_total)
        self._scales = scales_of(picks, model)

    def fit(self, velocity: Reals, anisotropy: Anisotropy | None = None) -> Arrivals:
        """Judge any model, as it is or as a wave sees it, whichever explains the picks better."""
        return self._arrivals(self._closest(velocity, anisotropy))

    def misfit(
        self, velocity: Reals, anisotropy: Anisotropy | None = None, enough: float = 0.0
    ) -> float:
        """That of `fit`, for less work. The search for it ends at a misfit that is low `enough`."""
        return self._closest(velocity, anisotropy, False, enough).misfit

    def sharp_fit(self, velocity: Reals, anisotropy: Anisotropy | None = None) -> Arrivals:
        """For the model as it is, so that the value has no jumps."""
        return self._arrivals(self._predict(velocity, anisotropy=anisotropy))

    def _arrivals(self, now: Prediction) -> Arrivals:
        residuals = now.residuals
        value, slopes = cauchy_objective(self._picks, residuals)
        by_slowness = self._predict.from_marching(now.rays.adjoint(slopes), now.blur)
        gradient = by_slowness * now.velocity.ravel() / 2e6  # the slowness is √(m / 10⁶)
        delays = residuals.delay, residuals.shot_delays
        return Arrivals(now.times, *delays, now.misfit, now.held_out_misfit, value, gradient)

    def probes(self, velocity: Reals, count: int, anisotropy: Anisotropy | None = None) -> Reals:
        """(count, *shape) products Jᵀy, by ln(slowness), for random times y over their errors."""
        now, picks = self._closest(velocity, anisotropy), self._picks
        weights = picks.fitted / now.residuals.errors
        products = []
        for times in np.random.default_rng(0).standard_normal((count, *weights.shape)):
            if picks.delayed:  # a change that all the times share would not show
                times -= weights * np.vdot(weights, times) / np.vdot(weights, weights)
            products.append(
                self._predict.from_marching(now.rays.adjoint(weights * times), now.blur)
            )
        return np.reshape(products, (count, *velocity.shape)) / velocity

    def step(self, velocity: Reals, number: int) -> Reals | None:
        """The model after step `number` from `velocity`, or None when the tomography is over.

        It depends on nothing that earlier calls did. A coarse step may change nothing.
        """
        if number >= MOST_STEPS or not self._predict.free.any():
            return None
        self._progress = Progress(f"tomography, step {number + 1} of at most {MOST_STEPS}")
        try:
            return self._step(velocity, number)
        finally:
            self._progress, self._passes = None, 0

    def result(self) -> Reals:
        """The model after all the steps from the start."""
        velocity, number = self._model.values, 0
        while (after := self.step(velocity, number)) is not None:
            velocity, number = after, number + 1
        return velocity

    def _watched_total(self, call: Callable[[Any], Any]) -> Any:
        result = self._total(call)
        if self._progress is not None:
            self._passes += 1
            self._progress.say(f"pass {self._passes} along the rays")
        return result

    def _step(self, velocity: Reals, number: int) -> Reals | None:
        if number == 0:
            if is_good(self._predict, self._closest(velocity), self._scales):
                return None
            velocity = velocity * (self._first_model / self._model.values).reshape(velocity.shape)
        now = self._predict(velocity)
        length = self._scales.smoothing(number)
        given = self._model.reference
        reference = self._first_model if given is None else np.asarray(given)
        after = gauss_newton_step(self._predict, now, reference, self._scales, length)
        gain = self._gain(now, after)
        if self._model.wells:
            gain = max(gain, self._gain_at_wells(now, after, length))
        if number >= FIRST_FINE_STEP and gain < LEAST_GAIN:
            return None
        return after.velocity if gain > 0 else now.velocity

    @cached_property
    def _first_model(self) -> Reals:
        return first_model(self._predict, self._scales)

    def _closest(
        self,
        velocity: Reals,
        anisotropy: Anisotropy | None = None,
        keep: bool = True,
        enough: float = 0.0,
    ) -> Prediction:
        sharp = self._predict(velocity, 0, keep, anisotropy)
        if sharp.misfit <= enough:
            return sharp
        blurred = self._predict(velocity, BLUR * self._scales.wavelength, keep, anisotropy)
        return min(sharp, blurred, key=lambda prediction: prediction.misfit)

    def _gain(self, before: Prediction, after: Prediction) -> float:
        """The share of the misfit that a step removes, on picks that it did not see if possible."""
        picks = self._picks
        if picks.unseen.sum() >= FEWEST_HELD_OUT:
            old, new = before.held_out_misfit, after.held_out_misfit
        else:
            scatter = float(np.median(picks.uncertainties[picks.fitted]))
            old, new = before.misfit, max(after.misfit, scatter)
        return 1 - new / old if old > 0 else 0.0

    def _gain_at_wells(self, before: Prediction, after: Prediction, length: float) -> float:
        old, new = (
            mistie(self._model, each.velocity, RESOLUTION * length) for each in (before, after)
        )
        return float(1 - np.hypot(new, CLOSE_TIE) / np.hypot(old, CLOSE_TIE))
