"""What `check` foresees: from a sample of shots, and for clusters that do not exist."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.api import preparation
from distwri.planning.capacity import MEMORY_SHARE, described_cluster
from tests.support import command, small_job, with_settings, write_small_job
from tests.towed_line import write_towed_job


@pytest.fixture(autouse=True)
def _without_a_trial_solve(monkeypatch):
    monkeypatch.setattr("distwri.api.check._TRIAL_SECONDS", 0.0)


class Counted:
    """Gathers that note which shots are read."""

    def __init__(self, traces):
        self.traces, self.shape, self.read = traces, traces.shape, set()

    def __getitem__(self, shot):
        self.read.add(shot)
        return self.traces[shot]


def cube_job(nodes, sources=30, receivers=30):
    random, side = np.random.default_rng(0), 20.0 * (nodes - 1)
    places = (random.uniform(0, side, (count, 3)) * [0.02, 1, 1] for count in (sources, receivers))
    survey = distwri.Survey([8.0], *places, np.ones((1, sources, receivers), complex))
    model = distwri.Model(np.full((nodes,) * 3, 2000.0), 20)
    return distwri.Job(model, survey, inversion=distwri.Inversion(method="penalty", penalty=0.1))


@pytest.mark.parametrize(
    ("words", "workers", "memory"), [("64x32GB", 64, 32e9), (" 2 × 1.5 gib", 2, 1.5 * 2**30)]
)
def test_a_cluster_is_read_from_its_words(words, workers, memory):
    found = described_cluster(words, 1)
    assert (found.workers, found.memory) == (workers, pytest.approx(MEMORY_SHARE * memory))


@pytest.mark.parametrize("words", ["64", "0x8GB", "4x0GB", "4x8", "many x 8GB"])
def test_other_words_are_refused(words):
    with pytest.raises(distwri.InputError, match="like 64x32GB"):
        distwri.check(small_job(), cluster=words)


def test_the_command_plans_for_a_cluster_or_for_workers_but_not_both(tmp_path):
    job = write_small_job(tmp_path)
    printed = command("check", job, "--cluster", "64x32GB").stdout
    assert "22.4 GB open to each of 64 workers" in printed
    assert re.search(r"^time +about \d+ s$", printed, re.MULTILINE)
    assert "worth having" in printed
    assert command("check", job, "--cluster", "64x32GB", "--workers", 2).returncode == 2


def test_the_time_grows_with_the_steps_and_falls_with_the_workers():
    job = cube_job(40)
    few, one, twice, shared = (
        distwri.check(with_settings(job, iterations=steps), cluster=cluster).seconds
        for steps, cluster in ((1, "1x16GB"), (50, "1x16GB"), (100, "1x16GB"), (50, "4x16GB"))
    )
    assert twice - few == pytest.approx(2 * (one - few), rel=0.1)  # the verdict costs the same
    assert few < one / 3
    assert one / 4 < shared < one / 1.5


def test_each_piece_of_advice_in_a_refusal_gives_a_plan():
    job = cube_job(56, sources=400, receivers=400)
    with pytest.raises(distwri.InputError) as refusal:
        distwri.check(replace(job, solver=distwri.Solver(engine="low-rank")), cluster="1x2.5GB")
    memory, workers, factor = re.search(
        r"workers with ([\d.]+) GB each; or (\d+) workers .* with ([\d.]+) times",
        str(refusal.value),
    ).groups()
    nodes = int(55 / float(factor)) + 1
    coarser = distwri.Model(np.full((nodes,) * 3, 2000.0), 20.0 * 55 / (nodes - 1))
    for each, cluster in (
        (job, f"1x{memory}GB"),
        (job, f"{workers}x2.5GB"),
        (replace(job, model=coarser), "1x2.5GB"),
    ):
        assert distwri.check(each, cluster=cluster).engine in ("low-rank", "frontal")


def test_the_penalty_does_not_grow_with_the_square_of_the_receivers():
    few, many = (distwri.check(cube_job(24, 4, count)) for count in (5_000, 50_000))
    assert many.worker_bytes < 1.5 * few.worker_bytes
    assert many.seconds < 2 * few.seconds


def test_a_large_survey_is_planned_from_some_of_its_shots(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(preparation, "_FEW_TRACES", 1000)
    monkeypatch.setattr(preparation, "_SAMPLED_TRACES", 480)
    job = distwri.load_job(write_towed_job(tmp_path, iterations=5))
    survey, traces = job.survey.at_frequencies([]), Counted(job.survey.records.traces)
    survey = replace(survey, records=replace(survey.records, traces=traces))
    with caplog.at_level(logging.INFO):
        plan = distwri.check(replace(job, survey=survey, inversion=distwri.Inversion()))
    assert "looking at 40 of the 200 shots" in caplog.text
    assert len(traces.read) <= 41 and max(traces.read) > 150
    assert "apertures" in str(plan) and re.search(r"sources +200;", str(plan))
