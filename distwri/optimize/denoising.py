"""The proximal step of a total variation, by projected ascent on its dual."""

import numpy as np

from distwri.arrays import Reals, safe_ratio
from distwri.optimize.regulariser import LogVariation

_SWEEPS = 15  # few will do, since each step sets out from the dual of the one before


def denoised(
    target: Reals, compliance: Reals, variation: LogVariation, weight: float, dual: Reals
) -> tuple[Reals, Reals]:
    """Approach the x that minimises ½ Σ (x − target)²/compliance + weight · R(eˣ).

    Return it with its dual, which has one number for each jump.
    """
    differences = variation.differences
    if not differences.shape[0]:
        return target, dual
    transposed, sizes = differences.T.tocsr(), abs(differences)
    lengths = safe_ratio(np.ones(len(dual)), sizes @ (compliance * sizes.sum(axis=0)))
    lowest = weight * (variation.biases - variation.weights)
    highest = weight * (variation.biases + variation.weights)
    for _ in range(_SWEEPS):
        jumps = differences @ (target - compliance * (transposed @ dual))
        dual = np.clip(dual + lengths * jumps, lowest, highest)
    return target - compliance * (transposed @ dual), dual
