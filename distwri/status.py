"""What the service says about a job. The client and the service share it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Status:
    """A job on a service. `iteration` and `objective` are None until its start is evaluated."""

    id: str
    name: str
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    submitted: str  # in ISO 8601, UTC
    message: str = ""
    iteration: int | None = None
    objective: float | None = None

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")
