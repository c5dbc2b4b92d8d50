"""A model's shape as its table or its file's header states it, without reading its values."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from distwri.errors import InputError
from distwri.formats.files import PathLike
from distwri.formats.model_table import ModelTable, require_few_nodes
from distwri.formats.numpy_files import npy_shape, npz_shapes


def declared_shape(table: ModelTable, locate: Callable[[str], PathLike]) -> tuple[int, ...]:
    """Empty if it cannot be told. Whatever is wrong with the file is for its reader to say."""
    if table.shape is not None:
        require_few_nodes(shape := tuple(table.shape))
        return shape
    with suppress(InputError, OSError):
        path = Path(locate(table.file or ""))
        if path.suffix.lower() == ".npy":
            return npy_shape(path)
        if path.suffix.lower() == ".npz" and table.variable is None:
            return max(npz_shapes(path).values(), key=math.prod, default=())
    return ()
