"""The row kernel's tiles, against NumPy."""

from itertools import product

import numpy as np
import pytest

from distwri.solvers.frontal.rows import combine_rows
from distwri.solvers.frontal.tensors import homes_of
from tests.support import relative_error


@pytest.mark.parametrize("imaginary", ["none", "the last weight's", "all"])
def test_every_shape_of_tile_gives_the_product_and_touches_nothing_else(imaginary):
    random = np.random.default_rng(0)

    def noise(*shape):
        return random.standard_normal((*shape, 2)) @ [1, 1j]

    for rows, depth, columns, add in product((1, 7, 66), (3, 130), (1, 6, 15, 27), (False, True)):
        weights, sources = noise(rows, depth), noise(depth, columns)
        if imaginary != "all":
            weights.imag = 0
            weights[-1, -1] += 1j * (imaginary != "none")
        targets = noise(rows, columns + 1)
        wanted = targets.copy()
        wanted[:, :-1] = add * wanted[:, :-1] + weights.conj() @ sources
        combine_rows(weights, True, homes_of(sources), homes_of(targets), columns, add)
        assert relative_error(targets, wanted) < 1e-14
