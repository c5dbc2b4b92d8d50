from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.inversion.precision import with_chosen_precision
from tests.inversion.test_invert import stop_at
from tests.support import assert_same_run, relative_error, small_job, with_settings

MIXED = distwri.Solver(precision="mixed")


def converging_job(method="penalty"):
    return with_settings(small_job(), method=method, iterations=300, tolerance=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["penalty", "reduced"])
def test_mixed_moves_to_double_and_ends_at_the_same_model(tmp_path, method):
    job = converging_job(method)
    double = distwri.invert(job, tmp_path / "double")
    mixed = distwri.invert(replace(job, solver=MIXED), tmp_path / "mixed")
    single = mixed.history["rounding"].values > 0
    assert single[:3].all() and not single[-1]
    assert (np.diff(single.astype(int)) <= 0).all()
    start = job.model.values
    assert relative_error(mixed.velocity - start, double.velocity - start) < 1e-3


def test_mixed_resumes_in_either_precision(tmp_path):
    job = replace(with_settings(converging_job(), iterations=40), solver=MIXED)
    whole = distwri.invert(job, tmp_path / "whole")
    switch = np.count_nonzero(whole.history["rounding"])
    for iteration in (2, switch - 1, switch):
        with pytest.raises(KeyboardInterrupt):
            distwri.invert(job, tmp_path / "run", on_iteration=stop_at(iteration))
    assert_same_run(distwri.invert(job, tmp_path / "run"), whole)


def test_mixed_on_workers_is_close_to_one_process(tmp_path, placement):
    job = replace(with_settings(small_job(), iterations=3), solver=MIXED)
    run = distwri.invert(job, tmp_path / "run", **placement)
    assert (run.history["rounding"] > 0).all()
    assert_same_run(run, distwri.invert(job, tmp_path / "serial"), 1e-3)


def test_where_mixed_cannot_apply_it_says_so(tmp_path, caplog):
    job = with_settings(small_job(), optimizer="gauss-newton", iterations=1)
    mixed = distwri.invert(replace(job, solver=MIXED), tmp_path / "mixed")
    assert "have no effect here" in caplog.text
    assert_same_run(mixed, distwri.invert(job, tmp_path / "double"))


@pytest.mark.parametrize(
    ("shape", "inversion", "solver", "expected"),
    [
        ((20, 20), {}, {}, "mixed"),
        ((20, 20), {}, {"precision": "double"}, "double"),
        ((20, 20), {}, {"engine": "superlu"}, "double"),
        ((20, 20), {"schedule": [{"frequencies": [5.0]}]}, {}, "double"),
        ((300, 300), {"method": "penalty"}, {}, "double"),
        ((20, 20, 20), {"method": "penalty"}, {}, "double"),
        ((40, 40, 40), {"method": "penalty"}, {}, "mixed"),
        ((40, 40, 40), {"method": "penalty"}, {"engine": "frontal"}, "double"),
        ((40, 40, 40), {"method": "penalty", "optimizer": "gauss-newton"}, {}, "double"),
    ],
)
def test_what_auto_precision_means(shape, inversion, solver, expected):
    stations = np.full((1, len(shape)), 50.0)
    job = distwri.Job(
        distwri.Model(np.full(shape, 2000.0), 20),
        distwri.Survey([5.0], stations, stations + 100),
        inversion=distwri.Inversion(**inversion),
        solver=distwri.Solver(**solver),
    )
    assert with_chosen_precision(job).solver.precision == expected
