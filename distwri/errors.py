"""The errors that distwri raises on purpose."""


class DistwriError(Exception):
    """A failure whose message is meant for the user. Commands exit with status 1."""


class InputError(DistwriError, ValueError):
    """A job, file or argument that cannot be used. Commands exit with status 2."""


class DamagedRun(InputError):
    """A run store has lost a part of itself."""


class SolverError(DistwriError):
    """A linear system that could not be solved accurately."""


class SharingFailed(DistwriError):
    """A shared factorisation was not accurate. One worker on its own has more ways to try."""


class ClusterError(DistwriError):
    """The Dask scheduler cannot be reached. The run can be resumed once it can."""


class Cancelled(BaseException):
    """Unwinds a run that was asked to stop, as KeyboardInterrupt does for Ctrl-C."""
