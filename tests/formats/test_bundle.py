from dataclasses import replace

import pytest

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from tests.support import small_job


@pytest.mark.parametrize("method", ["auto", "penalty"])
def test_an_upload_keeps_a_named_precision_apart_from_an_open_one(tmp_path, method):
    identities = set()
    for precision in ("auto", "double", "mixed"):
        solver, settings = distwri.Solver(precision=precision), distwri.Inversion(method=method)
        job = replace(small_job(), solver=solver, inversion=settings)
        with (tmp_path / "job.zip").open("wb") as file:
            write_bundle(job, file)
        received = read_bundle(tmp_path / "job.zip", str, 1e9)
        assert received.solver.precision == precision
        identities.add(identity(received))
    assert len(identities) == (3 if method == "auto" else 2)
