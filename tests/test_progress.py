import logging
from types import SimpleNamespace

from distwri import progress
from distwri.progress import Progress


def test_a_phase_speaks_only_now_and_then(monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with caplog.at_level(logging.INFO):
        assert list(Progress("quick").through("abc", 3, "letters")) == ["a", "b", "c"]
        for _ in Progress("picking").through(range(2500), 2500, "shots"):
            clock.now += progress.QUIET_SECONDS / 1024
    assert caplog.messages == ["picking: 1,024 of 2,500 shots", "picking: 2,048 of 2,500 shots"]
