"""A format of shot records that the package lacks: one shot a file, as a table of text.

Each row is a trace: the source's x, the receiver's x, and then samples 4 ms apart.
"""

from dataclasses import dataclass

import numpy as np

from distwri.formats.format import Format
from distwri.formats.shots.trace_file import Headers, Sensor


@dataclass(frozen=True)
class ShotFile:
    path: object
    count: int
    samples: int
    dtype = np.dtype(float)

    def headers(self, options):
        sources, receivers = np.zeros((2, self.count, 3))
        sources[:, 2], receivers[:, 2] = np.loadtxt(self.path, usecols=(0, 1)).T
        none = np.zeros(self.count, bool)
        return Headers(
            shots=np.zeros(self.count),
            numbers=np.arange(self.count),
            sources=sources,
            receivers=receivers,
            delays=np.zeros(self.count),
            interval=0.004,
            dead=none,
            auxiliary=none,
            sensors=np.full(self.count, Sensor.UNSTATED),
        )

    def read(self, traces):
        return np.loadtxt(self.path)[traces, 2:]


def open_records(path):
    rows, columns = np.loadtxt(path).shape
    return ShotFile(path, rows, columns - 2)


FORMAT = Format("shot table", (".shot", ".asc"), open_records=open_records)
