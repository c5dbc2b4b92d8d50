"""Refuse a job from its model's shape alone, before anything of that size is read or built."""

import math
from dataclasses import replace

from distwri.arrays import ceil_divide
from distwri.catalogue import MEDIA
from distwri.errors import InputError
from distwri.job.settings import Inversion, Physics, Solver, is_automatic
from distwri.physics.elements.forms import sparsity_of
from distwri.physics.elements.rules import ORDER
from distwri.planning.capacity import PROCESS_BYTES, Capacity, gigabytes
from distwri.planning.request import Request
from distwri.planning.split import split_of_workloads
from distwri.planning.workload import Workload
from distwri.solvers.sparsity import Sparsity

_SMALL_NODES = 10**6  # up to here a full plan takes a moment, and says more
# Arrays of the model's size in the coordinator, besides two for each step that L-BFGS remembers.
_MODEL_ARRAYS = 16


def require_room(
    shape: tuple[int, ...],
    physics: Physics,
    inversion: Inversion,
    solver: Solver,
    capacity: Capacity,
    own_memory: float,
) -> None:
    """It counts on the least that such a job can take, so whatever it refuses cannot run."""
    if (nodes := math.prod(shape)) <= _SMALL_NODES or len(shape) > 3:
        return
    needed = 8 * nodes * (_MODEL_ARRAYS + 2 * min(inversion.history, inversion.iterations))
    if needed > own_memory:
        raise InputError(
            f"a model of {' × '.join(map(str, shape))} nodes needs about {gigabytes(needed)} of "
            f"memory in the coordinator, which has {gigabytes(own_memory)}; use a coarser grid"
        )
    has_own_grids = (
        physics.points_per_wavelength or physics.lateral_points or is_automatic(inversion)
    )
    if MEDIA[physics.equation].quantity == "velocity" and not has_own_grids:
        _least_split(_sparsity(shape, physics, components=1), solver, capacity)


def rough_worker_bytes(
    shape: tuple[int, ...], physics: Physics, solver: Solver, capacity: Capacity
) -> float:
    """With one frequency on the model's own grid; all of a worker's, if that would not fit."""
    try:
        return _least_split(_sparsity(shape, physics, components=2), solver, capacity)
    except InputError:
        return max(capacity.memory, PROCESS_BYTES)


def _sparsity(shape: tuple[int, ...], physics: Physics, components: int) -> Sparsity:
    """A solid has one component for SH waves and else two, which only its survey tells."""
    if physics.equation == "elastic" and len(shape) == 2:
        nodes = tuple(ORDER * ceil_divide(count, ORDER) + 1 for count in shape)
        return sparsity_of(nodes, components)
    entries = 3 ** len(shape) if physics.scheme == "compact" else 2 * len(shape) + 1
    return Sparsity(shape, entries, on_grid=True)


def _least_split(sparsity: Sparsity, solver: Solver, capacity: Capacity) -> float:
    work = Workload(sparsity, 1, 1, 1, 0, 1.0, sparsity.nodes)
    work = replace(work, stations=(range(1),) * len(sparsity.shape))
    request = Request(solver.engine, reduced=True, single=True, may_share=True)
    return split_of_workloads({0: work}, request, capacity).worker_bytes
