"""Find the traces that a broken copy has overwritten with zeros."""

import logging
from collections.abc import Mapping

import numpy as np
from segyio import TraceField

from distwri.arrays import Flags, Reals
from distwri.errors import InputError
from distwri.formats.kinds.segy.decoding import read_samples
from distwri.formats.kinds.segy.layout import FileLayout
from distwri.formats.remote import AnyPath
from distwri.wording import counted

log = logging.getLogger(__name__)


def lost_traces(path: AnyPath, layout: FileLayout, fields: Mapping[int, Reals]) -> Flags:
    """Those whose headers are blank, and any beside them that the zeros reach into."""

    def samples(trace: int | np.integer) -> Reals:
        return read_samples(path, layout, np.array([trace]))[0, : layout.samples_of(trace)]

    last, lost = layout.count - 1, np.ones(layout.count, bool)
    for values in fields.values():
        lost &= values == 0
    if lost.all():  # it never had headers, and a geometry table may stand in for them
        if not (samples(0).any() or samples(last).any()):
            raise InputError("holds only zeros where its traces should be; is it a broken copy?")
        return ~lost
    has_count = fields[TraceField.TRACE_SAMPLE_COUNT] != 0
    if not has_count.any():  # so a trace at the origin may have nothing in its header
        lost[lost] = [not samples(trace).any() for trace in np.flatnonzero(lost)]
    elif not has_count[last] and not samples(last).any():
        lost[last] = True
    steps = np.diff(lost.astype(int))
    for before in np.flatnonzero(steps > 0):
        lost[before] = not samples(before)[-2:].any()
    first_field = fields[TraceField.TRACE_SEQUENCE_LINE]
    for after in np.flatnonzero(steps < 0) + 1:
        lost[after] = first_field[after] == 0 and has_count.any()
    if lost.all():
        raise InputError("has no whole trace, since zeros have overwritten them; copy it again")
    if lost.any():
        log.warning(
            "%s is damaged: it has zeros in place of %s of its %d, the first being number %d, as "
            "when a copy breaks off. They are left out; copy the file again if you can",
            *(path, counted(int(lost.sum()), "trace"), layout.count, np.argmax(lost) + 1),
        )
    if layout.stated_count > layout.count:
        log.warning(
            "%s has %d of the %d traces that its header counts; if it is cut short, copy it again",
            *(path, layout.count, layout.stated_count),
        )
    return lost
