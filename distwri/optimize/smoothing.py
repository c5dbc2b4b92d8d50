"""Symmetric filters on a grid, whose cost does not depend on their length."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from distwri.arrays import Reals, Sparse
from distwri.optimize.state import Operator


def squared_wavenumbers(shape: Sequence[int], lengths: Reals) -> Reals:
    """Σ (k ℓ)² for each cosine on the grid, with a length ℓ in cells along each axis."""
    by_axis = [
        (np.pi * np.arange(nodes) / nodes * length) ** 2
        for nodes, length in zip(shape, lengths, strict=True)
    ]
    return reduce(np.add.outer, by_axis)


def gaussian_response(shape: Sequence[int], deviations: Reals) -> Reals:
    """Of a Gaussian that is sampled at the nodes, with deviations in cells along each axis."""
    by_axis = []
    for nodes, deviation in zip(shape, deviations, strict=True):
        all_cosines = fft.idct(np.ones(nodes))
        by_axis.append(fft.dct(gaussian_filter(all_cosines, deviation)))
    return reduce(np.multiply.outer, by_axis)


def filtered(values: Reals, response: Reals) -> Reals:
    """Multiply each cosine of each flat layer by its response. The edges act as mirrors."""
    layers, axes = values.reshape(-1, *response.shape), range(1, response.ndim + 1)
    return fft.idctn(response * fft.dctn(layers, axes=axes), axes=axes).ravel()


def smoother(scales: Reals, responses: Sequence[Reals], view: Sparse | None = None) -> Operator:
    """S F S: a filter F on each layer, between flat scales S. It is a first inverse Hessian.

    With a `view` V of a layer, the filter is Vᵀ F V.
    """

    def smoothed(layer: Reals, response: Reals) -> Reals:
        return (
            filtered(layer, response) if view is None else view.T @ filtered(view @ layer, response)
        )

    def apply(vector: Reals) -> Reals:
        layers = np.split(scales * vector, len(responses))
        return scales * np.concatenate(list(map(smoothed, layers, responses)))

    return apply
