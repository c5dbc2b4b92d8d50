"""How the service says no."""

from distwri.errors import DistwriError


class Refusal(DistwriError):
    """A request that cannot be granted, with the HTTP status that says why."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code
