from contextlib import closing

import numpy as np
import pytest

import distwri
from distwri.inversion.description import description_of
from distwri.store.earlier_reading import as_the_run_read_it
from distwri.store.writer import RunWriter
from tests.formats.record_bytes import write_seg2

TRACES = np.random.default_rng(0).standard_normal((2, 80))


def job_on(folder, in_time, *strings, traces=TRACES):
    path = write_seg2(folder / "a.sg2", 5, [30, 40], "RECEIVER HYDROPHONE", *strings, traces=traces)
    survey = distwri.load_survey(path, frequencies=None if in_time else [30])
    method = {} if in_time else {"method": "reduced"}
    return distwri.Job(
        distwri.Model(np.full((6, 11), 2000), 5), survey, inversion=distwri.Inversion(**method)
    )


@pytest.mark.parametrize("in_time", [False, True])
def test_a_run_that_was_begun_without_the_stack_goes_on_without_it(tmp_path, in_time):
    def digests(job):
        return description_of(job).digests

    first = job_on(tmp_path, in_time)
    expected = digests(first)
    with closing(RunWriter(run := tmp_path / "run", description_of(first))) as writer:
        writer.begin()
    stacked = job_on(tmp_path, in_time, "STACK 5", "POLARITY -1")
    assert digests(as_the_run_read_it(stacked, run)) == expected != digests(stacked)
    other = job_on(tmp_path, in_time, "STACK 5", traces=TRACES[::-1])
    assert as_the_run_read_it(other, run) is other
