from dataclasses import replace

import numpy as np

import distwri
from tests.inversion.test_invert import at_start, with_survey
from tests.support import relative_error, small_job, with_settings


def test_simulation_and_per_source_values_on_workers(placement):
    job = replace(with_settings(small_job(), smoothing=0), min_offset=200)
    simulated = distwri.simulate(job, **placement).data
    np.testing.assert_allclose(simulated, distwri.simulate(job).data, rtol=1e-10)
    assert (np.isnan(simulated) == (job.survey.offsets < 200)).all()

    job = with_settings(job, method="reduced")
    with distwri.Objective(job, **placement) as objective:
        values, gradients = objective.per_source(objective.start)
    np.testing.assert_allclose(values, np.nansum(abs(simulated - job.survey.data) ** 2, axis=2) / 2)
    alone = with_survey(
        job, sources=job.survey.sources[[3]], frequencies=[7], data=job.survey.data[1:, [3]]
    )
    assert relative_error(gradients[1, 3], at_start(alone).gradient) < 1e-9
    assert relative_error(gradients.sum(axis=(0, 1)), at_start(job).gradient) < 1e-9
