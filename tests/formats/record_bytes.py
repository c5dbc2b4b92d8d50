"""Write SEG-2 and SEG-Y byte by byte, as their standards say, with nothing of our readers."""

import struct

import numpy as np

SEG2_TYPES = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}
SEGY_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}


def seg2_bytes(traces, strings, order="<", code=4, common=()):
    """`strings` has a list for each trace, and `common` is the file's."""

    def block(texts):
        parts = [struct.pack(order + "H", len(t) + 3) + t.encode() + b"\0" for t in texts]
        joined = b"".join(parts) + b"\0\0"
        return joined + bytes(-len(joined) % 4)

    blocks = []
    for trace, own in zip(traces, strings, strict=True):
        if code == 3:
            data = twenty_bits(trace, order)
        else:
            data = np.asarray(trace).astype(order + SEG2_TYPES[code]).tobytes()
        sizes = 32 + len(block(own)), len(data), len(trace)
        blocks.append(struct.pack(order + "HHIIB19x", 0x4422, *sizes, code) + block(own) + data)
    count = len(blocks)
    first = 32 + 4 * count + len(block(common))
    pointers = first + np.cumsum([0, *map(len, blocks[:-1])])
    top = struct.pack(order + "4H6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    return top + pointers.astype(order + "u4").tobytes() + block(common) + b"".join(blocks)


def twenty_bits(trace, order):
    words = []
    for group in np.pad(trace, (0, -len(trace) % 4)).astype(int).reshape(-1, 4).tolist():
        exponents = [max(abs(value).bit_length() - 15, 0) for value in group]
        words.append(sum(exponent << 4 * place for place, exponent in enumerate(exponents)))
        for value, exponent in zip(group, exponents, strict=True):
            size = abs(value) >> exponent
            words.append(size if value >= 0 else size ^ 0xFFFF)
    return struct.pack(f"{order}{len(words)}H", *words)


def write_seg2(path, source, receivers, *more, traces=None, **options):
    """A shot whose locations are given as they stand in the file, or as None."""
    strings = [
        [
            "SAMPLE_INTERVAL 0.001",
            *([] if source is None else [f"SOURCE_LOCATION {source}"]),
            *([] if receiver is None else [f"RECEIVER_LOCATION {receiver}"]),
            *more,
        ]
        for receiver in receivers
    ]
    traces = np.ones((len(receivers), 8)) if traces is None else traces
    path.write_bytes(seg2_bytes(traces, strings, **options))
    return path


def packed(size, fields, order=">"):
    """`fields` maps a first byte, counted from 1, to a struct code and a value."""
    block = bytearray(size)
    for byte, (kind, value) in fields.items():
        struct.pack_into(order + kind, block, byte - 1, value)
    return bytes(block)


def segy_bytes(traces, headers, code=5, binary=None, order=">", extra=b"", after_header=b""):
    samples = len(traces[0]) % 2**16
    top = {3217: ("H", 4000), 3221: ("H", samples), 3225: ("h", code)} | (binary or {})
    parts = [packed(3600, top, order), after_header]
    for trace, header in zip(traces, headers, strict=True):
        parts += [packed(240, {115: ("H", samples)} | header, order), extra]
        parts.append(np.asarray(trace).astype(order + SEGY_TYPES[code]).tobytes())
    return b"".join(parts)


def at(source_x, receiver_x, record=1, channel=0, code=1):
    fields = {9: record, 13: channel, 73: source_x, 81: receiver_x}
    return {byte: ("i", value) for byte, value in fields.items()} | {29: ("h", code)}


def gathers_of(survey):
    return np.array([survey.records.gather(shot) for shot in range(len(survey.sources))])
