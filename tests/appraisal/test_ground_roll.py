"""An acoustic job says when its records are mostly surface waves, and only then."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.appraisal.ground_roll import ground_roll_warning
from distwri.inversion.dataset import Dataset
from tests.recorded import reasons_of
from tests.records.synthetic import TIMES, coloured_noise, wavelet, with_traces
from tests.support import data_file, example, with_settings

ADVICE = 'equation = "elastic"'


def land_job(roll=4.0, noise=0.003, depth=0.0, **keys):
    """The first arrivals travel at 2000 m/s, and any ground roll at 600."""
    spread = [(depth, x) for x in np.linspace(300, 2000, 30)]
    survey = distwri.Survey([5.0], [(0, 0), (0, 150)], spread, receiver="vertical")
    offsets = survey.offsets[..., None]
    traces = wavelet(TIMES - offsets / 2000) + roll * wavelet(TIMES - offsets / 600)
    survey = with_traces(survey, traces * 300 / offsets + noise * coloured_noise(traces.shape))
    model = distwri.Model(np.full((12, 42), 2000.0), 50, bounds=(1400, 4000))
    return distwri.Job(model, survey, distwri.Physics(free_surface=True, **keys))


def test_the_log_the_check_and_the_verdict_name_the_key(tmp_path, caplog):
    job = with_settings(land_job(), method="reduced", iterations=0, damping=1.0)
    distwri.check(job, workers=0)
    assert ADVICE in caplog.text
    run = distwri.invert(job, tmp_path)
    assert ADVICE in reasons_of(run) and any(ADVICE in each for each in run.warnings)
    assert float(reasons_of(run).split("about ")[1].split()[0]) == pytest.approx(600, rel=0.05)


@pytest.mark.parametrize(
    "keys", [{"roll": 0.5}, {"roll": 0, "noise": 0.05}, {"depth": 200}, {"equation": "elastic"}]
)
def test_nothing_else_is_blamed_on_them(keys):
    assert ground_roll_warning(Dataset(land_job(**keys))) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["soil", "ground-roll", "refraction", "masw", "land", "nodes"])
def test_on_the_trials_and_the_measured_lines(name):
    if name == "refraction":
        job = example("refraction").build_job(data_file("measured/refraction"))
    elif name == "masw":
        model = distwri.Model(np.full((20, 100), 670.0), 1, (0, -25), (150, 3000))
        job = distwri.Job(model, distwri.load_survey(data_file("measured/masw") / "*.dat"))
    else:
        job = distwri.load_job(data_file(f"trials/{name}/job.toml"))
    job = replace(job, physics=distwri.Physics(free_surface=True))
    assert (ground_roll_warning(Dataset(job)) is None) == (name in ("land", "nodes"))
