"""What the service says about a job. The client and the service share it."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Status:
    """A job on a service. `iteration` and `objective` are None until its start is evaluated.

    Once it is done, `verdict` has its run's `grade` and `reasons`, if the run stored any.
    """

    id: str
    name: str
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    submitted: str  # in ISO 8601, UTC
    message: str = ""
    iteration: int | None = None
    objective: float | None = None
    verdict: dict[str, Any] | None = field(default=None, hash=False)

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


def verdict_text(verdict: dict[str, Any]) -> str:
    """For a terminal: the grade, and then a line for each reason."""
    return "\n  ".join([f"verdict: {verdict['grade']}", *verdict["reasons"]])
