import pytest

from tests.soak import soak

pytestmark = pytest.mark.slow


def test_a_short_soak(tmp_path):
    assert soak(tmp_path, kills=3, seed=2) == {"worker": 1, "coordinator": 1, "scheduler": 1}
