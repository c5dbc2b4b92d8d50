from dataclasses import replace

import pytest

from distwri import InputError
from distwri.planning import choice
from distwri.planning.choice import choose_setup
from distwri.planning.request import Hessians, Needs, Request
from distwri.planning.workload import Workload
from distwri.solvers.sparsity import Sparsity


def workload(sources=99, receivers=100, on_grid=True):
    return Workload(Sparsity((201, 801), 5, on_grid), sources, receivers, 1, 0, receivers)


def test_auto_follows_the_cost():
    usual = choose_setup(workload(), Request(), 8e9, 1).setup
    assert (usual.engine, usual.route) == ("frontal", "data")
    assert (
        choose_setup(workload(sources=5, receivers=5000), Request(), 8e9, 1).setup.route == "normal"
    )


@pytest.mark.parametrize("hessians", [Hessians.ON_REQUEST, Hessians.EVERY_STEP])
def test_memory_does_not_grow_with_the_sources(hessians):
    many = choose_setup(workload(sources=10_000), Request(needs=Needs(hessians=hessians)), 2e9, 1)
    assert not many.setup.keep_states
    assert many.setup.keep_factors
    assert many.peak_bytes(1) < 2e9


def test_without_mkl_auto_works_and_pardiso_is_refused(monkeypatch):
    monkeypatch.setattr(choice, "mkl_library", lambda: None)
    assert choose_setup(workload(on_grid=False), Request(), 8e9, 1).setup.engine == "superlu"
    with pytest.raises(InputError, match="MKL"):
        choose_setup(workload(), Request(engine="pardiso"), 8e9, 1)


@pytest.mark.parametrize(
    ("hessians", "streams", "keeps_states"),
    [
        (Hessians.NEVER, True, False),
        (Hessians.ON_REQUEST, True, True),
        (Hessians.EVERY_STEP, False, True),
    ],
)
def test_fields_are_stored_only_as_far_as_the_method_needs_them(hessians, streams, keeps_states):
    setup = choose_setup(workload(), Request(needs=Needs(hessians=hessians)), 8e9, 1).setup
    assert (setup.streams, setup.keep_states) == (streams, keeps_states)


def cube(side):
    return Workload(Sparsity((side,) * 3, 27, on_grid=True), 100, 100, 1, 0, 100)


def test_large_cubes_are_compressed_and_iterated_on_as_a_last_resort():
    single = Request(single=True)
    assert choose_setup(cube(25), single, 8e9, 1).setup.engine == "frontal"
    assert choose_setup(cube(70), single, 8e9, 1).setup.engine == "low-rank"
    exact = choose_setup(cube(110), Request(), 20e9, 1).setup
    assert (exact.engine, exact.streams) == ("low-rank", False)
    few = replace(cube(300), sources=2, receivers=2, traces_per_source=2)
    iterative = choose_setup(few, Request(engine="iterative"), 0, 1).peak_bytes(1)
    assert choose_setup(few, single, iterative, 1).setup.engine == "iterative"
    assert choose_setup(few, single, iterative / 2, 1).setup.engine == "low-rank"
    many = replace(few, sources=1000)  # whose every evaluation would take months
    assert choose_setup(many, single, 1.2 * iterative, 1).setup.engine == "low-rank"


@pytest.mark.parametrize("engine", ["low-rank", "iterative"])
def test_engines_that_need_the_data_space_route_say_so(engine):
    with pytest.raises(InputError, match="data-space route"):
        choose_setup(cube(70), Request(engine, "normal"), 8e9, 1)
