"""The demo's two cases, as files that a user can copy and edit. Those that exist already stay."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from distwri.arrays import Reals
from distwri.formats.files import replacing
from distwri.formats.survey_output import save_survey
from distwri.inversion.simulate import simulate
from distwri.job.job import Job
from distwri.job.model import Model
from distwri.job.records import Records
from distwri.job.settings import Physics
from distwri.job.survey import Survey

SPACING, SEA_SPACING = 50.0, 40.0  # m
_SEA_FLOOR = 100.0  # m
_NAMED_JOB = """\
[model]
file = "start.npy"
spacing = {spacing}
bounds = [1500.0, 5000.0]

[survey]
file = "survey.npz"

[physics]
scheme = "five-point"

[inversion]
method = "{method}"
penalty = 0.01
iterations = 60
smoothing = 2.0
"""
_RECORDS_JOB = f"""\
[model]
file = "sea-start.npy"
spacing = {SEA_SPACING}
bounds = [1450.0, 3000.0]
fixed_above = {_SEA_FLOOR}

[survey]
file = "shots.sgy"

[physics]
free_surface = true
"""


def anticline(spacing: float) -> Reals:
    """Folded layers, one of them slow, 2 km deep and 8 km wide; in m/s."""
    z, x = np.mgrid[0:2001:spacing, 0:8001:spacing]
    fold = 220 * np.exp(-(((x - 4200) / 1300) ** 2)) * np.minimum(z / 800, 1) - 0.02 * (x - 4000)
    jumps = {350: 250, 700: -300, 950: 450, 1400: 300}  # m/s, by depth
    layers = (jump * (1 + np.tanh((z + fold - top) / 40)) / 2 for top, jump in jumps.items())
    return 2000 + 0.6 * z + sum(layers)


def sea_floor(gradient: float = 1.6, lens: float = 350.0) -> Reals:
    """Rock under shallow water, with a slow lens; 560 m deep and 2.2 km wide."""
    z, x = np.mgrid[0:561:SEA_SPACING, 0:2201:SEA_SPACING]
    slowing = lens * np.exp(-(((z - 280) / 90) ** 2) - ((x - 1100) / 280) ** 2)
    return np.where(z < _SEA_FLOOR, 1500, 1650 + gradient * z - slowing)


def write_skipped_cycle(folder: Path) -> dict[str, Path]:
    """Spectra at one frequency, and a job for each of the paper's methods."""
    if not (folder / "survey.npz").exists():
        stations = np.array([(50.0, x) for x in range(100, 8000, 100)])
        geometry = Survey(np.array([3.0]), stations[1::2], stations[::2])
        finer = Model(anticline(SPACING / 2), SPACING / 2)
        survey = simulate(Job(finer, geometry, Physics(scheme="five-point")))
        save_survey(survey, folder / "survey.npz")
    _write(folder / "start.npy", 2000 + 1.4 * SPACING * np.indices(anticline(SPACING).shape)[0])
    return {
        method: _write(folder / f"{method}.toml", _NAMED_JOB.format(spacing=SPACING, method=method))
        for method in ("reduced", "penalty")
    }


def write_noisy_records(folder: Path) -> Path:
    """SEG-Y with noise, uneven gains, a reversed channel and a dead one; and no settings."""
    if not (folder / "shots.sgy").exists():
        save_survey(_noisy_survey(), folder / "shots.sgy")
    _write(folder / "sea-start.npy", sea_floor(gradient=0.8, lens=0.0))
    return _write(folder / "records.toml", _RECORDS_JOB)


def _noisy_survey() -> Survey:
    interval, times = 0.012, 0.012 * np.arange(45)
    wavelet = np.sin(2 * np.pi * 5 * times) * np.sin(np.pi * times / 0.54) ** 2
    shots, hydrophones = (np.array([(20, x) for x in range(20, 2200, step)]) for step in (300, 80))
    blank = Records(np.zeros((len(shots), len(hydrophones), 190)), interval)
    geometry = Survey(
        np.empty(0), shots, hydrophones,
        records=blank, wavelet_samples=wavelet, wavelet_interval=interval,
    )  # fmt: skip
    survey = simulate(Job(Model(sea_floor(), SEA_SPACING), geometry, Physics(free_surface=True)))
    assert survey.records is not None
    random = np.random.default_rng(0)
    traces = np.array([survey.records.gather(shot) for shot in range(len(shots))])
    traces += random.normal(0, 0.1 * np.median(traces.std(axis=2)), traces.shape)
    traces *= random.lognormal(0, 0.2, (len(hydrophones), 1))
    traces[:, 9] *= -1
    traces[:, 20] = 0
    return replace(survey, records=replace(blank, traces=traces))


def _write(path: Path, contents: str | Reals) -> Path:
    if not path.exists():
        with replacing(path) as scratch:
            if isinstance(contents, str):
                scratch.write_text(contents)
            else:
                np.save(scratch, contents)
    return path
