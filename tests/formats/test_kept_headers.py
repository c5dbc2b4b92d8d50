from dataclasses import replace

import numpy as np
import pytest
import segyio

import distwri
from distwri.formats.kinds.segy.kept_headers import header_arrays, headers_of, with_headers
from tests import shot_line as line
from tests.formats.record_bytes import at, gathers_of, segy_bytes

TRACES = np.random.default_rng(0).integers(-99, 99, (3, 40))


def written_back(tmp_path, *paths, **keys):
    survey = distwri.load_survey(list(paths), **keys)
    traces, out = survey.records.traces, tmp_path / "back.sgy"
    headers_of(traces).write(out, traces, np.arange(traces.shape[0]), None)
    np.testing.assert_allclose(gathers_of(distwri.load_survey(out)), gathers_of(survey), 1e-6)
    return segyio.open(out, ignore_geometry=True)


def test_weighted_counts_stay_counts_under_their_headers(tmp_path):
    headers = [at(0, 10 * n) | {169: ("h", n)} for n in range(3)]
    (path := tmp_path / "in.sgy").write_bytes(segy_bytes(TRACES * [[1], [2], [4]], headers, code=3))
    with written_back(tmp_path, path, copy_records=False) as file:
        np.testing.assert_array_equal(file.trace.raw[:], TRACES * [[1], [2], [4]])
        assert file.attributes(169)[:].tolist() == [0, 1, 2]


def test_su_files_of_two_intervals_become_one_segy_file(tmp_path):
    for shot, interval in enumerate((4000, 2000)):
        headers = [at(shot, 10 * n, shot + 1, n) | {117: ("H", interval)} for n in range(3)]
        (tmp_path / f"{shot}.su").write_bytes(segy_bytes(TRACES, headers, order="<")[3600:])
    with written_back(tmp_path, tmp_path / "1.su", tmp_path / "0.su") as file:
        assert file.attributes(9)[:].tolist() == [2, 2, 2, 1, 1, 1]
        assert set(file.attributes(117)[:]) == {file.bin[segyio.BinField.Interval]} == {4000}


def test_uploaded_headers_must_fit_their_traces(tmp_path):
    (path := tmp_path / "in.sgy").write_bytes(segy_bytes(TRACES, [at(0, x) for x in (1, 2, 3)]))
    arrays = header_arrays(traces := distwri.load_survey(path).records.traces)
    for name, wrong in (("trace_places", arrays["trace_places"] + 1), ("file_header", np.zeros(3))):
        with pytest.raises(distwri.InputError, match="do not fit"):
            with_headers(traces, arrays | {name: wrong})


@pytest.mark.slow
def test_a_run_with_a_monitor_keeps_the_headers_of_its_baseline(tmp_path):
    for name, order in (("base", ">"), ("later", "<")):
        line.write_shuffled(tmp_path / f"{name}.sgy", line.clean_traces(), order)
    (later := tmp_path / "later.sgy").write_bytes(b"c" + later.read_bytes()[1:])
    base, monitor = (
        line.job_of(distwri.load_survey(tmp_path / f"{n}.sgy")) for n in ("base", "later")
    )
    run = distwri.invert(replace(base, monitors=[monitor.survey]), tmp_path / "run")
    distwri.predict(run, tmp_path / "out.sgy")
    assert (tmp_path / "out.sgy").read_bytes()[:3200] == (tmp_path / "base.sgy").read_bytes()[:3200]
