"""The penalty that the data asks for.

Take a residual r = w(d − Zᴴq) as the work of white sources throughout the medium, plus white noise
on the receivers. Its covariance is then a multiple of wZᴴZw + λ, where λ is the ratio of the two
variances. So noise shows in the directions that no source can reach, and λ follows by maximum
likelihood.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from distwri.arrays import Reals, safe_ratio
from distwri.objectives.block import Block

# Below these, a grid's own error would be taken for signal; above, the PDE is hardly relaxed.
_PENALTIES = np.geomspace(10**-2.5, 10**-0.5, 9)
_FEWEST_TRACES = 3

# For one source: the eigenvalues of wZᴴZw/μ, and the residual's power along each eigenvector.
Spectrum: TypeAlias = tuple[Reals, Reals]


def residual_spectra(block: Block, model: Reals, scale: float, stride: int) -> list[Spectrum]:
    """Those of every `stride`-th of a set's sources; `scale` is its μ."""
    experiments, load = block.experiments, block.load
    chosen = slice(-block.first_source % stride, None, stride)
    if not len(experiments.data[chosen]):
        return []
    load, receivers, spectra = load.part(chosen), experiments.receivers, []
    with block.plain_solver() as solver:
        solver.factor(block.matrix(model))
        gram = solver.gram(sparse.csc_array(receivers.conj().T), block.setup.batch)
        responses = load.at_traces(solver.sample(receivers, load.emitted))
    for source, (response, data, weights) in enumerate(
        zip(responses.T, load.data.T, load.weights.T, strict=True)
    ):
        used = weights > 0
        if used.sum() < _FEWEST_TRACES:
            continue
        predicted, recorded = (weights * response)[used], (weights * data)[used]
        if experiments.estimate_sources:
            overlap, size = predicted.conj() @ recorded[:, None], np.vdot(predicted, predicted)
            predicted = predicted * safe_ratio(overlap, size)
        own = load.spread.gram_of(source, gram) if load.spread else gram
        values, vectors = np.linalg.eigh((own * np.outer(weights, weights))[np.ix_(used, used)])
        powers = abs(vectors.conj().T @ (recorded - predicted)) ** 2
        spectra.append((values.clip(0) / scale, powers))
    return spectra


def likeliest_penalty(spectra: Sequence[Spectrum]) -> float:
    """Return λ/μ. Each source has a variance of its own, which is eliminated."""
    costs = np.zeros(len(_PENALTIES))
    for values, powers in spectra:
        variances = values + _PENALTIES[:, None]
        level = np.mean(powers / variances, axis=1) + np.finfo(float).tiny
        costs += len(values) * np.log(level) + np.log(variances).sum(axis=1)
    return float(f"{_PENALTIES[costs.argmin()]:.2g}")
