"""The yardstick of `cubes.py`: a penalty evaluation by MUMPS, single precision, block low-rank.

It needs only SciPy and python-mumps, so that it can run in an environment of its own. The time
leaves out the analysis, and both it and the memory leave out assembling A and forming the gradient.
"""

import json
import pickle
import resource
import sys
import time
from pathlib import Path

import mumps
import numpy as np
from scipy import linalg, sparse

TOLERANCE = 1e-5
BATCH = 50  # sources
USE_BLR, BLR_TOLERANCE, COLUMNS_AT_ONCE = 35, 7, 27  # MUMPS's numbers for these controls
FACTOR_AND_SOLVE = 2


def read(path):
    case = pickle.loads(path.read_bytes())
    for name in ("matrix", "sources", "receivers"):
        values, rows, columns, shape = case[name]
        case[name] = sparse.csc_array((values, (rows, columns)), shape, np.complex64)
    return case


def evaluate(context, sources, receivers, data, penalty):
    """A is symmetric, so Z = A⁻ᴴPᴴ is the conjugate of A⁻¹Pᵀ."""
    context.factor(reuse_analysis=True)
    conjugate_greens = context.solve(sparse.csc_array(receivers.T))
    gram = linalg.blas.cgemm(1, conjugate_greens, conjugate_greens, trans_a=2).conj()
    used = np.unique(sources.indices)
    differences = data - (sources[used].T @ conjugate_greens[used]).T
    residuals = linalg.solve(np.eye(len(gram)) + gram / penalty, differences)
    for first in range(0, sources.shape[1], BATCH):
        mix = (residuals[:, first : first + BATCH].conj() / penalty).astype(np.complex64)
        loads = linalg.blas.cgemm(1, conjugate_greens, mix)
        np.conjugate(loads, out=loads)
        entries = sources[:, first : first + BATCH].tocoo()
        loads[entries.row, entries.col] += entries.data
        context.solve(loads, overwrite_b=True)
    return float(np.vdot(differences, residuals).real / 2)


def main():
    case, context = read(Path(sys.argv[1])), mumps.Context()
    context.set_matrix(case.pop("matrix"), symmetric=True)
    controls = context.mumps_instance
    controls.icntl[USE_BLR], controls.cntl[BLR_TOLERANCE] = FACTOR_AND_SOLVE, TOLERANCE
    controls.icntl[COLUMNS_AT_ONCE] = 2 * BATCH
    context.analyze()
    seconds = []
    for _ in range(int(sys.argv[2])):
        began = time.perf_counter()
        objective = evaluate(context, **case)
        seconds.append(time.perf_counter() - began)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps({"seconds": np.median(seconds), "bytes": peak, "objective": objective}))


if __name__ == "__main__":
    main()
