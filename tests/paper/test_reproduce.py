import math

import numpy as np
import pytest

from distwri.paper import cases, reproduce, sections
from distwri.paper.comparison import run_case
from tests.support import command, data_file, with_settings


def run_briefly(case, problem):
    """The counts of whole runs are held by the tests of the reference values."""
    return run_case(case, with_settings(problem, iterations=2))


@pytest.mark.slow
def test_reproduce_writes_its_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(reproduce, "LANDSCAPE_POINTS", 5)
    monkeypatch.setattr(reproduce, "NOISE_PERCENTS", (10,))
    monkeypatch.setattr(sections, "run_case", run_briefly)
    result = command("reproduce", "--out", tmp_path, "--workers", 0)
    assert result.returncode == 0, result.stderr
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    pictures = list(tmp_path.glob("*.png"))
    assert (page.count("<table>"), page.count("<img"), len(pictures)) == (5, 8, 8)
    assert "differ from the printed ones for: reduced" in page
    assert "name the model file with --overthrust" in page


def test_the_papers_overthrust_error():
    case = cases.overthrust(np.loadtxt(data_file("models/overthrust_25.dat"), delimiter=","), False)
    errors = run_case(case, case.at(math.inf)).errors
    np.testing.assert_allclose([errors[0], errors[-1]], [0.2655, 0.472], atol=0.01)
