"""Every equation: its scheme against an exact solution, and all its derivatives."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import distwri
from distwri import Diffusion, Experiments, Grid, TimeStepping
from distwri.physics.compact import Compact
from distwri.physics.derivative import derivative_of
from distwri.physics.varying import Varying
from tests.support import example, problem_of, relative_error, small_job, taylor_order


def ricker(times, hertz=10.0):
    phase = (np.pi * hertz * (times - 1.2 / hertz)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def stations(grid, count, seed):
    extent = (np.array(grid.shape) - 1) * grid.spacing
    return extent * np.random.default_rng(seed).uniform(size=(count, len(extent)))


def helmholtz():
    return problem_of(small_job()).experiments[0], np.full(154, 0.25)


def compact(shape, estimate=True):
    grid, random = Grid(shape, 20.0), np.random.default_rng(0)
    points, (density, quality) = stations(grid, 6, 0), random.uniform(20, 60, (2, *shape))
    equation = Compact.tuned(grid, 12.0, np.full(shape, 2000.0), points, 3, True, density, quality)
    sources, receivers = equation.sources(points[:2]), equation.receivers(points[2:])
    return Experiments(equation, sources, receivers, estimate_sources=estimate), np.full(
        grid.size, 0.25
    )


def resampled():
    """Coarser along one axis, and finer along the other."""
    experiments, _ = compact((6, 7))
    grid = Grid((11, 5), (10.0, 30.0))
    return replace(experiments, equation=Varying(experiments.equation, grid)), np.full(55, 0.25)


def diffusion(shape):
    equation = Diffusion(Grid(shape, 0.2), 0.5)
    sources, receivers = (stations(equation.grid, count, count) for count in (2, 3))
    experiments = Experiments(equation, equation.sources(sources), equation.receivers(receivers))
    return experiments, np.ones(np.prod(np.subtract(shape, 1)))


def time_stepping(shape):
    equation = TimeStepping(Grid(shape, 20.0), 0.004, 25)
    sources = equation.sources(stations(equation.grid, 2, 0), ricker(equation.times, 30))
    experiments = Experiments(equation, sources, equation.receivers(stations(equation.grid, 2, 1)))
    return experiments, np.full(equation.grid.size, 0.25)


def finite_elements(turn=1.0):
    _, truth, experiments = example("finite_elements").set_up(2)
    experiments.equation.rest = experiments.equation.rest * turn
    return experiments, 1 + truth


CASES = {
    "helmholtz": helmholtz,
    "compact": partial(compact, (6, 7), estimate=False),
    **{f"compact {len(s)}-D, estimated": partial(compact, s) for s in [(6, 7), (4, 3, 4)]},
    **{f"diffusion {len(s)}-D": partial(diffusion, s) for s in [(9,), (5, 6), (4, 3, 5)]},
    **{f"time stepping {len(s)}-D": partial(time_stepping, s) for s in [(9,), (5, 6)]},
    "resampled": resampled,
    "real finite elements": finite_elements,
    "complex finite elements": partial(finite_elements, 1 + 2j),
}


def problem_and_model(name, **settings):
    experiments, start = CASES[name]()
    truth, model = start * np.random.default_rng(0).uniform(0.8, 1.2, (2, len(start)))
    recorded = distwri.simulate_experiments(experiments, truth)
    recorded.data[0, 1] = np.nan
    return distwri.Problem(start, [recorded], distwri.Inversion(penalty=0.1, **settings)), model


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("method", "route"), [("reduced", "auto"), ("penalty", "normal"), ("penalty", "data")]
)
def test_gradient_and_full_hessian(name, method, route):
    problem, model = problem_and_model(name, method=method)
    first, second = model * np.random.default_rng(1).standard_normal((2, len(model)))
    with distwri.Objective(replace(problem, solver=distwri.Solver(route=route))) as objective:
        gradient = objective.evaluate(model).gradient
        product, other = (objective.hessian_product(model, x, full=True) for x in (first, second))
        steps = [1e-3, 3e-4, 1e-4]
        order = taylor_order(
            lambda h: objective.evaluate(model + h * first).value, gradient @ first, steps
        )
        ahead, behind = (objective.evaluate(model + h * first).gradient for h in (1e-4, -1e-4))
    assert order == pytest.approx(2, abs=0.1)
    assert relative_error(product, (ahead - behind) / 2e-4) < 1e-5
    assert second @ product == pytest.approx(first @ other, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["compact 2-D, estimated", "diffusion 3-D", "time stepping 2-D", "complex finite elements"],
)
def test_workers_agree_with_one_process(name, placement):
    problem, model = problem_and_model(name, method="penalty")
    results = []
    for where in (placement, {}):
        with distwri.Objective(problem, **where) as objective:
            results.append(
                [
                    objective.evaluate(model).gradient,
                    objective.hessian_product(model, model, full=True),
                ]
            )
    for distributed, serial in zip(*results, strict=True):
        assert relative_error(distributed, serial) < 1e-8


@pytest.mark.parametrize("name", CASES)
def test_the_checker_passes_it_and_the_sparse_hessian_is_right(name):
    problem, model = problem_and_model(name)
    equation = problem.experiments[0].equation
    assert max(distwri.check_derivatives(equation, model).values()) < 1e-7
    derivative = derivative_of(equation, model)
    states = np.random.default_rng(0).standard_normal((equation.matrix(model).shape[0], 3, 2)) @ [
        1,
        1j,
    ]
    stacked = sparse.vstack([derivative.jacobian(state) for state in states.T])
    expected = (stacked.conj().T @ stacked).real.toarray()
    assert relative_error(derivative.squared_jacobians(states).toarray(), expected) < 1e-13


@pytest.mark.parametrize(
    ("method", "spoil", "message"),
    [
        ("derivative", lambda right: right * 1.001, "derivative differs"),
        ("second_derivative", lambda right: right * 0, "second_derivative differs"),
        ("derivative", lambda right: right.toarray(), r"coo_array of shape \(154, 154, 154\)"),
        ("matrix", lambda right: right.toarray(), "square SciPy sparse"),
    ],
)
def test_the_checker_catches_a_mistake(monkeypatch, method, spoil, message):
    experiments, model = helmholtz()
    right = getattr(type(experiments.equation), method)
    monkeypatch.setattr(type(experiments.equation), method, lambda *given: spoil(right(*given)))
    with pytest.raises(distwri.InputError, match=message):
        distwri.check_derivatives(experiments.equation, model)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_diffusion_converges_to_a_manufactured_solution(axes):
    """u = Π (1 − cos 2πx) has no value or flux on the boundary; m = 1 + z."""
    errors, sizes = [], [12, 18, 28]
    for cells in sizes:
        grid, points = Grid([cells + 1] * axes, 1 / cells), np.indices([cells + 1] * axes) / cells
        bumps, omega = 1 - np.cos(2 * np.pi * points), 2 * np.pi
        rest = [np.delete(bumps, axis, 0).prod(axis=0) for axis in range(axes)]
        laplacian = sum(
            omega**2 * (1 - bump) * others for bump, others in zip(bumps, rest, strict=True)
        )
        source = (
            1j * omega * bumps.prod(axis=0)
            - (1 + points[0]) * laplacian
            - omega * np.sin(omega * points[0]) * rest[0]
        )
        source *= np.where((points == 0) | (points == 1), 0.5, 1).prod(
            axis=0
        )  # a node's share of a cell
        model = 1 + (np.indices([cells] * axes)[0] + 0.5) / cells
        everywhere = Experiments(
            Diffusion(grid, 1.0), source.reshape(-1, 1), sparse.eye_array(grid.size)
        )
        errors.append(
            relative_error(distwri.simulate_experiments(everywhere, model).data, bumps.prod(axis=0))
        )
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.15)


def test_time_stepping_converges_to_dalemberts_solution():
    """A wavelet w′ at the source gives (c/2) w(t − r/c); the record outlasts any echo's return."""
    errors, spacings = [], [10.0, 5.0, 2.5]
    for spacing in spacings:
        equation = TimeStepping(
            Grid([int(600 / spacing) + 1], spacing), spacing / 4000, int(2400 / spacing)
        )
        wavelet = (ricker(equation.times + 1e-7) - ricker(equation.times - 1e-7)) / 2e-7
        shot = Experiments(
            equation, equation.sources([[200]], wavelet), equation.receivers([[400]])
        )
        record = distwri.simulate_experiments(shot, np.full(equation.grid.size, 0.25)).data
        errors.append(relative_error(record, 1000 * ricker(equation.times - 0.1)))
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)
    assert errors[-1] < 0.01


def test_time_stepping_in_2d_matches_the_exact_field():
    equation = TimeStepping(Grid((81, 81), 10.0), 0.0025, 130)
    shot = Experiments(
        equation,
        equation.sources([[400, 400]], ricker(equation.times)),
        equation.receivers([[400, 550]]),
    )
    record = distwri.simulate_experiments(shot, np.full(81 * 81, 0.25)).data
    angles = np.linspace(0, 3, 3001)  # t = (r/c) cosh θ removes the Green's function's singularity
    exact = np.trapezoid(ricker(equation.times[:, None] - 0.075 * np.cosh(angles)), angles) / (
        2 * np.pi
    )
    assert relative_error(record, exact) < 0.03


def test_the_time_stepping_penalty_state_uses_block_thomas_and_refuses_instability(caplog):
    problem, model = problem_and_model("time stepping 2-D", method="penalty")
    with caplog.at_level("INFO", "distwri"), distwri.Objective(problem) as objective:
        value = objective.evaluate(model).value
        with pytest.raises(distwri.InputError, match="unstable above"):
            objective.evaluate(model / 100)
    assert "thomas engine, normal equations" in caplog.text
    assert "going on with" not in caplog.text
    with distwri.Objective(replace(problem, solver=distwri.Solver(engine="superlu"))) as objective:
        assert value == pytest.approx(objective.evaluate(model).value, rel=1e-9)


@pytest.mark.parametrize("shape", [(12,), (8, 9), (5, 6, 7)])
def test_diffusion_from_a_job_file(tmp_path, shape):
    grid = Grid(shape, 0.1)
    truth = 1 + 0.5 * np.sin(np.indices(shape)[0] / 3)
    geometry = distwri.Survey([0.2], stations(grid, 3, 0), stations(grid, 4, 1))
    job = distwri.Job(distwri.Model(truth, 0.1), geometry, distwri.Physics(equation="diffusion"))
    distwri.save_survey(distwri.simulate(job), tmp_path / "survey.npz")
    (tmp_path / "job.toml").write_text(
        f"model = {{diffusivity = 1.0, shape = {list(shape)}, spacing = 0.1}}\n"
        'survey = {file = "survey.npz"}\nphysics = {equation = "diffusion"}\n'
        'inversion = {method = "penalty", optimizer = "gauss-newton", iterations = 8}\n'
    )
    job = distwri.load_job(tmp_path / "job.toml")
    assert "diffusivity" in str(distwri.check(job))
    run = distwri.invert(job, tmp_path / "run.zarr")
    assert run.history["objective"][-1] < 1e-3 * run.history["objective"][0]
    assert relative_error(run.model, truth) < relative_error(job.model.values, truth)
    assert run.models.name == "diffusivity"
