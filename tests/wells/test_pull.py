import numpy as np
import pytest

from distwri.job.model import Model
from distwri.job.well import Well
from distwri.wells.pull import pull_of


def model_with_log(velocities, factor=1.1, **keys):
    """The well is in the middle, and its log is so many times the model there."""
    middle = [count // 2 for count in velocities.shape[1:]]
    depths = 10.0 * np.arange(len(velocities))
    positions = np.column_stack([depths, *(np.full(len(depths), 10.0 * at) for at in middle)])
    well = Well(positions, factor * velocities[(slice(None), *middle)])
    return Model(velocities, 10.0, wells=[well], **keys)


@pytest.mark.parametrize("slopes", [(0.3,), (0.0,), (-0.2, 0.3)])
def test_a_pull_follows_the_layers(slopes):
    z, *level = 10.0 * np.indices((61, *[31] * len(slopes)))
    depth_at_well = z - sum(slope * (each - 150) for slope, each in zip(slopes, level, strict=True))
    velocities = 2000 + 100 * np.sin(depth_at_well / 25)
    pull = pull_of(model_with_log(velocities), velocities, 20.0)
    assert pull.residuals == pytest.approx(np.log(1.1), abs=0.003)
    row = pull.operator[[len(pull.residuals) // 2]].toarray().reshape(z.shape)
    columns = row.sum(axis=0)
    assert row.sum() == pytest.approx(1) and columns.argmax() == columns.size // 2
    levels = (row * depth_at_well).sum(axis=0)[columns > 0] / columns[columns > 0]
    assert np.ptp(levels) < 10  # a cell, over 90 m of dip


def test_fixed_nodes_are_not_pulled_and_a_plain_model_is_taken_as_level():
    velocities = np.full((21, 41), 2000.0)
    pull = pull_of(model_with_log(velocities, fixed_above=55), velocities, 20.0)
    rows = pull.operator.toarray().reshape(-1, 21, 41)
    assert not rows[:, :6].any()
    np.testing.assert_allclose(rows[5, :, 8] / rows[5, :, 8].sum(), rows[5].sum(axis=1))
    beside = np.indices(velocities.shape)[1] > 30
    assert pull_of(model_with_log(velocities, mask=beside), velocities, 20.0) is None


def test_a_model_of_one_axis_is_pulled():
    velocities = np.full(21, 2000.0)
    pull = pull_of(model_with_log(velocities), velocities, 20.0)
    assert pull.operator @ np.full(21, np.log(1.1)) == pytest.approx(pull.residuals)
