import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from scipy import ndimage

import distwri
from distwri.automatic.choices import with_choices
from distwri.formats.bundle import identity
from distwri.formats.zarr_files import ZarrTraces
from distwri.job.model import squared_slowness
from distwri.report import sample, waveforms
from distwri.report.data_fit import data_fit
from distwri.report.review import Review
from distwri.store.layout import read_array
from distwri.store.run import root_of
from tests.recorded import trial_job
from tests.trial import marine_trial


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    job = trial_job(iterations=2, stages=[[3.0, 4.0], [6.0]])
    return distwri.invert(job, tmp_path_factory.mktemp("marine") / "run")


def likeness(one, other):
    one, other = np.nan_to_num(one), np.nan_to_num(other)
    with np.errstate(invalid="ignore"):
        return (one * other).sum(-1) / np.sqrt((one**2).sum(-1) * (other**2).sum(-1))


@pytest.mark.slow
def test_the_page_has_every_picture(tmp_path, run):
    page = distwri.write_report(run.location, tmp_path).read_text(encoding="utf-8")
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        *("start", "model", "decided", "change", "convergence", "data-fit"),
        *("traces", "wavelet", "gathers", "gains", "signal-to-noise"),
    }
    (pasted := tmp_path / "pasted.toml").write_text(
        unescape(re.search("(?s)<pre>(.*)</pre>", page)[1])
    )
    assert identity(distwri.load_job(pasted)) == identity(with_choices(run.job, run.choices))


@pytest.mark.slow
def test_the_true_model_gives_the_recorded_traces_and_the_true_wavelet(run):
    trial, review = marine_trial(), Review(run, run.job)
    assert review.arrivals is not None  # found now, on the run's own grid
    # Only a grid twice as fine has the sea floor where the trial has it.
    places = np.indices(2 * np.array(trial.truth.shape) - 1) / 2
    water = places[0] * trial.spacing < trial.fixed_above
    start, truth = (
        np.where(water, 1500, ndimage.map_coordinates(each, places, order=1))
        for each in (trial.start, trial.truth)
    )
    model = distwri.Model(start, 20, fixed_above=trial.fixed_above, density="gardner")
    review.job = replace(review.job, model=model)
    review.start, review.result = (squared_slowness(each).ravel() for each in (start, truth))
    review.gains = np.broadcast_to(np.where(trial.channel_gains < 0, -1, 1), review.used.shape)
    waves = waveforms.waveforms_of(review)
    assert np.isnan(waves.recorded[:, [trial.dead_channel, trial.noisy_channel]]).all()
    assert np.nanquantile(likeness(waves.recorded, waves.result), 0.1) > 0.98
    assert np.nanquantile(likeness(waves.recorded, waves.start), 0.1) < 0.5

    # The same band, by a plain transform of the trial's own samples.
    count, interval = 8 * len(trial.wavelet), trial.sample_interval
    passed = waveforms._filter(np.fft.rfftfreq(count, interval), 3.0, 6.0)

    def filtered(samples, times):
        whole = np.fft.irfft(passed * np.fft.rfft(samples, count))
        return np.interp(times, interval * np.arange(count), whole, period=interval * count)

    assert likeness(waves.wavelets, filtered(trial.wavelet, waves.times)).min() > 0.99
    shot, receiver = waves.shots[1], 25
    times = review.dataset.inspection.onsets[shot, receiver] + waves.times
    clean = filtered(trial.clean[shot, receiver], times)
    assert likeness(waves.recorded[1, receiver], clean) > 0.95


@pytest.mark.slow
def test_a_large_survey_is_reported_from_a_sample_and_the_stored_fit(tmp_path, run, monkeypatch):
    whole = Review(run, run.job)
    shots, receivers = whole.used.shape
    monkeypatch.setattr(sample, "MOST_TRACES", 6 * receivers)
    read, plain = set(), ZarrTraces.__getitem__
    monkeypatch.setattr(ZarrTraces, "__getitem__", lambda *a: read.add(a[1]) or plain(*a))
    page = distwri.write_report(run.location, tmp_path).read_text(encoding="utf-8")
    review = Review(run, run.job)
    assert read == set(review.numbers.tolist())
    assert f"from 6 of its {shots} shots" in page
    assert "left out:" not in page
    assert f"<td>{read_array(root_of(run), 'fit/misfit')[1, 0]:.2%}</td>" in page
    np.testing.assert_array_equal(review.held_out, whole.held_out[review.numbers])
    np.testing.assert_array_equal(review.gains, whole.gains[review.numbers])


def test_a_named_method_is_shown_its_damped_data(tmp_path):
    job = trial_job(method="reduced", iterations=0, damping=1.5, window=0.5)
    job = replace(job, survey=job.survey.at_frequencies([3.0]), source="estimate")
    run = distwri.invert(job, tmp_path / "run")
    ((frequency, before, after, damping),) = data_fit(Review(run, run.job))[1].rows
    assert (frequency, damping, before) == ("3", "1.5", after)
    misfit = np.sqrt(2 * run.history["data_misfit"].item())
    assert float(after.removesuffix("%")) / 100 == pytest.approx(misfit, abs=1e-3)


@pytest.mark.slow
def test_a_run_stopped_in_its_tomography_and_too_large_for_traces(tmp_path, monkeypatch):
    def stop(row):
        raise KeyboardInterrupt

    monkeypatch.setattr(waveforms, "_MOST_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        distwri.invert(trial_job(), tmp_path / "run", on_iteration=stop)
    page = distwri.write_report(tmp_path / "run", tmp_path / "report").read_text(encoding="utf-8")
    assert "Verdict: bad" in page
    assert "has not finished" in page
    assert "would take too long" in page
    assert 'alt="traces"' not in page
