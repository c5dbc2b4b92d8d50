"""Fill Numba's cache once, or each of the suite's processes would compile the same kernels."""

from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np
import skfem

import distwri
from tests.objectives.test_elements import hilly_job
from tests.recorded import trial_job
from tests.solvers.equations import conduction, experiments_on
from tests.support import small_job, with_settings


def main():
    job = with_settings(small_job(), iterations=1)
    jobs = [
        job,
        replace(job, solver=distwri.Solver(precision="mixed")),
        replace(job, solver=distwri.Solver(engine="low-rank", precision="mixed")),
        replace(job, solver=distwri.Solver(engine="frontal", route="normal")),
        with_settings(job, optimizer="newton", precondition=True),
        trial_job(iterations=1, stages=[[3.0]]),
        with_settings(hilly_job(), iterations=1),
        replace(hilly_job(), solver=distwri.Solver(precision="mixed")),
        replace(hilly_job(), solver=distwri.Solver(engine="low-rank", precision="mixed")),
        with_settings(hilly_job(), iterations=1, optimizer="newton"),
    ]
    real = conduction(skfem.MeshTri().refined(3), skfem.ElementTriP1())
    start, settings = np.ones(real.shape[2]), distwri.Inversion(method="penalty", iterations=1)
    for precision in ("double", "mixed"):
        solver = distwri.Solver(engine="frontal", precision=precision)
        jobs.append(distwri.Problem(start, [experiments_on(real, len(start))], settings, solver))
    for each in jobs:
        with TemporaryDirectory() as folder:
            distwri.invert(each, folder)
    picked = distwri.Survey([], [(0, 0)], [(2, 2)], picks=np.ones((1, 1)))
    distwri.simulate(
        distwri.Job(distwri.Model(np.full((5, 5), 2e3), 1, epsilon=0.1), picked), workers=0
    )


if __name__ == "__main__":
    main()
