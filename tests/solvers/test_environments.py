"""A damaged cache of kernels, and MKL set up for another program."""

import os
import shutil
import subprocess
import sys

import numba
import pytest
from numba.core import event

from distwri import compiled
from tests.support import ROOT, require_engine

SOLVE = """
import numpy as np
from scipy import sparse
from distwri.solvers.engine import Structure
from distwri.solvers.pardiso import PardisoEngine

matrix = sparse.csr_array([[2, 1j], [1j, 3]])
engine = PardisoEngine(matrix, Structure.SYMMETRIC, None)
engine.factor(matrix)
assert np.allclose(matrix @ engine.solve(np.ones((2, 1), complex), False), 1)
"""


def doubled(value):
    return 2 * value


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "_cache_folder", compiled._cache_folder.__wrapped__)
    return tmp_path


def is_a_hit():
    kernel = compiled.kernel(doubled)
    with event.install_recorder("numba:compile") as compilations:
        assert (kernel(2), kernel(0.25)) == (4, 0.5)
    return not compilations.buffer


def test_a_damaged_stale_or_unwritable_file_is_a_miss(cache, monkeypatch):
    assert [is_a_hit(), is_a_hit()] == [False, True]
    first, second = cache.rglob("*.nbc")
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:-1])
    assert [is_a_hit(), is_a_hit()] == [False, True]
    first.unlink()
    first.mkdir()
    assert [is_a_hit(), is_a_hit()] == [False, False]
    assert not list(cache.rglob("*.partial"))
    monkeypatch.setattr(numba, "__version__", "0.0.1")
    assert [is_a_hit(), is_a_hit()] == [False, True]


def test_pardiso_with_mkl_set_to_long_integers():
    require_engine("pardiso")
    environment = os.environ | {"MKL_INTERFACE_LAYER": "ILP64"}
    subprocess.run([sys.executable, "-c", SOLVE], env=environment, cwd=ROOT, check=True)


def test_a_change_in_any_file_that_a_kernel_is_made_from_is_a_miss(cache, monkeypatch):
    shutil.copytree(ROOT / "distwri" / "solvers", solvers := cache / "distwri" / "solvers")
    monkeypatch.setattr(compiled, "_ROOT", cache)

    def folder_after_changing(name):
        with (solvers / name).open("a") as file:
            file.write("# upgraded\n")
        return compiled._cache_folder(solvers / "low_rank")

    first = compiled._cache_folder(solvers / "low_rank")
    assert folder_after_changing("pardiso.py") == first
    # The second is reached only through other kernels' files.
    assert len({first, *map(folder_after_changing, ["frontal/rows.py", "patterns.py"])}) == 3
