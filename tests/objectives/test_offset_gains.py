import numpy as np

from distwri.objectives.gains import offset_gains


def test_offset_gains_take_up_spreading_and_loss_whatever_the_shots_strengths():
    random = np.random.default_rng(0)
    offsets = abs(np.linspace(-5, 60, 6)[:, None] - np.arange(0.5, 50, 2))
    trends = np.exp(-np.array([0.01, 0.04])[:, None, None] * offsets) / np.sqrt(offsets)
    ratios = trends * random.lognormal(0, 1, (2, 6, 1)) * 1j
    ratios[:, 2, 5:9] = np.nan
    left = np.log(offset_gains(ratios, offsets) / trends)
    np.testing.assert_allclose(np.ptp(left, axis=(1, 2)), 0, atol=1e-9)
