import pytest

from tests.soak import soak

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("moving", [False, True])
def test_a_short_soak(tmp_path, moving):
    killed = soak(tmp_path, kills=3, seed=2, moving=moving)
    assert killed == {"worker": 1, "coordinator": 1, "scheduler": 1}
