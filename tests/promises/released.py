"""What `record.py` kept of each release."""

import shutil
from pathlib import Path

import numpy as np

RELEASES = Path(__file__).parent / "releases"
# Other processors and worker counts round otherwise, and each iteration magnifies that.
ROUND_OFF = 1e-7


def recorded(pattern):
    """Names such as "0.1.0/auto-stopped.zip", from every release."""
    names = sorted(path.relative_to(RELEASES).as_posix() for path in RELEASES.glob(f"*/{pattern}"))
    assert names
    return names


def unpack(name, folder):
    shutil.unpack_archive(RELEASES / name, folder)
    return folder


def expected_in(folder):
    with np.load(folder / "expected.npz") as arrays:
        return dict(arrays)


def assert_begins_as_stored(run, expected):
    rows = len(expected["models"])
    np.testing.assert_array_equal(run.models[:rows], expected["models"])
    history = run.history
    for name, column in expected.items():
        if name.startswith("history/"):
            np.testing.assert_array_equal(history[name.removeprefix("history/")][:rows], column)
    assert run.choices == expected["choices"]


def assert_ends_as_released(run, expected):
    assert run.state == "done"
    np.testing.assert_array_equal(run.history["stage"], expected["final_stages"])
    np.testing.assert_allclose(run.velocity, expected["final"], rtol=ROUND_OFF)
