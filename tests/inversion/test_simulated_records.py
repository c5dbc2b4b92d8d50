"""Time records from `simulate`."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.inversion import simulate as simulation
from tests.support import command, relative_error

VELOCITY = 2000.0
SOURCE, RECEIVERS = (70, 30), [(80, 130), (50, 290)]


def ricker(times, peak=8.0):
    square = (np.pi * (peak * times - 1.2)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def exact(distance, times):
    """The wavelet convolved with 1 / (2π √(t² − r²/c²)), by substituting t = (r/c) cosh s."""
    s = np.linspace(0, 5, 2001)
    return np.trapezoid(ricker(times[:, None] - distance / VELOCITY * np.cosh(s)), s) / (2 * np.pi)


def job_for(records=None, peak=8.0, **physics):
    wavelet = ricker(0.002 * np.arange(200), peak)
    survey = distwri.Survey(
        [], [SOURCE], RECEIVERS, records=records, wavelet_samples=wavelet, wavelet_interval=0.002
    )
    model = distwri.Model(np.full((8, 16), VELOCITY), 20)
    return distwri.Job(model, survey, distwri.Physics(**physics))


def blank(samples=60, interval=0.006, **keys):
    return distwri.Records(np.zeros((1, 2, samples)), interval, **keys)


@pytest.mark.parametrize(
    ("records", "free_surface"),
    [(None, False), (blank(delay=[[-0.05, 0.1]]), False), (blank(), True), (blank(40), False)],
    ids=["own length", "delays", "free surface", "cut short"],
)
def test_records_match_the_exact_solution(records, free_surface, caplog):
    survey = distwri.simulate(job_for(records, free_surface=free_surface))
    mirrored = np.linalg.norm(survey.receivers - np.multiply(SOURCE, (-1, 1)), axis=1)
    for index, times in enumerate(survey.records.times(0)):
        expected = exact(survey.offsets[0, index], times)
        if free_surface:
            expected -= exact(mirrored[index], times)
        scale = np.abs(exact(survey.offsets[0, index], np.linspace(0, 1, 200))).max()
        assert np.abs(survey.records.gather(0)[index] - expected).max() < 0.01 * scale
    assert "points per wavelength" not in caplog.text
    if records is None:
        assert abs(expected[-1]) < 0.1 * scale


def test_workers_and_groups_give_the_same_records(monkeypatch, shared_pool):
    job = replace(job_for(blank()), min_offset=150)
    serial = distwri.simulate(job).records.gather(0)
    monkeypatch.setattr(simulation, "_GROUP_VALUES", 1500)
    spread = distwri.simulate(job, scheduler=shared_pool(3).client).records.gather(0)
    assert np.isnan([serial[0], spread[0]]).all()
    assert relative_error(spread[1], serial[1]) < 1e-6


def test_a_coarse_grid_gets_one_warning(caplog):
    distwri.simulate(job_for(blank(30), peak=14))
    assert caplog.text.count("points per wavelength") == 1


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (job_for(peak=40), "smoother wavelet"),
        (job_for(blank(interval=0.04)), "`sample_interval` must be under"),
        (job_for(blank(50_000)), "shorten `record_length`"),
        (
            replace(job_for(), survey=distwri.Survey([], [SOURCE], RECEIVERS, records=blank())),
            "give `wavelet`",
        ),
    ],
)
def test_refusals(job, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.simulate(job)


def test_from_bare_positions_to_segy(tmp_path):
    job = job_for(blank())
    np.save(tmp_path / "model.npy", job.model.values)
    np.save(tmp_path / "wavelet.npy", job.survey.wavelet_samples)
    z, x = np.transpose(RECEIVERS)
    np.savez(tmp_path / "positions.npz", source_z=[70], source_x=[30], receiver_z=z, receiver_x=x)
    (tmp_path / "job.toml").write_text(
        '[model]\nfile = "model.npy"\nspacing = 20.0\n[survey]\nfile = "positions.npz"\n'
        'wavelet = "wavelet.npy"\nwavelet_interval = 0.002\n'
        "record_length = 0.36\nsample_interval = 0.006\n"
    )
    result = command(
        "simulate", tmp_path / "job.toml", "--out", tmp_path / "records.sgy", "--workers", 0
    )
    assert result.returncode == 0, result.stderr
    records = distwri.load_survey(tmp_path / "records.sgy").records
    assert relative_error(records.gather(0), distwri.simulate(job).records.gather(0)) < 1e-6
