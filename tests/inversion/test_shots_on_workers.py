"""Workers fetch their own shots or are sent them once, and find what one process does."""

import os
import pickle
import signal
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pytest
import zarr

import distwri
from distwri.cluster.dask_pool import open_pool
from distwri.errors import InputError
from distwri.formats.gathers import reference_to, spooled
from distwri.inversion import shots_on_workers
from distwri.inversion.dataset import Dataset
from distwri.inversion.shot_cache import ShotCache
from distwri.inversion.shots_on_workers import ShotsOnWorkers, shots_on
from distwri.job.records import ChosenShots
from distwri.records import patches
from distwri.records.band import signal_to_noise
from distwri.records.shots import ShotsHere
from tests.recorded import trial_job
from tests.support import wait_until

pytestmark = pytest.mark.slow

TRACES = np.random.default_rng(0).standard_normal((11, 4, 20)).astype(np.float32)
FACTORS = np.arange(44.0).reshape(11, 4)


def survey_of(traces=TRACES):
    shots, receivers, _ = traces.shape
    places = [np.column_stack([np.zeros(n), 10.0 * np.arange(n)]) for n in (shots, receivers)]
    return distwri.Survey([], *places, records=distwri.Records(traces, 0.004))


def records_in(path):
    distwri.save_survey(survey_of(), path)
    return distwri.load_survey(path).records


def assert_right(shots, records, chosen=range(11)):
    def scaled(samples, factors):
        return samples * factors[:, None]

    found, expected = (list(s.each(scaled, chosen, FACTORS)) for s in (shots, ShotsHere(records)))
    np.testing.assert_array_equal(found, expected)


@dataclass
class Elsewhere:
    """Samples that another process does not find, or finds to be others."""

    home: int
    missing: bool
    shape = TRACES.shape

    def __getitem__(self, shot):
        if os.getpid() != self.home and self.missing:
            raise FileNotFoundError
        return TRACES[shot] + (os.getpid() != self.home)


@pytest.mark.parametrize("name", ["a.sgy", "a.zarr"])
def test_workers_read_their_own_shots_from_a_shared_disk(shared_pool, tmp_path, name):
    records = records_in(tmp_path / name)
    with closing(ShotsOnWorkers(records, shared_pool(3))) as shots:
        assert_right(shots, records, [4])
        assert_right(shots, records)
    assert shots.shots_sent == 0


@pytest.mark.parametrize("kept_share", [0.05, 0.0], ids=["in memory", "spilled"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: TRACES,
        lambda: ChosenShots(TRACES, np.arange(11)),
        lambda: spooled(TRACES, TRACES.shape, np.float32),
        lambda: Elsewhere(os.getpid(), missing=True),
        lambda: Elsewhere(os.getpid(), missing=False),
    ],
    ids=["array", "view", "temporary file", "no shared disk", "another file of that name"],
)
def test_shots_that_workers_cannot_read_are_sent_once(shared_pool, monkeypatch, make, kept_share):
    monkeypatch.setattr(shots_on_workers, "_KEPT_SHARE", kept_share)
    monkeypatch.setattr(shots_on_workers, "_ROUND_BYTES", 2 * TRACES[0].nbytes)
    records = distwri.Records(make(), 0.004)
    with closing(ShotsOnWorkers(records, shared_pool(3))) as shots:
        for chosen in ([2, 7], range(11), range(11)):
            assert_right(shots, records, chosen)
    assert shots.shots_sent == 11


def test_a_file_that_has_changed_is_refused(shared_pool, tmp_path):
    records = records_in(tmp_path / "a.sgy")
    with closing(ShotsOnWorkers(records, shared_pool(3))) as shots:
        assert_right(shots, records, [0])
        os.utime(tmp_path / "a.sgy", (0, 0))
        with pytest.raises(InputError, match="has changed"):
            list(shots.each(np.sum, [1]))


@pytest.mark.parametrize("in_file", [True, False])
def test_a_lost_worker_s_shots_are_taken_up(tmp_path, in_file):
    records = records_in(tmp_path / "a.sgy") if in_file else survey_of().records
    fatal = tmp_path / "fatal"

    def summed(samples, shot):
        if shot == 3 and fatal.exists():
            fatal.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return samples.sum()

    with closing(open_pool(2)) as pool, closing(ShotsOnWorkers(records, pool)) as shots:
        before = list(shots.each(summed, range(11), np.arange(11)))
        fatal.touch()
        assert list(shots.each(summed, range(11), np.arange(11))) == before
        assert not fatal.exists()
        assert_right(shots, records)
    assert (shots.shots_sent == 0) == in_file


def test_the_workers_let_go_of_the_shots(shared_pool):
    pool, records = shared_pool(3), survey_of().records

    def holders():
        def holds(name):
            from distwri.inversion import shot_cache

            return name in shot_cache._caches

        return sum(pool.client.run(holds, shots._name).values())

    with closing(ShotsOnWorkers(records, pool)) as shots:
        assert_right(shots, records)
        assert holders() == 3
    wait_until(lambda: holders() == 0)


def test_a_reference_holds_only_its_own_shots(tmp_path):
    for shot in range(3):
        one = survey_of(TRACES[shot : shot + 1, :, : 20 - shot])
        distwri.save_survey(replace(one, sources=np.array([[0.0, shot]])), tmp_path / f"{shot}.sgy")
    whole = distwri.load_survey(tmp_path / "*.sgy").records.traces
    part = pickle.loads(reference_to(whole, [2]))
    assert part.shape == (1, 4, 20)
    assert len(part.files) < len(whole.files)
    np.testing.assert_array_equal(part[0], whole[2])
    assert reference_to(zarr.array(np.random.default_rng(0).random((9, 50, 90))), [0]) is None


def test_a_cache_spills_only_what_it_is_asked_to():
    cache = ShotCache(room=TRACES[0].nbytes)
    for shot, spill in enumerate([False, False, True, True]):
        cache.keep(shot, TRACES[shot], spill)
    assert cache.get(1) is None
    np.testing.assert_array_equal([cache.get(shot) for shot in (3, 0, 2)], TRACES[[3, 0, 2]])


def test_records_are_picked_and_transformed_as_in_one_process(shared_pool, monkeypatch):
    for name, value in {"PATCH_TRACES": 1, "PATCH_SHOTS": 3, "SEEN_SHOTS": 3}.items():
        monkeypatch.setattr(patches, name, value)
    job = trial_job()
    here = Dataset(job)
    with shots_on(shared_pool(3), job) as shots:
        found = [
            (
                each.inspection.picks,
                each.inspection.faults,
                each.observed(here.selection_of(distwri.Step(frequencies=(3.0, 4.0)))).data,
                signal_to_noise(job.survey, each.inspection, each.shots).ratios,
            )
            for each in (here, Dataset(job, shots))
        ]
    for own, expected in zip(*found, strict=True):
        np.testing.assert_array_equal(own, expected)
