"""The paper's experiments, against values from an independent SciPy implementation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from tests.support import ENGINES, FIVE_POINT, data_file, require_engine, with_settings

# λ̃ (None is the reduced method): objective, ‖g‖ and gᵀHg at the start
ULTRASOUND = {
    None: (8.222566457e-2, 1.875055034e-1, 1.071125048e-2),
    0.1: (1.166740995e-2, 2.615422867e-2, 2.653601314e-5),
    1: (5.045328256e-2, 1.142020327e-1, 2.286700457e-3),
    10: (7.725083917e-2, 1.759249520e-1, 8.755616963e-3),
}
OVERTHRUST = {
    None: (3.776524321, 3.316078819),
    0.01: (9.389194867e-2, 9.771032649e-2),
    1: (2.381466115, 2.044214646),
    100: (3.752847827, 3.293540149),
}


@cache
def ultrasound():
    z, x = np.mgrid[0:1001:10, 0:1001:10]
    truth = 2000 + sum(
        rise * np.exp(-5e-5 * ((z - centre) ** 2 + (x - centre) ** 2))
        for centre, rise in ((300, 500), (700, 250))
    )
    angles = 2 * np.pi * np.arange(41) / 40
    ring = 500 + 490 * np.column_stack([np.cos(angles), np.sin(angles)])
    geometry = distwri.Survey([5.0], ring[1::2], ring[::2])
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, 10), geometry, FIVE_POINT))
    start = distwri.Model(np.full((51, 51), 2000), 20)
    return distwri.Job(start, survey, FIVE_POINT, distwri.Inversion(smoothing=2, tolerance=1e-6))


@cache
def overthrust():
    start = distwri.Model(2882.2 + 80 * np.indices((51, 201))[0], 100)
    survey = distwri.load_survey(data_file("surveys/overthrust_2hz.npz"))
    return distwri.Job(start, survey, FIVE_POINT, distwri.Inversion(smoothing=5))


def at_penalty(job, penalty):
    return with_settings(job, method="penalty" if penalty else "reduced", penalty=penalty or 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "table", "workers"), [(ultrasound, ULTRASOUND, 3), (overthrust, OVERTHRUST, 0)]
)
@pytest.mark.parametrize("route", ["data", "normal"])
@pytest.mark.parametrize("engine", ENGINES)
def test_start_values(shared_pool, engine, route, case, table, workers):
    require_engine(engine)
    placement = {"scheduler": shared_pool(workers).client} if workers else {}
    job = replace(case(), solver=distwri.Solver(engine=engine, route=route))
    for penalty, expected in table.items():
        with distwri.Objective(at_penalty(job, penalty), **placement) as objective:
            at_start = objective.evaluate(objective.start)
            found = [at_start.value, np.linalg.norm(at_start.gradient)]
            if len(expected) == 3:
                product = objective.hessian_product(objective.start, at_start.gradient)
                found.append(np.vdot(at_start.gradient, product))
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_simulated_data():
    data = ultrasound().survey.data
    assert np.linalg.norm(data) == pytest.approx(1.4989228952, rel=1e-9)
    assert data[0, 0, 0] == pytest.approx(-0.0886241971 + 0.1194440906j, rel=1e-8)
    velocity = np.loadtxt(data_file("models/overthrust_25.dat"), delimiter=",")[::2, ::2]
    simulated = distwri.simulate(replace(overthrust(), model=distwri.Model(velocity, 50)))
    np.testing.assert_allclose(simulated.data, overthrust().survey.data, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "solves"), [(None, 172), (0.1, 38), (1, 56), (10, 82)])
def test_gauss_newton_needs_as_many_solves_as_in_the_paper(tmp_path, penalty, solves):
    job = with_settings(at_penalty(ultrasound(), penalty), optimizer="gauss-newton")
    history = distwri.invert(job, tmp_path / "run.zarr").history
    assert history["gradient_norm"][-1] <= 1e-6
    assert history["pde_solves"][-1].item() == pytest.approx(solves, rel=0.15)
