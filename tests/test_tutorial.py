import re
import shlex

import pytest

import distwri
from tests.support import ROOT, command, relative_error

pytestmark = pytest.mark.slow


def test_the_tutorial_recovers_its_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            (tmp_path / "job.toml").write_text(code)
        for line in code.splitlines() if language == "sh" else ():
            result = command(*shlex.split(line)[1:])
            assert result.returncode == 0, result.stderr
    run, truth = distwri.open_run("run.zarr"), names["truth"]
    assert relative_error(run.velocity, truth) < 0.3 * relative_error(run.models[0], truth)
    assert "reversed channels: 11." in " ".join(run.verdict["reasons"])
    assert "Verdict: good" in (tmp_path / "run-report/index.html").read_text(encoding="utf-8")
