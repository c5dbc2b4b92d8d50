"""A job whose survey holds only picks, made ready to run."""

from collections.abc import Sequence
from dataclasses import dataclass

from distwri.appraisal.picks_alone import verdict_on_picks
from distwri.appraisal.verdict import Verdict
from distwri.arrays import Reals
from distwri.automatic.picks_alone import PicksAlonePolicy, first_breaks_of
from distwri.cluster.pool import Pool
from distwri.cluster.serial import SerialPool
from distwri.errors import InputError
from distwri.inversion.coordinator import Policy
from distwri.inversion.dataset import Dataset
from distwri.job.job import Job
from distwri.job.settings import other_unknowns
from distwri.planning.capacity import PROCESS_BYTES, Capacity
from distwri.traveltime.blocks import Block, blocks_of
from distwri.traveltime.picks import Picks


@dataclass(frozen=True, eq=False)
class PreparedPicks:
    dataset: Dataset
    picks: Picks

    def blocks(self, capacity: Capacity) -> list[Block]:
        return blocks_of(self.picks, self.dataset.job.model.grid, capacity.workers)

    def worker_bytes(self, capacity: Capacity) -> float:
        return PROCESS_BYTES + max(block.most_bytes for block in self.blocks(capacity))

    def pool_within(self, pool: Pool) -> Pool:
        return pool

    def calibrated(self, pool: Pool) -> "PreparedPicks":
        return self

    def policy(self, pool: Pool, earlier_iterations: Sequence[int] = ()) -> Policy:
        return PicksAlonePolicy(self.dataset.job, first_breaks_of(self.dataset, pool))

    def verdict(self, policy: Policy, model: Reals, pool: Pool) -> tuple[Verdict, None]:
        return verdict_on_picks(self.dataset, model, pool), None


def prepare_picks(job: Job) -> PreparedPicks:
    if other_unknowns(job.inversion):
        raise InputError("picks alone show only the velocity; other `unknowns` need waveforms")
    dataset = Dataset(job)
    return PreparedPicks(dataset, first_breaks_of(dataset, SerialPool(1)).picks)
