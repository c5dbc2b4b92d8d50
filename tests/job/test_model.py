import numpy as np
import pytest

import distwri
from distwri.job.model import squared_slowness, velocity_of

VALUES = np.full((4, 3), 2000.0)


def test_models_are_optimised_in_seconds_squared_per_square_kilometre():
    assert squared_slowness(2000) == 0.25
    np.testing.assert_allclose(velocity_of(squared_slowness([340, 3e8])), [340, 3e8])


def test_a_node_is_free_if_neither_the_mask_nor_the_depth_holds_it():
    mask = np.tile([1, 1, 0], (4, 1))
    model = distwri.Model(VALUES, 0.1, origin=(0.1, 0), mask=mask, fixed_above=0.3)
    assert np.argwhere(model.free).tolist() == [[2, 0], [2, 1], [3, 0], [3, 1]]


def test_bounds_bind_only_the_free_nodes():
    under_water = np.vstack([np.full(3, 1500.0), VALUES])
    assert distwri.Model(under_water, 10, bounds=(1800, 3000), fixed_above=10).free[1:].all()
    with pytest.raises(distwri.InputError, match=r"is 1500 at index \(0, 0\)"):
        distwri.Model(under_water, 10, bounds=(1800, 3000))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density": "gardener"}, 'numbers or "gardner"'),
        ({"density": np.inf}, "density must be positive and finite"),
        ({"quality": np.ones((3, 4))}, r"quality has shape \(3, 4\)"),
        ({"mask": np.ones((3, 4))}, r"mask has shape \(3, 4\)"),
        ({"mask": np.full((4, 3), 0.5)}, "only true and false"),
        ({"bounds": (1000, np.inf)}, r"\[lowest, highest\]"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.Model(VALUES, 10, **keys)
