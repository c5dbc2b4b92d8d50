"""A block's share of J, the derivative of the data PA⁻¹q by the model: J = −PA⁻¹G(u)."""

import math
from collections.abc import Callable, Iterator, Mapping
from operator import add

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk

from distwri.arrays import Array, Reals, Sparse, batches, safe_ratio
from distwri.objectives.block import Block
from distwri.objectives.route import Load

_BATCH_VALUES = 2**23  # in the rows of J, or the receivers' fields, that are held at once
_WAITING_ROWS = 512  # enough for a fast product


def jacobian_product(model: Reals, direction: Reals, block: Block) -> list[tuple[int, Array]]:
    """Return the block's set, and J times the direction on its recorded traces."""
    change, experiments = block.derivative(model).along(direction), block.experiments
    parts = [
        load.at_traces(block.route.solver.sample(experiments.receivers, -change @ fields.states)).T
        for load, fields in block.solved(model, math.inf)
    ]
    return [(block.group, np.vstack(block.piece.of_all_copies(parts))[~np.isnan(experiments.data)])]


def adjoint_product(model: Reals, values: Mapping[int, list[Array]], block: Block) -> Reals:
    """Return Re Jᴴy, given y on each recorded trace, by set and then by source."""
    derivative, experiments = block.derivative(model), block.experiments
    own = values[block.group][block.first_source :][: len(experiments.data)]
    traces = np.zeros(experiments.data.shape, own[0].dtype)
    traces[~np.isnan(experiments.data)] = np.concatenate(own)
    product, injection = np.zeros_like(model), experiments.receivers.conj().T
    for (load, fields), batch in zip(block.solved(model, math.inf), block.batches, strict=True):
        injected = injection @ sparse.csc_array(load.at_receivers(traces[batch].T))
        product -= derivative.correlate(fields.states, block.route.solver.solve(injected, True))
    return block.piece.at_leader(product)


def projected_hessian(model: Reals, project: Callable[[Reals], Reals], block: Block) -> Reals:
    """Return Re (wJS)ᴴ(wJS), less what unknown source strengths absorb. `project` is X ↦ XS.

    A row of J is the product of its source's field and its receiver's. So this takes one solve for
    each station, however many columns S has. Pieces of a shared block each have a part of every
    row, and deal the rows out before they project them.
    """
    experiments, derivative, piece = block.experiments, block.derivative(model), block.piece
    weights, receivers = experiments.trace_weights, experiments.receivers
    gram = _Gram(project(np.zeros((1, len(model)))).shape[1])
    overlaps, energies = np.zeros((len(weights), gram.size), complex), np.zeros(len(weights))
    width = max(_BATCH_VALUES // int(piece.largest(len(model), receivers.shape[1]).max()), 1)
    with block.plain_solver() as solver:
        solver.factor(block.matrix(model))
        for shots in piece.own_batches(len(weights), min(width, block.setup.batch)):
            states = solver.solve(experiments.sources[:, shots])
            load = block.load.part(shots)
            predicted = weights[shots] * load.at_traces(piece.sampled(receivers @ states)).T
            energies[shots] = np.linalg.norm(predicted, axis=1) ** 2
            for some, sharing, rights in _trace_groups(load, receivers, width):
                greens = solver.solve(rights.conj().T, adjoint=True).conj()
                for index in sharing:
                    own = weights[shots.start + index, some]
                    if len(live := np.flatnonzero(own)):
                        columns = derivative.jacobian(states[:, index]).T @ greens[:, live]
                        dealt, columns = piece.dealt(columns)
                        if not len(live := live[dealt]):
                            continue
                        rows = project(columns.T.real) + 1j * project(columns.T.imag)
                        rows *= own[live, None]
                        gram.add(rows)
                        overlaps[shots.start + index] += predicted[index, some[live]].conj() @ rows
    block.close()
    if experiments.estimate_sources:
        absorbed = safe_ratio(piece.total(overlaps), np.sqrt(energies)[:, None])
        gram.add(absorbed[piece.others.rank :: piece.others.size], sign=-1.0)
    return piece.team.to_leader(gram.total(), add)


def _trace_groups(
    load: Load, receivers: Sparse, width: int
) -> Iterator[tuple[Array, range, Sparse]]:
    """Some traces that have weight, the sources for which they stand alike, and their rows of P."""
    count = load.weights.shape[1]
    groups = [range(count)] if load.spread is None else [range(k, k + 1) for k in range(count)]
    for sources in groups:
        used = np.flatnonzero(load.weights[:, sources].any(axis=1))
        for part in batches(len(used), width) if len(used) else ():
            yield used[part], sources, load.taps(sources[0])[used[part]] @ receivers


class _Gram:
    """Sums Re XᴴX over batches of rows X."""

    def __init__(self, size: int) -> None:
        self.size, self._upper = size, np.zeros((size, size), order="F")
        self._waiting: list[Array] = []
        self._sign = 1.0

    def add(self, rows: Array, sign: float = 1.0) -> None:
        if sign != self._sign or sum(map(len, self._waiting)) >= _WAITING_ROWS:
            self._flush()
        self._waiting += [rows.real, rows.imag] if len(rows) else []
        self._sign = sign

    def total(self) -> Reals:
        self._flush()
        return self._upper + np.triu(self._upper, 1).T

    def _flush(self) -> None:
        if self._waiting:
            rows, self._waiting = np.vstack(self._waiting), []
            self._upper = dsyrk(self._sign, rows.T, 1.0, self._upper, overwrite_c=True)
