import ast

import pytest

import distwri
from tests.support import ROOT

SHARED = ["errors", "arrays", "compiled", "status", "threads", "wording"]
LAYERS = [
    "solvers",
    "optimize",
    "physics",
    "job",
    "formats",
    "store",
    "records",
    "traveltime",
    "objectives",
    "cluster",
    "inversion",
    "automatic",
    "appraisal",
    "api",
    "report",
    "paper",
]
UNAWARE = {
    "optimize": {"solvers", "distributed", "dask"},
    "physics": {"optimize"},
    "job": {"distributed", "dask", "zarr", "h5py", "segyio"},
    "formats": {"distributed", "dask"},
    "store": {"distributed", "dask"},
    "records": {"formats", "store", "distributed", "dask", "zarr"},
    "traveltime": {"formats", "store", "distributed", "dask", "zarr"},
    "objectives": {"formats", "store", "distributed", "dask", "zarr"},
    "cluster": {"solvers", "optimize", "physics", "objectives", "job", "formats", "store"},
    "inversion": {"fastapi", "httpx"},
}


def imports_of(layer):
    for path in (ROOT / "distwri" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_part_imports_only_from_those_before_it(layer):
    names = list(imports_of(layer))
    own = {name[1] for name in names if name[0] == "distwri"}
    assert own <= {*SHARED, *LAYERS[: LAYERS.index(layer) + 1]}
    assert not (own | {name[0] for name in names}) & UNAWARE.get(layer, set())


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(distwri._MODULES) == sorted(distwri.__all__)
    for name in distwri.__all__:
        assert getattr(distwri, name).__doc__
        assert f"`{name}" in manual
