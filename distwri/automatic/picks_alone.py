"""The automatic method for a survey of picks alone: one stage, the first-arrival tomography."""

import logging
from dataclasses import replace
from typing import Any

from distwri.automatic.first_arrivals import FirstArrivalStage
from distwri.automatic.outline import HELD_OUT
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.inversion.dataset import Dataset
from distwri.inversion.first_breaks import FEWEST_PICKS, FirstBreaks
from distwri.inversion.history import last_row
from distwri.inversion.snapshot import Snapshot
from distwri.job.job import Job
from distwri.job.model import squared_slowness
from distwri.job.settings import is_automatic
from distwri.methods.evaluator import Work
from distwri.methods.stage import Ending
from distwri.optimize.state import State
from distwri.store.checkpoint import Checkpoint

log = logging.getLogger(__name__)


def first_breaks_of(dataset: Dataset, pool: Pool) -> FirstBreaks:
    """The job's picks, with its share of them held out. It refuses a job that they do not suit."""
    job, settings = dataset.job, dataset.job.inversion
    if not is_automatic(settings) or settings.schedule or settings.first_arrivals is False:
        raise InputError(
            "a survey of picks alone gives only the first-arrival model; leave out `method`, "
            "`schedule` and `first_arrivals`, or name records as `file` under [survey]"
        )
    if job.physics.equation != "helmholtz" or job.model.values.ndim == 1:
        raise InputError("a survey of picks alone needs a 2-D or 3-D model of velocity")
    held_out = HELD_OUT if settings.held_out is None else settings.held_out
    breaks = FirstBreaks(dataset, held_out, pool)
    if not breaks.are_enough:
        raise InputError(
            f"the tomography needs {FEWEST_PICKS} picks away from the sources, besides those that "
            f"are held out; the survey has {breaks.picks.fitted.sum()}"
        )
    return breaks


class PicksAlonePolicy:
    def __init__(self, job: Job, breaks: FirstBreaks) -> None:
        self._job, self._breaks = job, breaks
        self._stage = FirstArrivalStage(job, breaks, Work())

    def begin(self) -> State[Any]:
        log.info("stage 0: first-arrival tomography, on picks alone")
        return self._stage.begin(squared_slowness(self._job.model.values).ravel())

    def resume(self, checkpoint: Checkpoint) -> State[Any]:
        self._stage = FirstArrivalStage(self._job, self._breaks, last_row(checkpoint.history).work)
        return self._stage.resume(checkpoint)

    def step(self, state: State[Any]) -> tuple[State[Any], Ending | None]:
        return self._stage.step(state)

    def next_stage(self, state: State[Any], ending: Ending) -> None:
        return None

    def result(self, state: State[Any]) -> State[Any]:
        return state

    def snapshot(self, state: State[Any]) -> Snapshot:
        snapshot = self._stage.snapshot(state, 0)
        row = replace(snapshot.row, held_out_misfit=None)
        return replace(snapshot, row=row, stage_name="first-arrival tomography")

    def close(self) -> None:
        self._breaks.close()
