"""How far each part of a finished run's velocity can be trusted."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from distributed import Client
from numpy.typing import ArrayLike

from distwri.api.preparation import as_chosen
from distwri.appraisal.uncertainty.assessment import (
    Assessment,
    Beliefs,
    assess,
)
from distwri.appraisal.uncertainty.prior import SLOWNESS_PER_VELOCITY, Prior
from distwri.arrays import Reals, real_array
from distwri.catalogue import MEDIA
from distwri.cluster.dask_pool import open_pool
from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.job.job import Job, baseline_alone
from distwri.job.model import anisotropy_of
from distwri.job.survey import has_only_picks
from distwri.media.elastic_results import SPEED_NAMES
from distwri.media.medium import Medium
from distwri.store.additions import Addition, adding_to
from distwri.store.run import Run, open_run
from distwri.threads import using_threads

_USUAL_RANK, _HIGHEST_RANK = 3000, 12_000  # a few matrices of rank² numbers are held at once
_CROWDED = 0.7  # of the rank; if the data settles more, it would also settle what is left out


class Uncertainty:
    """A Gaussian about a run's result. Make one with `uncertainty`; printing it says what it is.

    Attributes:
        deviation: one standard deviation of velocity at each node, in m/s. Fixed nodes have zero.
        narrowing: how far the data has narrowed the prior: 1 for not at all. Fixed nodes have NaN.
        shear_deviation: that of Vs, or None if the run was not elastic.
        shear_narrowing: likewise.
        prior: the prior's standard deviation, as a share of the velocity.
        lengths: its correlation lengths in metres, along each axis.

    The velocity is Vp, or for SH waves, which have none, Vs.
    """

    def __init__(self, assessment: Assessment, velocity: Reals, grade: str | None) -> None:
        self._posterior, self._velocity = assessment.posterior, velocity
        self._beyond, self._wavelength = assessment.beyond, assessment.wavelength
        self._prior = prior = self._posterior.basis.priors[0]
        speeds = enumerate(assessment.speeds.items())
        bars = {name: self._bars(layer, own) for layer, (name, own) in speeds}
        self.deviation, self.narrowing = next(iter(bars.values()))
        self.shear_deviation: Reals | None = bars["shear"][0] if "shear" in bars else None
        self.shear_narrowing: Reals | None = bars["shear"][1] if "shear" in bars else None
        self.prior: float = prior.spread / SLOWNESS_PER_VELOCITY
        self.lengths: tuple[float, ...] = tuple(map(float, prior.lengths))
        self._sentences = self._described(assessment, bars, grade)

    def __str__(self) -> str:
        return "\n".join(self._sentences)

    def samples(self, count: int, seed: int = 0) -> Reals:
        """Return (count, *shape) velocities drawn from the Gaussian. They ignore the bounds."""
        if count < 1:
            raise InputError(f"the count of samples must be 1 or more, not {count}")
        random = np.random.default_rng(seed)
        changes = -self._posterior.samples(count, random) / SLOWNESS_PER_VELOCITY
        lengths = np.minimum(self.lengths, self._wavelength / 4)
        fine = replace(self._prior, spread=1.0, lengths=lengths.tolist())
        changes += np.sqrt(self._beyond[0]) * fine.fields(random.standard_normal(changes.shape))
        return self._velocity * np.exp(changes)

    def point_spread(self, place: ArrayLike) -> Reals:
        """Return what the inversion would show of 1 m/s more at the node nearest to (z, x)."""
        grid, point = self._prior.grid, real_array(place, "the place")
        if point.shape != (len(grid.shape),) or not grid.contains(point[None]):
            raise InputError(f"the place must be ({', '.join(grid.axes)}) inside the model")
        node = tuple(np.rint(grid.in_cells(point[None])[0]).astype(int))
        if not self._prior.free[node]:
            raise InputError("the model is fixed at that place, so the inversion shows nothing")
        spike = np.zeros(grid.shape)
        spike[node] = 1 / self._velocity[node]
        return self._velocity * self._posterior.recovered(spike)

    def _bars(self, layer: int, speeds: Reals) -> tuple[Reals, Reals]:
        """Its deviation and its narrowing."""
        prior = self._posterior.basis.priors[layer]
        spreads = np.sqrt(self._posterior.variance(layer))
        shares = np.sqrt((spreads / SLOWNESS_PER_VELOCITY) ** 2 + self._beyond[layer])
        deviations = np.where(prior.free, speeds * shares, 0)
        return deviations, np.where(prior.free, spreads / prior.spread, np.nan)

    def _described(
        self, assessment: Assessment, bars: dict[str, tuple[Reals, Reals]], grade: str | None
    ) -> list[str]:
        noise, basis, settled = assessment.noise, self._posterior.basis, self._posterior.settled
        levels, sentences = zip(noise.shares, assessment.frequencies, strict=True), []
        for (name, (deviations, _)), prior in zip(bars.items(), basis.priors, strict=False):
            whose = f" of {SPEED_NAMES[name]}" if "shear" in bars else ""
            sentences += _on_one_speed(whose, deviations, prior) if prior.free.any() else []
        sentences += [
            f"The noise, from the {'held-out' if noise.unseen else 'fitted'} traces' residuals, is "
            + ", ".join(f"{share:.1%} at {frequency:g} Hz" for share, frequency in levels)
            + f"; about {np.median(noise.repeats):.1f} neighbouring traces count as one.",
            f"The data settles {settled:,.0f} of the {basis.rank:,} patterns that were examined.",
            _on_what_is_left_out(assessment.medium),
        ]
        if settled > _CROWDED * basis.rank and not basis.chosen.all():
            sentences[-2] += " A higher rank would lower the deviations."
        if any(each.any() for each in self._beyond):
            text = "The deviations also allow for thin layers, and for the regulariser's bias."
            sentences.insert(-1, text)
        if grade in ("doubtful", "bad"):
            sentences.insert(0, f"The run's verdict is {grade}, so its error may be far larger.")
        return sentences


def _on_what_is_left_out(medium: Medium) -> str:
    model = medium.job.model
    is_isotropic = "delta" not in medium.names and anisotropy_of(model) is None
    return (
        "This leaves out skipped cycles and wrong physics, such as "
        f"{'anisotropy' if is_isotropic else 'an error in δ'}, which can make the model wrong by "
        f"far more.{' It takes no credit for the wells.' * bool(model.wells)}"
    )


def _on_one_speed(whose: str, deviations: Reals, prior: Prior) -> list[str]:
    low, middle, high = np.quantile(deviations[prior.free], [0.05, 0.5, 0.95])
    lengths = zip(prior.lengths, prior.grid.axes, strict=True)
    return [
        f"One standard deviation{whose} is {middle:.3g} m/s at the median free node, and from "
        f"{low:.3g} to {high:.3g} m/s at nine in ten.",
        f"Without the data it would be {prior.spread / SLOWNESS_PER_VELOCITY:.1%} of the velocity, "
        f"correlated over {' and '.join(f'{length:.3g} m in {axis}' for length, axis in lengths)}.",
    ]


def uncertainty(
    run: Run | PathLike,
    *,
    prior: float | None = None,
    lengths: float | Sequence[float] | None = None,
    rank: int = _USUAL_RANK,
    workers: int | None = None,
    threads: int = 1,
    scheduler: str | Client | None = None,
) -> Uncertainty:
    """Work out a finished run's uncertainty, add it to the store, and return it.

    Args:
        prior: the velocity's standard deviation without the data, as a share such as 0.1.
        lengths: the prior's correlation length in metres; one, or one for each axis. Both are
            otherwise measured from the change that the run made.
        rank: the number of patterns in the model for which the Hessian is formed.

    The other arguments are those of `invert`.
    """
    run = open_run(run.location if isinstance(run, Run) else run)
    given = _job_of(run)
    beliefs = _beliefs(given, prior, lengths)
    if not 1 <= rank <= _HIGHEST_RANK:
        raise InputError(f"the rank must be from 1 to {_HIGHEST_RANK:,}, not {rank}")
    with adding_to(run.location) as add, closing(open_pool(workers, threads, scheduler)) as pool:
        with using_threads(1):  # the coordinator's BLAS threads would spin beside local workers
            dataset = as_chosen(given, run.choices, pool)
            model = dataset.medium.model_of(run.values)
            assessment = assess(dataset, model, beliefs, rank, pool)
        found = Uncertainty(assessment, run.model, (run.verdict or {}).get("grade"))
        notes: dict[str, Any] = {"units": "m/s", "notes": str(found).splitlines()}
        arrays = [
            ("uncertainty", found.deviation, notes),
            ("narrowing", found.narrowing, {"units": ""}),
            ("shear_uncertainty", found.shear_deviation, notes),
            ("shear_narrowing", found.shear_narrowing, {"units": ""}),
        ]
        add(*(Addition(name, own, words) for name, own, words in arrays if own is not None))
    return found


def _job_of(run: Run) -> Job:
    if run.state != "done":
        raise InputError(f"{run.location} is {run.state}; only a finished run has an uncertainty")
    job = run.job
    has_speed = SPEED_NAMES.keys() & job.inversion.unknowns
    if MEDIA[job.physics.equation].quantity != "velocity" or not has_speed:
        raise InputError("an uncertainty is that of velocity, for which this run did not invert")
    if has_only_picks(job.survey):
        raise InputError("an uncertainty needs waveforms or spectra, and this run had only picks")
    return baseline_alone(job, "given error bars")


def _beliefs(job: Job, prior: float | None, lengths: float | Sequence[float] | None) -> Beliefs:
    if prior is not None and not 0 < prior <= 1:
        raise InputError(f"the prior is a share of the velocity, such as 0.1, and not {prior}")
    if lengths is None:
        return Beliefs(prior)
    axes, given = job.model.grid.axes, real_array(lengths, "lengths").ravel()
    if len(given) not in (1, len(axes)) or not (np.isfinite(given) & (given > 0)).all():
        raise InputError(f"give one positive length, or one for each of {', '.join(axes)}")
    return Beliefs(prior, np.broadcast_to(given, len(axes)).tolist())
