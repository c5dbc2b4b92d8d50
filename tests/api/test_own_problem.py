"""A researcher's own vector equation, with two parameters in SI units."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import sparse

import distwri
from tests.support import assert_same_run, example, relative_error, run_until, taylor_order


@cache
def plate():
    """The example's problem on a small mesh, and its truth."""
    own = example("elastic_plate")
    mesh, truth, sets = own.set_up(6)
    recorded = [distwri.simulate_experiments(each, truth) for each in sets[:2]]
    return own.problem_for(mesh, recorded, iterations=25), truth


def changed(problem=None, **settings):
    problem = problem or plate()[0]
    return replace(problem, inversion=problem.inversion.replace(**settings))


def errors_of(model):
    problem, truth = plate()
    gaps = (
        np.linalg.norm(np.reshape(m, truth.shape) - truth, axis=1) for m in (model, problem.start)
    )
    return np.divide(*gaps)


def result_of(problem, store, **where):
    return np.array(list(distwri.invert(problem, store, **where).values.values()))


class Speeds:
    """The plate by its modulus and its wave speed, near 3·10¹⁰ and 3,500: no longer linear."""

    def __init__(self, inner, wrong=1.0):
        self.inner, self.wrong = inner, wrong

    def matrix(self, model):
        young, speed = model.reshape(2, -1)
        return self.inner.matrix(np.append(young, young / speed**2))

    def derivative(self, model):
        (young, speed), tensor = model.reshape(2, -1), self.inner.tensor
        rows, columns, old = tensor.coords
        triangle, is_mass = old % len(young), old >= len(young)
        by_young = tensor.data * np.where(is_mass, speed[triangle] ** -2, 1)
        by_speed = self.wrong * tensor.data * is_mass * (-2 * young / speed**3)[triangle]
        places = np.tile(rows, 2), np.tile(columns, 2), np.append(triangle, len(young) + triangle)
        return sparse.coo_array((np.append(by_young, by_speed), places), tensor.shape)


def by_speeds(wrong=1.0):
    problem, _ = plate()
    sets = [replace(each, equation=Speeds(each.equation, wrong)) for each in problem.experiments]
    start = np.append(problem.start[0], np.sqrt(np.divide(*problem.start)))
    return distwri.Problem(start, sets, problem.inversion, positive=True)


class Huber:
    def __init__(self, size, wrong=1.0):
        self.size, self.wrong = size, wrong

    def evaluate(self, predicted, observed):
        lengths = np.hypot(abs(predicted - observed), self.size)
        return self.size * (lengths - self.size), self.wrong * self.size * (
            predicted - observed
        ) / lengths


class Ratio:
    """Holds the modulus over the density near that of the start."""

    def __init__(self, weight, wrong=1.0):
        self.weight, self.wrong = weight, wrong

    def evaluate(self, model):
        (young, density), start = model.reshape(2, -1), plate()[0].start
        logs = np.log(young / density * start[1] / start[0])
        slopes = self.wrong * self.weight * np.append(logs / young, -logs / density)
        return self.weight * logs @ logs / 2, slopes


def data_size():
    return abs(plate()[0].experiments[0].data).mean()


@pytest.mark.parametrize(
    "settings",
    [{}, {"optimizer": "gauss-newton", "iterations": 5}, {"method": "reduced"}],
    ids=["L-BFGS", "Gauss-Newton", "reduced"],
)
def test_both_parameters_are_found_and_stored_by_name(tmp_path, settings):
    run = distwri.invert(changed(**settings), tmp_path)
    assert list(run.values) == ["young", "density"]
    assert run.models.attrs["units"] == "Pa"
    assert errors_of(list(run.values.values())).max() < 0.6


def test_a_flat_start_with_arrays_of_bounds_needs_no_scale(tmp_path):
    problem, _ = plate()
    lowest, highest = 0.9 * problem.start.ravel(), 1.08 * problem.start.ravel()
    flat = distwri.Problem(
        problem.start.ravel(), problem.experiments, problem.inversion, bounds=(lowest, highest)
    )
    model = distwri.invert(flat, tmp_path).model
    assert errors_of(model).max() < 0.7
    assert (lowest <= model).all() and (model <= highest).all()
    assert (model == lowest).any() and (model == highest).any()
    with pytest.raises(distwri.InputError, match=r"differs in \[problem\] bounds"):
        distwri.invert(replace(flat, bounds=(lowest, 2 * highest)), tmp_path)


@pytest.mark.parametrize("layer", [0, 1])
def test_the_full_hessian_is_right_for_each_of_two_sizes(layer):
    with distwri.Objective(by_speeds()) as objective:
        start, both = (
            objective.start,
            np.random.default_rng(0).standard_normal(objective.start.size),
        )
        own = np.repeat(np.arange(2) == layer, len(start) // 2)
        direction = both * start * np.where(own, 1, 1e-3)
        ahead, behind = (objective(start + h * direction)[1] for h in (1e-5, -1e-5))
        product = objective.hessian_product(start, direction, full=True)
    assert relative_error(start * product, start * (ahead - behind) / 2e-5) < 1e-6


class InUnits:
    def __init__(self, inner, units):
        self.inner, self.units = inner, units

    def matrix(self, model):
        return self.inner.matrix(model * self.units)

    def derivative(self, model):
        own = self.inner.tensor
        return sparse.coo_array((own.data * self.units[own.coords[2]], own.coords), own.shape)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"optimizer": "newton"},
        {"precondition": True},
        {"method": "alternating"},
        {"method": "all-at-once"},
    ],
    ids=str,
)
def test_no_method_depends_on_the_units(tmp_path, settings):
    given, found = changed(iterations=2, **settings), []
    for units in (np.ones((2, 1)), np.array([[2.0**30], [2.0**-20]])):
        flat = np.repeat(units, given.start.shape[1])
        sets = [replace(e, equation=InUnits(e.equation, flat)) for e in given.experiments]
        bounds = np.ravel([[1e10], [1800]] / units), np.ravel([[5e10], [3200]] / units)
        problem = distwri.Problem(given.start / units, sets, given.inversion, bounds=bounds)
        found.append(units * distwri.invert(problem, tmp_path / str(len(found))).model)
    assert abs(found[0] / given.start - 1).max() > 0.01
    np.testing.assert_allclose(*found, rtol=1e-6)


def test_scipy_converges_in_si_units():
    with distwri.Objective(plate()[0]) as objective:
        found = objective.minimize(maxiter=40)
        assert found.fun == pytest.approx(objective(found.x)[0])
        assert found.fun < 1e-2 * objective(objective.start)[0]
    assert errors_of(found.x).max() < 0.6


@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_its_own_misfit_and_regulariser_pass_the_taylor_test(method):
    own = {"misfit": Huber(0.1 * data_size()), "regulariser": Ratio(data_size() ** 2)}
    with distwri.Objective(replace(changed(method=method), **own)) as objective:
        random = np.random.default_rng(0)
        start, change = (objective.start * random.uniform(0.9, 1, (2, 1, 72))) * [[[1]], [[0.1]]]
        start[1] = objective.start[1]
        slope = np.vdot(objective(start)[1], change)
        order = taylor_order(lambda h: objective(start + h * change)[0], slope, [1e-1, 1e-2, 1e-3])
    assert order == pytest.approx(2, abs=0.1)


def test_its_own_misfit_withstands_wild_traces(tmp_path):
    problem, _ = plate()
    wild = np.where(
        np.random.default_rng(0).random(problem.experiments[0].data.shape) < 0.02, 30, 1
    )
    spoiled = replace(
        problem, experiments=[replace(e, data=wild * e.data) for e in problem.experiments]
    )
    spoiled = changed(spoiled, method="reduced")
    robust = replace(spoiled, misfit=Huber(0.01 * data_size()))
    assert errors_of(result_of(robust, tmp_path / "robust")).max() < 0.7
    assert errors_of(result_of(spoiled, tmp_path / "plain")).min() > 1


def test_with_them_it_runs_on_workers_and_resumes(tmp_path, shared_pool):
    own = {"misfit": Huber(0.1 * data_size()), "regulariser": Ratio(1e-3 * data_size() ** 2)}
    problem = replace(changed(iterations=4), **own)
    alone = distwri.invert(problem, tmp_path / "alone")
    run_until(2, problem, tmp_path / "stopped")
    assert_same_run(distwri.invert(problem, tmp_path / "stopped"), alone)
    with pytest.raises(distwri.InputError, match=r"differs in \[problem\] regulariser"):
        distwri.invert(replace(problem, regulariser=Ratio(1.0)), tmp_path / "stopped")
    shared = distwri.invert(problem, tmp_path / "shared", scheduler=shared_pool(3).client)
    assert_same_run(shared, alone, 1e-5)
    page = distwri.write_report(tmp_path / "shared", tmp_path / "report")
    assert "density.png" in {path.name for path in page.parent.iterdir()}


def test_the_wavefields_minimise_the_penalty_objective(placement):
    problem, _ = plate()
    with distwri.Objective(problem, **placement) as objective:
        found, fields = objective.evaluate(problem.start), objective.wavefields(problem.start)
    misfit = residual = 0.0
    for each, states in zip(problem.experiments, fields, strict=True):
        matrix = each.equation.matrix(problem.start.ravel())
        misfit += np.linalg.norm(each.receivers @ states.T - each.data.T) ** 2 / 2
        residual += np.linalg.norm(matrix @ states.T - each.sources) ** 2
    assert misfit == pytest.approx(found.data_misfit, rel=1e-7, abs=0)
    assert np.sqrt(residual) == pytest.approx(found.pde_residual, rel=1e-7) != 0


def test_check_plans_it_and_finds_each_wrong_derivative():
    problem, _ = plate()
    plan = distwri.check(replace(problem, misfit=Huber(data_size()), regulariser=Ratio(1.0)))
    assert "young        72 values, 3e+10 to 3e+10 Pa" in str(plan)
    wrong = {
        "Speeds.derivative": by_speeds(wrong=1.01),
        "the misfit's slope": replace(problem, misfit=Huber(data_size(), wrong=2.0)),
        "the regulariser's gradient": replace(problem, regulariser=Ratio(1.0, wrong=2.0)),
    }
    for words, each in wrong.items():
        with pytest.raises(distwri.InputError, match=f"{words} differs"):
            distwri.check(each)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": (np.zeros(5), 1e11)}, r"the shape \(2, 72\), not \(5,\)"),
        ({"bounds": 3.0}, "must be a pair"),
        ({"bounds": (0, 2000.0)}, "young is 3e"),
        ({"parameters": [distwri.Parameter("a")] * 2}, "must all differ"),
        ({"parameters": list(map(distwri.Parameter, "abc"))}, "each of 3 parameters"),
        (
            {"parameters": [distwri.Parameter(name, scale=0) for name in "ab"]},
            "positive and finite",
        ),
        ({"parameters": list(map(distwri.Parameter, ("a", "history")))}, "a run's own"),
        ({"regulariser": sparse.eye_array(3)}, "needs 144 columns"),
        ({"regulariser": "smooth"}, r"evaluate\(model\)"),
        ({"misfit": "huber"}, r"evaluate\(predicted, observed\)"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.invert(replace(plate()[0], **changes), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("own", [{"misfit": Huber(1.0)}, {"regulariser": Ratio(1.0)}])
def test_second_order_methods_say_what_they_lack(own):
    with pytest.raises(distwri.InputError, match='optimizer = "lbfgs"'):
        distwri.check(replace(changed(optimizer="newton"), **own))
