"""Members that share a factorisation, against one block that has it all."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import distwri
from distwri.objectives.analysis import objective_values
from distwri.objectives.block import Block
from distwri.objectives.hessians import hessian_product
from distwri.objectives.jacobian import adjoint_product, jacobian_product, projected_hessian
from distwri.objectives.likeliest_penalty import residual_spectra
from distwri.objectives.multipliers import evaluate_with_multipliers, illumination
from distwri.objectives.setup import SolverSetup
from distwri.objectives.shared_block import SharedBlock
from distwri.solvers.frontal import engine
from distwri.solvers.shared import dealt_front
from distwri.threads import using_threads
from tests.objectives.test_streaming import value_of
from tests.solvers.test_low_rank import small_patches  # noqa: F401
from tests.support import FIVE_POINT, problem_of, relative_error, taylor_order
from tests.teams import on_members


@cache
def job_on(kind):
    """Data from a faster model, with stations all over the grid, some on its separators."""
    shape = (9, 12, 13) if kind.endswith("cube") else (30, 47)
    random, sides = np.random.default_rng(1), 20.0 * (np.array(shape) - 1)
    sources, receivers = (sides * random.uniform(0.3, 1, (n, len(shape))) for n in (7, 9))
    model = distwri.Model(random.uniform(1900, 2300, shape), 20.0)
    faster = distwri.Job(
        replace(model, values=1.03 * model.values), distwri.Survey([12.0], sources, receivers)
    )
    data = distwri.simulate(faster).data
    data[0, 2, 3] = np.nan
    job = distwri.Job(
        model,
        distwri.Survey([12.0], sources, receivers, data=data),
        FIVE_POINT if kind == "five-point" else distwri.Physics(absorbing_cells=3),
        distwri.Inversion(method="penalty"),
    )
    if kind == "hills":
        x = np.linspace(0, sides[1], 30)
        ground = np.column_stack([70 + 55 * np.sin(x / 90), x])
        job = replace(job, model=replace(model, surface=ground), source="estimate")
    if kind == "density":
        settings = job.inversion.replace(unknowns=["velocity", "density"], misfit="robust")
        job = replace(job, model=replace(model, density=model.values), inversion=settings)
    if kind in ("vertical", "tilted", "anisotropic cube"):
        tilt = random.uniform(10, 30, shape) if kind == "tilted" else None
        model = replace(model, epsilon=random.uniform(0.1, 0.2, shape), delta=0.05, tilt=tilt)
        settings = job.inversion.replace(unknowns=["velocity", "anisotropy"])
        job = replace(job, model=model, inversion=settings)
    if kind == "resampled":
        job = replace(job, physics=job.physics.replace(points_per_wavelength=6.0))
    return job


@cache
def problem_on(kind):
    return problem_of(job_on(kind))


def both(kind, pieces, copies=1, reduced=False, name="frontal", **changes):
    """A whole block with exact factors, a call on members, the model, and a penalty."""
    problem = problem_on(kind)
    (experiments,), model = problem.experiments, problem.start.ravel()
    grid, route = experiments.equation.sparsity.shape, "reduced" if reduced else "data"
    setup = replace(SolverSetup("frontal", route, grid, batch=4, stream_width=4), **changes)
    whole = Block(experiments, setup)
    shared = SharedBlock(experiments, replace(setup, engine=name), 0, 0, pieces, pieces * copies)
    scale = whole.penalty_scale(model, experiments.weighted_receivers)
    return whole, on_members(shared), model, np.inf if reduced else 0.05 * scale


def assert_same(found, expected, tolerance):
    assert value_of(found) == pytest.approx(value_of(expected), rel=tolerance, abs=0)
    assert relative_error(found.gradient, expected.gradient) < tolerance


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize(
    ("kind", "pieces", "copies"),
    [
        ("five-point", 16, 1),
        ("compact", 2, 3),
        ("hills", 8, 1),
        ("density", 4, 2),
        ("resampled", 2, 9),
        ("vertical", 4, 1),
        pytest.param("tilted", 2, 2, marks=pytest.mark.slow),
        pytest.param("anisotropic cube", 4, 1, marks=pytest.mark.slow),
        pytest.param("cube", 8, 1, marks=pytest.mark.slow),
    ],
)
def test_members_give_what_one_block_does(kind, pieces, copies, reduced):
    whole, call, model, penalty = both(kind, pieces, copies, reduced)
    expected = whole.evaluate(model, penalty)
    # Another misfit is minimised only so far, by iterations that round-off can change.
    tolerance = 1e-5 if kind == "density" else 1e-10
    assert_same(call(lambda member: member.evaluate(model, penalty)), expected, tolerance)
    in_single = call(lambda member: member.evaluate(model, penalty, single=True))
    assert_same(in_single, expected, 1e-3)
    assert 0 < in_single.rounding < 1e-3 * value_of(expected)
    for member in call.members:  # as after a stream that has failed its check
        member.setup = replace(member.setup, stream_width=0)
    assert_same(call(lambda member: member.evaluate(model, penalty)), expected, tolerance)


@pytest.mark.parametrize("name", ["frontal", "low-rank"])
def test_the_other_calls_agree_too(name):
    whole, call, model, penalty = both("hills", 4, 2, name=name)
    receivers, tolerance = (
        whole.experiments.weighted_receivers,
        1e-10 if name == "frontal" else 1e-3,
    )
    for function in [
        lambda block: block.simulate(1.1 * model),
        lambda block: block.penalty_scale(model, receivers),
        lambda block: block.strengths(model, penalty)[0][2],
        lambda block: objective_values(block, [model], np.array([penalty, np.inf])),
    ]:
        assert relative_error(call(function), np.ravel(function(whole))) < tolerance


def appraising_calls(whole, model, penalty):
    """Functions of a block, by name. Each returns an array."""
    random, recorded = np.random.default_rng(2), ~np.isnan(whole.experiments.data)
    direction, basis = model * random.normal(size=len(model)), random.normal(size=(len(model), 5))
    traces = np.where(recorded, 1j * np.nan_to_num(whole.experiments.data), np.nan)
    rows = {0: [each[own] for each, own in zip(traces, recorded, strict=True)]}

    def pulled(block):
        found = evaluate_with_multipliers(block, model, penalty, False, {0: traces}, 0.5)
        return np.append(found.contribution.gradient, found.residuals[0][1])

    if np.isinf(penalty):
        own = {
            "J": lambda block: jacobian_product(model, direction, block)[0][1],
            "adjoint": lambda block: adjoint_product(model, rows, block),
            "projected": lambda block: projected_hessian(model, lambda x: x @ basis, block),
            "image": lambda block: block.back_projected(model, [np.nan_to_num(traces).T], False),
        }
    else:
        own = {
            "pulled": pulled,
            "illumination": lambda block: illumination(block, model, penalty, 2),
            "spectra": lambda block: residual_spectra(block, model, penalty, 2)[1][0],
        }
    return own | {
        "Gauss-Newton": lambda block: hessian_product(block, model, penalty, direction),
        "Newton": lambda block: hessian_product(block, model, penalty, direction, full=True),
    }


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize(
    ("kind", "pieces", "copies", "changes"),
    [
        ("five-point", 8, 1, {"keep_states": True}),
        ("hills", 4, 2, {}),
        ("resampled", 2, 9, {"keep_factors": False}),
        ("vertical", 2, 1, {"stream_width": 0}),
        pytest.param("compact", 2, 2, {"applies_gram": True}, marks=pytest.mark.slow),
        pytest.param("cube", 4, 1, {"name": "low-rank"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("small_patches")
def test_members_give_the_same_derivatives(kind, pieces, copies, changes, reduced):
    whole, call, model, penalty = both(kind, pieces, copies, reduced, **changes)
    tolerance = 1e-4 if whole.setup.applies_gram else 1e-7  # that fit iterates only so far
    for name, function in appraising_calls(whole, model, penalty).items():
        assert relative_error(call(function), np.ravel(function(whole))) < tolerance, name


@pytest.mark.usefixtures("small_patches")
@pytest.mark.parametrize(("reduced", "threads"), [(False, 1), (True, 2)])
def test_compressed_factors_are_close_and_in_double_precision_exact(reduced, threads):
    whole, call, model, penalty = both("cube", 4, reduced=reduced, name="low-rank")
    expected = whole.evaluate(model, penalty)

    def evaluate(member, single):
        with using_threads(threads):
            return member.evaluate(model, penalty, single)

    found = call(lambda member: evaluate(member, True))
    assert value_of(found) == pytest.approx(value_of(expected), rel=1e-4)
    assert relative_error(found.gradient, expected.gradient) < 1e-2
    assert_same(call(lambda member: evaluate(member, False)), expected, 1e-8)
    assert [member.route.solver.factorisations for member in call.members] == [1] * 4


def test_pivots_that_a_subtree_leaves_are_eliminated_in_a_joint(monkeypatch):
    whole, call, model, penalty = both("compact", 8)
    expected = whole.evaluate(model, penalty)
    monkeypatch.setitem(engine._LARGEST_GROWTH, 64, 1.5)
    assert_same(call(lambda member: member.evaluate(model, penalty)), expected, 1e-10)
    rows = [len(each.route.solver._factors._factors.joints.rows) for each in call.members]
    assert sum(rows) > sum(len(each.piece.window.border) for each in call.members)


def test_a_joint_of_many_chunks_is_dealt_out_among_pieces_and_copies(monkeypatch):
    monkeypatch.setattr(dealt_front, "CHUNK_NODES", 7)
    monkeypatch.setattr(dealt_front, "STRIP_NODES", 9)
    whole, call, model, penalty = both("compact", 4, 3)
    assert_same(call(lambda m: m.evaluate(model, penalty)), whole.evaluate(model, penalty), 1e-10)


def test_compressed_sources_and_a_change_in_one_piece_alone():
    whole, call, model, penalty = both("five-point", 4, 2, compression=1e-12)
    direction = np.zeros_like(model)
    direction[0] = model[0]
    gradient = call(lambda member: member.evaluate(model, penalty)).gradient
    assert relative_error(gradient, whole.evaluate(model, penalty).gradient) < 1e-10

    def value(step):
        return value_of(call(lambda member: member.evaluate(model + step * direction, penalty)))

    order = taylor_order(value, gradient @ direction, [1e-1, 3e-2, 1e-2])
    assert order == pytest.approx(2, abs=0.1)
