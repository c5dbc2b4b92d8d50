"""A job's first breaks on the workers, to fit a model to them or to judge one by them."""

import math
from functools import cached_property

from distwri.arrays import Reals, digest
from distwri.cluster.pool import PlacedBlocks, Pool
from distwri.inversion.dataset import Dataset
from distwri.job.model import velocity_of
from distwri.records.faults import Fault
from distwri.records.held_out import held_out_traces
from distwri.traveltime.blocks import blocks_of
from distwri.traveltime.picks import Picks
from distwri.traveltime.tomography import Fit, Tomography

_FEWEST_PICKS = 20
_FEWEST_SHARE = 0.1  # of the live traces; fewer picks are more likely noise than arrivals


class FirstBreaks:
    def __init__(self, dataset: Dataset, held_out: float, pool: Pool) -> None:
        self._dataset, self._held_out, self._pool = dataset, held_out, pool
        self._placed: PlacedBlocks | None = None
        self._misfits: dict[str, float] = {}  # by the model's digest

    @cached_property
    def tomography(self) -> Tomography | None:
        """None if there are too few picks, or the model is 1-D."""
        job, inspection = self._dataset.job, self._dataset.inspection
        survey, model = job.survey, job.model
        picks = Picks(
            survey.sources,
            survey.receivers,
            inspection.picks,
            inspection.uncertainties,
            inspection.period,
            held_out_traces(*survey.shape[1:], self._held_out),
        )
        needed = max(_FEWEST_PICKS, _FEWEST_SHARE * (inspection.faults == Fault.NONE).sum())
        if (picks.fitted & (picks.offsets > 0)).sum() < needed or model.values.ndim == 1:
            return None
        self._placed = self._pool.place(blocks_of(picks, model.grid, self._pool.capacity().workers))
        return Tomography(picks, model, self._placed.total)

    def fit(self, model: Reals) -> Fit | None:
        """For a flat model of squared slowness."""
        if self.tomography is None:
            return None
        fit = self.tomography.fit(velocity_of(model).reshape(self._dataset.job.model.grid.shape))
        self._misfits[digest(model)] = fit.misfit / self._dataset.inspection.period
        return fit

    def misfit(self, model: Reals) -> float:
        """The typical residual of the picks, in dominant periods; NaN without picks."""
        if (key := digest(model)) not in self._misfits:
            self.fit(model)
        return self._misfits.get(key, math.nan)

    def close(self) -> None:
        if self._placed is not None:
            self._placed.close()
