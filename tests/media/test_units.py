from dataclasses import replace

import numpy as np
import pytest

import distwri
from tests.support import FIVE_POINT, small_job


@pytest.mark.parametrize("run", [distwri.check, distwri.simulate])
@pytest.mark.parametrize(
    ("frequency", "positions", "spacing", "message"),
    [
        (1, 1, 1, None),
        (0.05, 1, 1, None),  # a small test may be a small part of a wavelength
        (1e4, 1e-4, 1e-4, None),
        (1e-3, 1, 1, "frequencies in Hz"),
        (1e-2, 1e-4, 1e-4, "frequencies in Hz"),
        (1, 1e-3, 1e-3, "positions in metres"),
        (1, 1e-3, 1, "all the stations lie within"),
    ],
)
def test_a_slip_of_units_is_warned_of(caplog, run, frequency, positions, spacing, message):
    own = small_job().survey
    survey = distwri.Survey([5 * frequency], positions * own.sources, positions * own.receivers)
    run(distwri.Job(distwri.Model(np.full((11, 14), 2000), 25 * spacing), survey, FIVE_POINT))
    assert message in caplog.text if message else "WARNING" not in caplog.text


def test_in_an_inversion_too_but_not_in_diffusion(tmp_path, caplog):
    job = small_job()
    slow = replace(job, survey=replace(job.survey, frequencies=[0.005, 0.007]))
    distwri.simulate(replace(slow, physics=distwri.Physics(equation="diffusion")))
    assert "spans only" not in caplog.text
    distwri.invert(replace(slow, inversion=job.inversion.replace(iterations=0)), tmp_path / "run")
    assert "spans only" in caplog.text
