"""Madagascar's RSF: a header of keys in text, and raw values after it or in a second file."""

import re
from pathlib import Path

from distwri.arrays import Array
from distwri.errors import InputError
from distwri.formats.format import Format, ModelHints
from distwri.formats.kinds.raw import read_raw

_END_OF_HEADER = b"\x0c\x0c\x04"  # present if the values follow in the same file
_MOST_HEADER_BYTES = 2**20
_TYPES = {"native_float": "<f4", "xdr_float": ">f4", "native_double": "<f8"}


def _read_model(path: Path, hints: ModelHints) -> Array:
    with path.open("rb") as file:
        header, mark, _ = file.read(_MOST_HEADER_BYTES).partition(_END_OF_HEADER)
    pairs = re.findall(r'(\w+)=("[^"\n]*"|\S+)', header.decode(errors="replace"))
    # Each program appends to the header, so the last value of a key counts.
    keys = {key: value.strip('"') for key, value in pairs}
    counts = [keys.get(f"n{axis}", "1") for axis in (3, 2, 1)]
    dtype = _TYPES.get(keys.get("data_format", "native_float"))
    if "n1" not in keys or dtype is None or not all(count.isdecimal() for count in counts):
        raise InputError(f"is not an RSF header with n1, n2 and one of {', '.join(_TYPES)}")
    layout = ModelHints(tuple(map(int, counts)), dtype=dtype)
    if mark:
        return read_raw(path, layout, len(header) + len(mark))
    named = path.parent / keys.get("in", "")
    for binary in (named, path.parent / named.name):  # the pair may have been moved together
        if binary.is_file():
            return read_raw(binary, layout)
    raise InputError(f"its binary file {keys.get('in')!r} is missing")


FORMAT = Format("RSF", (".rsf", ".hh"), read_model=_read_model, depth_fastest=True)
