"""Imported only by the process that local workers are forked from. It must start no thread."""

import atexit
import os

from distwri.cli.launch import importing

with importing():
    from distributed.versions import get_versions
    from numba.core.registry import cpu_target

    import distwri.api.invert
    import distwri.cluster.worker

    get_versions()  # a worker reports these, for which Dask imports pandas
    distwri.cluster.identity.identity()
    cpu_target.target_context.refresh()  # most of the time that the first kernel takes to load

atexit.register(os._exit, 0)  # it has nothing to save, and holds the command's output open
