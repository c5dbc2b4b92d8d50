"""Symmetric filters on a grid, whose cost does not depend on their length."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft

from distwri.arrays import Reals


def squared_wavenumbers(shape: Sequence[int], lengths: Reals) -> Reals:
    """Σ (k ℓ)² for each cosine on the grid, with a length ℓ in cells along each axis."""
    by_axis = [
        (np.pi * np.arange(nodes) / nodes * length) ** 2
        for nodes, length in zip(shape, lengths, strict=True)
    ]
    return reduce(np.add.outer, by_axis)


def filtered(values: Reals, response: Reals) -> Reals:
    """Multiply each cosine of flat values by its response. The edges act as mirrors."""
    return fft.idctn(response * fft.dctn(values.reshape(response.shape))).ravel()
