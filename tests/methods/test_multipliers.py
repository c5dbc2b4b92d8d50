from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import distwri
from distwri.objectives.block import Block
from distwri.objectives.setup import SolverSetup
from tests.recorded import lens_case, lens_error, lens_job
from tests.support import problem_of, relative_error, run_until, taylor_order, with_settings


@pytest.mark.parametrize(
    ("engine", "stream_width"), [("frontal", 4), ("frontal", 0), ("superlu", 0)]
)
def test_the_gradient_is_that_of_the_data_along_the_multipliers(engine, stream_width):
    """With the relaxed source q + v/λ held still, it is the derivative of −Re eᴴPu."""
    problem = problem_of(lens_job(method="penalty"))
    own, model, random = problem.experiments[0], problem.start.ravel(), np.random.default_rng(0)
    setup = SolverSetup(engine, "data", own.equation.sparsity.shape, 6, stream_width=stream_width)
    block = Block(own, setup)
    penalty = 0.1 * block.penalty_scale(model, own.receivers)
    carried = abs(own.data).mean() * random.standard_normal((*own.data.T.shape, 2)) @ [1, 1j]
    share, residuals = block.evaluate_pulled(model, penalty, False, carried, 1.5)
    assert share.pde_misfit == pytest.approx(block.evaluate(model, penalty).pde_misfit)

    multipliers = spsolve(block.matrix(model).conj().T.tocsc(), own.receivers.T @ residuals)
    relaxed = own.sources.toarray() + multipliers / penalty
    change = model * random.standard_normal(len(model))

    def along_multipliers(step):
        states = spsolve(own.equation.matrix(model + step * change).tocsc(), relaxed)
        return -np.vdot(carried + 1.5 * residuals, own.receivers @ states).real

    order = taylor_order(along_multipliers, share.gradient @ change, [1e-2, 1e-3, 1e-4])
    assert order == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_it_finds_the_lens_with_one_evaluation_a_step_in_either_precision(tmp_path):
    job = lens_job(method="multipliers", iterations=30, stages=[[5]], log_variation=[0.001, 0.003])
    run = distwri.invert(job, tmp_path / "double")
    assert run.history["evaluations"][-1] == 31
    plain = distwri.invert(with_settings(job, method="penalty"), tmp_path / "plain")
    assert lens_error(run) < min(0.5, lens_error(plain))
    mixed = distwri.invert(
        replace(job, solver=distwri.Solver(precision="mixed")), tmp_path / "mixed"
    )
    assert relative_error(mixed.velocity, run.velocity) < 1e-3


def test_noise_raises_the_penalty(tmp_path):
    data, penalties = lens_case()[2].data, []
    white = np.random.default_rng(0).standard_normal((*data.shape, 2)) @ [1, 1j]
    for level in (0, 0.02, 0.3):
        noisy = data + level * abs(data).mean() * white
        job = lens_job(noisy, method="multipliers", penalty="auto", iterations=1)
        history = distwri.invert(job, tmp_path / str(level)).history
        assert len(history["penalty"]) == 2
        penalties.append(history["penalty"].values[-1])
    assert penalties[0] < 0.005 < penalties[1] < penalties[2]


def test_a_checkpoint_grows_by_its_history_alone(tmp_path):
    job, sizes = lens_job(method="multipliers", iterations=50), []
    for iteration in (1, 8):
        run_until(iteration, job, tmp_path)
        sizes.append(max(path.stat().st_size for path in tmp_path.glob("check*/**/c/0")))
    assert 0 < sizes[1] - sizes[0] < 7 * 200


@pytest.mark.parametrize("method", ["multipliers", "reduced"])
def test_a_one_sided_variation_keeps_velocity_from_falling(tmp_path, method):
    """The truth has a slow lens."""
    falls = []
    for weight in (0.0, 3.0):
        job = lens_job(method=method, iterations=15, stages=[[5]], falling_variation=weight)
        velocity = distwri.invert(job, tmp_path / str(weight)).velocity
        falls.append(-np.diff(velocity, axis=0).clip(max=0).sum())
    assert falls[1] < 0.2 * falls[0]


@pytest.mark.parametrize(
    ("settings", "solver", "message"),
    [
        ({"total_variation": 0.1}, {}, "takes `log_variation`"),
        ({"gains": "channel"}, {}, "`gains` needs"),
        ({}, {"route": "normal"}, 'need route = "data"'),
        ({}, {"compression": 0.1}, "no `compression`"),
    ],
)
def test_what_it_cannot_do_is_refused(settings, solver, message):
    job = replace(lens_job(method="multipliers", **settings), solver=distwri.Solver(**solver))
    with pytest.raises(distwri.InputError, match=message):
        distwri.check(job)
