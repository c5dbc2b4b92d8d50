"""The automatic method on time records from another simulator."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.automatic.choices import with_choices
from distwri.automatic.outline import outlined, reads_records
from distwri.inversion.dataset import Dataset
from tests.inversion.test_invert import stop_at
from tests.recorded import reasons_of, trial_job
from tests.support import assert_same_run
from tests.trial import marine_trial


def frequencies_of(job):
    return sorted({f for step in outlined(Dataset(job)).passes.steps for f in step.frequencies})


def short_job():
    return trial_job(iterations=2, stages=[[2.5, 3.2], [3.2, 4.0], [5.0]])


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    return distwri.invert(short_job(), tmp_path_factory.mktemp("short"))


@pytest.mark.slow
def test_it_recovers_the_trial_with_no_settings_and_finds_its_bad_channels(tmp_path):
    trial, run = marine_trial(), distwri.invert(trial_job(), tmp_path)
    assert trial.error(run.velocity) < 0.2
    assert run.verdict["grade"] == "good"
    for finding in ("10 traces were left out, which are dead", "which are too noisy"):
        assert finding in reasons_of(run)
    assert f"reversed channels: {trial.reversed_channel}." in reasons_of(run)
    live = np.delete(np.arange(len(trial.receivers)), [trial.dead_channel, trial.noisy_channel])
    ratios = (run.gains[0] / np.where(trial.channel_gains, trial.channel_gains, 1))[live]
    np.testing.assert_allclose(ratios, np.median(ratios), rtol=0.1)
    water = ~run.job.model.free
    np.testing.assert_array_equal(run.velocity[water], trial.start[water])


@pytest.mark.slow
def test_traces_that_end_before_their_arrival_are_counted(tmp_path):
    trial = marine_trial()
    job = trial_job(trial.spoiled[..., :110], stages=[[2.5, 3.5]], log_variation=[0.6, 1.8])
    run = distwri.invert(job, tmp_path)
    assert trial.error(run.velocity) < 0.6
    assert "traces were left out, which are cut off" in reasons_of(run)


@pytest.mark.slow
def test_its_choices_give_the_same_model_on_workers(short_run, tmp_path, shared_pool):
    explicit = with_choices(short_job(), short_run.choices)
    assert explicit.inversion.first_arrivals
    again = distwri.invert(explicit, tmp_path, scheduler=shared_pool(3).client)
    np.testing.assert_allclose(again.velocity, short_run.velocity, rtol=1e-5)


@pytest.mark.slow
def test_it_resumes_from_the_stores_own_copy_of_the_records(short_run, tmp_path):
    job = short_job()
    for iteration in (1, 9, short_run.rows - 1):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(job, tmp_path, on_iteration=stop_at(iteration))
        job = distwri.open_run(tmp_path).job
    run = distwri.invert(job, tmp_path)
    assert_same_run(run, short_run)
    assert (run.choices, run.verdict) == (short_run.choices, short_run.verdict)


def test_more_noise_raises_the_lowest_frequency_and_a_coarser_grid_lowers_the_highest():
    trial, job = marine_trial(), trial_job()
    noisier = trial_job(
        trial.clean
        + 4
        * (
            trial.spoiled / trial.shot_gains[:, None, None]
            - trial.clean * trial.channel_gains[:, None]
        )
    )
    coarser = replace(
        job.model,
        values=trial.start[::2, ::2].repeat([1] * 39 + [2], axis=1),
        spacing=2 * trial.spacing,
    )
    usual = frequencies_of(job)
    assert frequencies_of(noisier)[0] > 1.1 * usual[0]
    assert frequencies_of(replace(job, model=coarser))[-1] == pytest.approx(usual[-1] / 2, rel=0.01)


def test_given_frequencies_are_kept_but_for_those_of_noise(caplog):
    job = trial_job()
    job = replace(job, survey=job.survey.at_frequencies([0.5, 3.0, 4.5]))
    assert frequencies_of(job) == [3.0, 4.5]
    assert "left out 0.5 Hz" in caplog.text
    assert "3, 4.5 Hz" in str(distwri.check(job))


def test_spectra_that_a_program_has_changed_are_not_replaced_by_the_records():
    job = trial_job()
    survey = job.survey.at_frequencies([3.0])
    assert reads_records(replace(job, survey=survey))
    assert not reads_records(replace(job, survey=replace(survey, data=2 * survey.data)))


@pytest.mark.slow
def test_it_works_in_three_dimensions(tmp_path):
    receivers = np.array(
        [(z, y, x) for z in (30, 370) for y in (40, 250, 460) for x in (40, 250, 460)]
    )
    sources = receivers[::3] + 10
    distances = np.linalg.norm(receivers - sources[:, None], axis=-1)[..., None]
    time = (0.01 * np.arange(120) - distances / 3000).clip(0, 0.3)  # exact in a uniform medium
    traces = np.sin(2 * np.pi * time / 0.15) * np.sin(np.pi * time / 0.3) ** 2 / distances
    survey = distwri.Survey([], sources, receivers, records=distwri.Records(traces, 0.01))
    start = distwri.Model(np.full((9, 11, 11), 2500), 50, bounds=(2000, 4000))
    settings = distwri.Inversion(iterations=4, stages=[[5.0]], log_variation=[0.6] * 3)
    thin_layers = distwri.Physics(absorbing_cells=3)  # the usual ones are most of so small a grid
    run = distwri.invert(distwri.Job(start, survey, thin_layers, settings), tmp_path)
    assert run.history["pde_solves"][1] == 0  # a step of the tomography
    assert np.sqrt(np.mean((run.velocity - 3000) ** 2)) < 250
