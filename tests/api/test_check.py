import pytest

import distwri
from tests.support import write_small_job


@pytest.mark.parametrize("conjugated", [False, True])
def test_check_notices_the_other_time_convention(tmp_path, caplog, conjugated):
    path = write_small_job(
        tmp_path, "[physics]", f"conjugate = {str(conjugated).lower()}\n[physics]"
    )
    distwri.check(distwri.load_job(path))
    assert ("conjugate of the data fits" in caplog.text) == conjugated
