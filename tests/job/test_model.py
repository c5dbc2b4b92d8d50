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


def test_the_ratio_of_the_velocities_binds_only_the_ground():
    shear = np.vstack([np.full(3, 5000.0), VALUES[1:] / np.sqrt(2)])
    assert distwri.Model(VALUES, 10, shear=shear, surface=[(5, 0)]).air[0].all()
    with pytest.raises(distwri.InputError, match="but is 5000"):
        distwri.Model(VALUES, 10, shear=shear, fixed_above=5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density": "gardener"}, 'numbers or "gardner"'),
        ({"density": np.inf}, "density must be positive and finite"),
        ({"quality": np.ones((3, 4))}, r"quality has shape \(3, 4\)"),
        ({"mask": np.ones((3, 4))}, r"mask has shape \(3, 4\)"),
        ({"mask": np.full((4, 3), 0.5)}, "only true and false"),
        ({"shear": 1415}, r"at most the P velocity over √2, but is 1415 at index \(0, 0\)"),
        ({"shear": 900, "shear_bounds": (100, 800)}, "shear must be within shear_bounds"),
        ({"shear_bounds": (1415, 3000)}, "at least √2 times the lowest of `shear_bounds`"),
        ({"bounds": (1000, np.inf)}, r"\[lowest, highest\]"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.Model(VALUES, 10, **keys)
