"""What a user leaves out has no say in any stage."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.automatic.choices import with_choices
from distwri.automatic.outline import outlined
from distwri.inversion.dataset import Dataset
from distwri.job.mutes import Mutes
from distwri.records.spectra import windowed_spectra
from tests.land_line import line_job
from tests.recorded import lens_case, lens_job, trial_job
from tests.support import assert_same_run, in_double, run_until
from tests.trial import marine_trial

TIMES = 0.012 * np.arange(220)


def with_weights(job, weights):
    return replace(job, survey=replace(job.survey, weights=weights))


def limited(job, shot, channel, nearest, farthest):
    """The job without one shot, one channel and two ranges of offsets; and those traces."""
    weights, offsets = np.ones(job.survey.shape[1:]), job.survey.offsets
    weights[shot] = weights[:, channel] = 0
    job = replace(with_weights(job, weights), min_offset=nearest, max_offset=farthest)
    return job, (weights == 0) | (offsets < nearest) | (offsets > farthest)


@pytest.mark.parametrize("method", ["reduced", pytest.param("auto", marks=pytest.mark.slow)])
def test_spectra_that_are_left_out_change_nothing(tmp_path, method):
    job, unwanted = limited(lens_job(method=method, iterations=2), 3, 12, 100, 1200)
    own, wild = job.survey.data, np.full((1, *unwanted.shape), 1e3)
    data = np.concatenate([wild, np.where(unwanted, 1e3, own), wild])
    spoiled = replace(
        job.survey, frequencies=[2, 5, 7, 9], data=data, weights=job.survey.weights[0]
    )
    run = distwri.invert(replace(job, survey=spoiled, band=(5, 8)), tmp_path / "spoiled")
    blank = replace(job.survey, data=np.where(unwanted, np.nan, own), weights=None)
    expected = distwri.invert(replace(job, survey=blank), tmp_path / "blank")
    assert_same_run(run, expected)
    assert run.verdict == expected.verdict


@pytest.mark.slow
def test_records_that_are_left_out_change_nothing_on_workers_or_after_a_resume(
    tmp_path, shared_pool
):
    step = distwri.Step(frequencies=[4.0], iterations=2, damping=1.0, max_offset=1500)
    keys = {"iterations": 2, "first_arrivals": True, "scan": False, "schedule": [step]}
    job, unwanted = limited(in_double(trial_job(**keys)), 4, 11, 300, 2200)
    job, traces = replace(job, bottom_mute=[(0, 1.5), (3000, 3.0)]), marine_trial().spoiled
    muted = 1.5 + job.survey.offsets[..., None] / 2000 + 1e-6 < TIMES
    late = np.where(unwanted[..., None] | muted, np.roll(traces, 6, axis=-1), traces)
    spoiled = replace(job, survey=replace(job.survey, records=distwri.Records(late, 0.012)))
    expected = distwri.invert(job, tmp_path / "sound")
    run_until(3, spoiled, tmp_path / "spoiled")
    run = distwri.invert(spoiled, tmp_path / "spoiled", scheduler=shared_pool(3).client)
    np.testing.assert_allclose(run.velocity, expected.velocity, rtol=1e-6)
    assert abs(run.velocity - job.model.values).max() > 100


def test_a_step_narrows_the_offsets_of_its_waveforms():
    steps = [
        distwri.Step(frequencies=[5], max_offset=500),
        distwri.Step(frequencies=[5], min_offset=300, max_offset=1400),
    ]
    job = replace(lens_job(schedule=steps), min_offset=100, max_offset=1000)
    dataset, offsets = Dataset(job), lens_case()[2].offsets
    selections = *map(dataset.selection_of, steps), dataset.whole
    used = [offsets[dataset.used(each)] for each in selections]
    assert [(each.min(), each.max()) for each in used] == [(100, 500), (300, 1000), (100, 1000)]
    with pytest.raises(distwri.InputError, match=r"no trace is left.*`min_offset`"):
        distwri.check(lens_job(schedule=[steps[0], distwri.Step(frequencies=[5], min_offset=2e3)]))


def test_muted_samples_do_not_reach_the_spectra():
    dataset, traces = Dataset(trial_job()), marine_trial().spoiled
    survey, found = dataset.job.survey, dataset.inspection
    mutes = Mutes(top=((0, 0.05), (3000, 1.5)), bottom=((500, 1.2), (3000, 2.5)))
    first, last = (each[..., None] for each in mutes.at(survey.offsets))
    loud = np.where((first > TIMES) | (last < TIMES), 1e3 * abs(traces).max(), traces)
    spectra = [
        windowed_spectra(
            replace(survey, records=distwri.Records(own, 0.012)), found, [4], 2, mutes=m
        )
        for own, m in ((traces, mutes), (loud, mutes), (traces, None))
    ]
    np.testing.assert_allclose(spectra[1].data, spectra[0].data, rtol=1e-9)
    assert np.nanmedian(abs(spectra[0].data - spectra[2].data) / abs(spectra[2].data)) < 0.1


def test_mutes_take_picks_and_leave_out_the_traces_that_they_all_but_remove():
    job = trial_job(method="reduced")
    job = replace(job, survey=job.survey.at_frequencies([4.0]), bottom_mute=[(0, 1.2)])
    dataset = Dataset(job)
    onsets, picks = dataset.inspection.onsets, dataset.inspection.picks
    used = np.isfinite(dataset.observed().data[0])
    assert 0.6 < onsets[used].max() < 1.2 - dataset.inspection.period
    assert 1.0 < np.nanmax(dataset.kept_picks(picks)) <= 1.2
    assert dataset.left_out(dataset.whole)["all but muted"].sum() > 50
    late = Dataset(replace(job, top_mute=[(0, 0.5)])).kept_picks(picks)
    assert np.nanmin(picks) < 0.5 <= np.nanmin(late)


@pytest.mark.parametrize(
    ("make", "band"),
    [(trial_job, (4.004, 5.996)), pytest.param(line_job, (14.04, 24.96), marks=pytest.mark.slow)],
)
def test_the_automatic_method_chooses_within_the_band(make, band):
    schedule = outlined(Dataset(replace(make(), band=band))).dataset.job.inversion.schedule
    chosen = [frequency for step in schedule for frequency in step.frequencies]
    assert band[0] <= min(chosen) < 1.1 * band[0]
    assert band[1] / 1.1 < max(chosen) <= band[1]


def test_swell_below_the_band_reaches_neither_picks_nor_spectra():
    traces, random = marine_trial().spoiled, np.random.default_rng(0)
    phases = random.uniform(0, 2 * np.pi, (*traces.shape[:2], 1))
    swell = 5 * np.median(traces.std(axis=-1)) * np.sin(2 * np.pi * 0.7 * TIMES + phases)
    calm, rough = (Dataset(replace(trial_job(t), band=(3, 8))) for t in (traces, traces + swell))
    assert rough.inspection.period == pytest.approx(calm.inspection.period, rel=0.2)
    assert np.isfinite(rough.inspection.picks).mean() > 0.85
    expected, found = (each.spectra([3.5, 6], 1.5, None).data for each in (calm, rough))
    assert np.nanmedian(abs(found - expected) / abs(expected)) < 0.05


def test_offsets_and_weights_hold_for_picks_alone(tmp_path):
    job = lens_job(iterations=2)
    stations, times = (job.survey.sources, job.survey.receivers), job.survey.offsets / 2100
    job = replace(job, survey=distwri.Survey(np.empty(0), *stations, picks=times))
    job, unwanted = limited(job, 3, 12, 200, 1200)
    spoiled = replace(job, survey=replace(job.survey, picks=times * (1 + 0.1 * unwanted)))
    assert_same_run(distwri.invert(job, tmp_path / "a"), distwri.invert(spoiled, tmp_path / "b"))


@pytest.mark.slow
def test_the_chosen_job_keeps_the_picks_of_the_near_field(tmp_path):
    job = replace(trial_job(iterations=2), band=(3.5, 4.5), max_offset=2500)
    run = distwri.invert(job, tmp_path / "run")
    chosen = with_choices(run.job, run.choices)
    assert (chosen.min_offset, chosen.inversion.schedule[0].min_offset) == (None, 120)
    again = distwri.invert(chosen, tmp_path / "again")
    np.testing.assert_allclose(again.velocity, run.velocity, rtol=1e-6)
