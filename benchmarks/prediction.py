"""How well `predict` matches a trial's recorded traces. Both files are read with segyio.

python benchmarks/prediction.py RUN.zarr RECORDS.sgy 3.5 7
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import segyio
from scipy import signal

import distwri


def traces_in(path, band):
    """Through a zero-phase Butterworth filter, which is not the one that `predict` has."""
    with segyio.open(path, ignore_geometry=True) as file:
        rate = 1e6 / segyio.tools.dt(file)
        sections = signal.butter(4, band, "bandpass", fs=rate, output="sos")
        return signal.sosfiltfilt(sections, file.trace.raw[:].astype(float))


def main(run, records, *band):
    band = [float(each) for each in band]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        distwri.predict(run, out := Path(folder, "predicted.sgy"), like=records)
        seconds = time.perf_counter() - began
        recorded, predicted = traces_in(records, band), traces_in(out, band)
    sizes = np.linalg.norm(recorded, axis=1), np.linalg.norm(predicted, axis=1)
    live = sizes[0] > 0
    correlations = np.sum(recorded * predicted, axis=1)[live] / (sizes[0] * sizes[1])[live]
    lower, median, upper = np.quantile(correlations, [0.25, 0.5, 0.75])
    print(f"{live.sum():,} live traces, predicted in {seconds:.1f} s")
    print(f"correlation: median {median:.3f}, quartiles {lower:.3f} and {upper:.3f}")
    print(f"median ratio of amplitudes: {np.median(sizes[1][live] / sizes[0][live]):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
