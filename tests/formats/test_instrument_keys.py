"""`receiver`, `source_type` and `reciprocal`, in every kind of survey file."""

from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.job.survey_names import to_arrays
from tests.formats.record_bytes import at, gathers_of, segy_bytes
from tests.support import relative_error, small_job

SHOTS, NODES = [10, 20, 30, 40], [15, 35]


def components(folder, codes, **options):
    """Two stations on either side of a shot. Each trace's samples are its code."""
    headers = [at(50, x, code=code) for x in (20, 80) for code in codes]
    (folder / "a.sgy").write_bytes(segy_bytes(np.outer(codes * 2, [1, 1]), headers))
    return distwri.load_survey(folder / "a.sgy", frequencies=[5], **options)


@pytest.mark.parametrize(
    ("codes", "wanted", "kind", "samples"),
    [
        ([1], None, None, [1, 1]),
        ([1], "Vertical", "vertical", [1, 1]),
        ([12, 18, 19, 20, 21, 22], None, "vertical", [12, 12]),
        ([14, 13, 12, 11, 2], None, None, [11, 11]),
        ([0, 14, 13, 12], None, "vertical", [12, 12]),
        ([11, 12, 13, 14], "horizontal", "horizontal", [14, 14]),
        ([11, 12, 13, 14], "crossline", "crossline", [13, 13]),
        ([15, 16, 17], "horizontal", "horizontal", [-17, 17]),
        ([12], "pressure", "pressure", [12, 12]),
    ],
)
def test_one_component_is_chosen(tmp_path, codes, wanted, kind, samples):
    survey = components(tmp_path, codes, receiver=wanted)
    assert (survey.receiver, gathers_of(survey)[0, :, 0].tolist()) == (kind, samples)
    np.testing.assert_allclose(survey.data, survey.spectra([5]))


def test_the_choice_is_said_and_an_absent_component_refused(tmp_path, caplog):
    caplog.set_level("INFO", "distwri")
    components(tmp_path, [11, 12, 21])
    assert "kept 2 pressure traces and left out 2" in caplog.text
    assert "left out 2 auxiliary traces" in caplog.text
    with pytest.raises(distwri.InputError, match="hold pressure and vertical components"):
        components(tmp_path, [11, 12], receiver="horizontal")
    with pytest.raises(distwri.InputError, match="rotate them"):
        components(tmp_path, [17], dimensions=3)


def node_file(path, record="shot", swapped=False, lacking=None):
    """Sorted by receiver. A trace's samples are the x of its shot and of its node."""
    pairs = [(shot, node) for node in NODES for shot in SHOTS if (shot, node) != lacking]
    headers = []
    for count, (shot, node) in enumerate(pairs):
        number = {"shot": shot, "node": node, "trace": count}[record]
        ends = [(shot, 5), (node, 90)][:: -1 if swapped else 1]
        depths = {49: ("i", ends[0][1]), 41: ("i", -ends[1][1]), 109: ("h", shot)}
        headers.append(at(ends[0][0], ends[1][0], number, code=12) | depths)
    path.write_bytes(segy_bytes(pairs, headers))
    return path


def assert_node_gathers(survey, missing=0):
    assert (survey.reciprocal, survey.receiver) == (True, "vertical")
    assert survey.sources.tolist() == [[90, x] for x in NODES]
    assert survey.receivers.tolist() == [[5, x] for x in SHOTS]
    assert survey.records.channels.tolist() == [[0, 1, 2, 3]] * 2
    traces = gathers_of(survey)
    recorded = ~np.isnan(traces[..., 0])
    expected = np.stack(np.meshgrid(SHOTS, NODES), axis=-1)
    assert (~recorded).sum() == missing
    np.testing.assert_array_equal(traces[recorded], expected[recorded])
    np.testing.assert_allclose(survey.records.delay[recorded], 1e-3 * traces[recorded, 0])


@pytest.mark.parametrize("record", ["shot", "node", "trace"])
@pytest.mark.parametrize("swapped", [False, True])
def test_node_gathers_however_the_records_are_numbered(tmp_path, caplog, record, swapped):
    path = node_file(tmp_path / "a.sgy", record, swapped, lacking=(30, 35))
    assert_node_gathers(distwri.load_survey(path, reciprocal="swapped" if swapped else True), 1)
    assert "saves no work" not in caplog.text
    distwri.load_survey(path, reciprocal=True if swapped else "swapped")
    assert "saves no work" in caplog.text


def test_a_file_sorted_by_receiver_still_gives_shot_gathers(tmp_path):
    assert distwri.load_survey(node_file(tmp_path / "a.sgy", "node")).shape == (0, 4, 2)


@pytest.mark.parametrize("lacking", [None, (30, 35)])
def test_a_file_of_arrays_is_sorted_by_receiver(tmp_path, lacking):
    by_shot = distwri.load_survey(node_file(tmp_path / "a.sgy", lacking=lacking))
    distwri.save_survey(by_shot, tmp_path / "a.npz")
    assert_node_gathers(distwri.load_survey(tmp_path / "a.npz", reciprocal=True), bool(lacking))


@pytest.mark.parametrize("suffix", [".npz", ".zarr", ".sgy"])
def test_saving_keeps_the_kinds_and_the_flag(tmp_path, suffix):
    first = distwri.load_survey(node_file(tmp_path / "a.sgy"), reciprocal=True, source_type="force")
    distwri.save_survey(first, path := tmp_path / f"b{suffix}")
    for options in ({}, {"reciprocal": True}):
        assert_node_gathers(survey := distwri.load_survey(path, **options))
        assert survey.source_type == "force"
    by_shot = distwri.load_survey(path, reciprocal=False)
    assert (by_shot.reciprocal, by_shot.sources.tolist()) == (False, [[5, x] for x in SHOTS])


@pytest.mark.parametrize(
    "changes", [{"receiver": "vertical"}, {"source_type": "force"}, {"reciprocal": True}]
)
def test_csv_takes_the_keys_but_cannot_keep_them(tmp_path, changes):
    distwri.save_survey(small_job().survey, tmp_path / "a.csv")
    survey = distwri.load_survey(tmp_path / "a.csv", **changes)
    assert {key: getattr(survey, key) for key in changes} == changes
    with pytest.raises(distwri.InputError, match="CSV has no place"):
        distwri.save_survey(survey, tmp_path / "b.csv")


def test_node_gathers_from_a_file_are_what_reciprocity_predicts(tmp_path):
    """Geophones in dense rock and a moving spread, so that neither kinds nor order can slip."""
    z = np.indices((21, 25))[0]
    model = distwri.Model(1500.0 + 20 * z, 20, density=1000.0 + 50 * z)
    nodes = np.array([(310, x) for x in (110, 250, 390)])
    sources = [(50, x) for x in (90, 190, 290, 390)]
    field = distwri.Survey([6], sources, nodes[[[0, 1], [0, 1], [1, 2], [1, 2]]])
    measured = distwri.simulate(distwri.Job(model, replace(field, receiver="vertical")))
    distwri.save_survey(measured, tmp_path / "a.npz")
    survey = distwri.load_survey(tmp_path / "a.npz", reciprocal=True)
    recorded = np.isfinite(survey.data)
    assert (survey.shape, recorded.sum()) == ((1, 3, 4), 8)
    predicted = distwri.simulate(distwri.Job(model, survey)).data
    assert relative_error(predicted[recorded], survey.data[recorded]) < 0.01


def test_reciprocity_needs_one_wavelet(tmp_path):
    survey = replace(small_job().survey, wavelet=np.arange(10.0).reshape(2, 5))
    distwri.save_survey(survey, tmp_path / "a.npz")
    with pytest.raises(distwri.InputError, match="one wavelet for all shots"):
        distwri.load_survey(tmp_path / "a.npz", reciprocal=True)


def test_spectra_in_another_order_beside_an_unrelated_sensor_array(tmp_path):
    survey = small_job().survey
    arrays = to_arrays(survey) | {"data": survey.data.transpose(2, 0, 1), "sensor": np.arange(6)}
    np.savez(tmp_path / "a.npz", **arrays)
    read = distwri.load_survey(tmp_path / "a.npz", trace_axes=["receiver", "frequency", "shot"])
    np.testing.assert_array_equal(read.data, survey.data)
