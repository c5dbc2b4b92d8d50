"""Time records as a survey: in every kind of file, and at any frequency."""

import pickle
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio
import zarr
from scipy.io import savemat
from segyio import TraceField as Field

import distwri
from distwri.formats import gathers
from distwri.job.survey_names import to_arrays
from tests.formats.test_records import PULSE, TIMES, shot, write_records
from tests.support import data_file, small_job, write_small_job

TRACES = np.random.default_rng(0).integers(-999, 999, (3, 4, 70)).astype("i2")
ARRAYS = {
    "traces": TRACES,
    "sample_interval": 0.004,
    "delay": np.array([0.0, 0.1, -0.0125]),
    "source_z": np.array([5.0, -2.0, 5.0]),
    "source_x": np.array([10.0, 20.0, 30.5]),
    "receiver_z": np.full(4, 7.0),
    "receiver_x": 25.0 * np.arange(4),
}


def write_hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        for name, array in arrays.items():
            file[name] = array


def write_new_matlab(path, arrays):
    """Version 7.3 is HDF5 behind a header, with matrices stored column by column."""
    matrices = {name: np.atleast_2d(array).T for name, array in arrays.items()}
    write_hdf5(path, matrices, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_zarr(path, arrays, chunks):
    group = zarr.open_group(path, mode="w")
    for name, array in arrays.items():
        array = np.asarray(array)
        group.create_array(name, data=array, chunks=chunks(array) if array.ndim == 3 else "auto")


WRITERS = {
    "stored.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "columns.npz": lambda path, arrays: np.savez(
        path, **{name: np.array(array, order="F") for name, array in arrays.items()}
    ),
    "shots.zarr": lambda path, arrays: write_zarr(path, arrays, lambda a: (1, *a.shape[1:])),
    "blocks.zarr": lambda path, arrays: write_zarr(
        path, arrays, lambda a: (max(len(a) // 8, 2), a.shape[1] // 2, a.shape[2] // 2)
    ),
    "plain.h5": write_hdf5,
    "new.mat": write_new_matlab,
    "rows.mat": savemat,
    "columns.mat": lambda path, arrays: savemat(
        path, arrays, oned_as="column", do_compression=True
    ),
}


def all_gathers(survey):
    return np.array([survey.records.gather(k) for k in range(len(survey.sources))])


def plain_survey(**changes):
    records = distwri.Records(TRACES, 0.004, ARRAYS["delay"])
    sources, receivers = (
        np.column_stack([ARRAYS[f"{kind}_z"], ARRAYS[f"{kind}_x"]])
        for kind in ("source", "receiver")
    )
    return replace(distwri.Survey([], sources, receivers, records=records), **changes)


def assert_same(survey, expected):
    np.testing.assert_array_equal(all_gathers(survey), all_gathers(expected))
    np.testing.assert_allclose(survey.sources, expected.sources, rtol=1e-14)
    np.testing.assert_allclose(survey.receivers, expected.receivers, rtol=1e-14)
    for k in range(len(survey.sources)):
        np.testing.assert_allclose(survey.records.times(k), expected.records.times(k), atol=1e-14)


@pytest.mark.parametrize("name", WRITERS)
def test_every_file_of_arrays_gives_the_same_survey(tmp_path, name):
    WRITERS[name](tmp_path / name, ARRAYS)
    survey = distwri.load_survey(tmp_path / name)
    assert (survey.shape, survey.data) == ((0, 3, 4), None)
    assert_same(pickle.loads(pickle.dumps(survey)), plain_survey())
    spectra = distwri.load_survey(tmp_path / name, frequencies=[3, 9]).data
    np.testing.assert_allclose(spectra, plain_survey().spectra([3, 9]), rtol=1e-12)


@pytest.mark.parametrize("order", [(2, 1, 0), (0, 2, 1), (1, 0, 2)])
@pytest.mark.parametrize("name", ["stored.npz", "blocks.zarr", "new.mat", "rows.mat"])
def test_other_names_and_axis_orders(tmp_path, monkeypatch, name, order):
    monkeypatch.setattr(gathers, "_TILE_VALUES", 50)
    arrays = ARRAYS | {"data": TRACES.transpose(order), "dt": 0.004}
    del arrays["traces"], arrays["sample_interval"]
    WRITERS[name](tmp_path / name, arrays)
    survey = distwri.load_survey(
        tmp_path / name,
        variables={"traces": "data", "sample_interval": "dt"},
        trace_axes=[gathers.TRACE_AXES[axis] for axis in order],
    )
    assert_same(survey, plain_survey())


@pytest.mark.parametrize("name", ["plain.h5", "rows.mat"])
def test_spectra_in_hdf5_and_matlab(tmp_path, name):
    WRITERS[name](tmp_path / name, to_arrays(small_job().survey))
    np.testing.assert_array_equal(
        distwri.load_survey(tmp_path / name).data, small_job().survey.data
    )


def test_records_and_spectra_in_a_matlab_struct(tmp_path):
    for arrays in (ARRAYS, to_arrays(small_job().survey)):
        savemat(tmp_path / "a.mat", {"scan": arrays})
        variables = {name: f"scan.{name}" for name in arrays}
        survey = distwri.load_survey(tmp_path / "a.mat", variables=variables)
        if survey.records is None:
            np.testing.assert_array_equal(survey.data, small_job().survey.data)
        else:
            assert_same(survey, plain_survey())


@pytest.mark.parametrize("name", [*list(WRITERS)[:7], "written.sgy"])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(gathers, "_TILE_VALUES", 2**16)
    traces = np.ones((48, 32, 4_000), "f4")  # 25 MB
    arrays = ARRAYS | {"traces": traces, "delay": 0.0}
    arrays |= {"receiver_z": np.ones(32), "receiver_x": np.arange(32.0)}
    arrays |= {"source_z": np.ones(48), "source_x": np.arange(48.0)}
    if name in WRITERS:
        WRITERS[name](tmp_path / name, arrays)
    else:
        np.savez(tmp_path / "first.npz", **arrays)
        distwri.save_survey(distwri.load_survey(tmp_path / "first.npz"), tmp_path / name)
    tracemalloc.start()
    distwri.save_survey(distwri.load_survey(tmp_path / name), tmp_path / "copy.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < traces.nbytes / 3
    np.testing.assert_array_equal(np.load(tmp_path / "copy.npz")["traces"], traces)


@pytest.mark.parametrize("suffix", [".npz", ".zarr", ".sgy"])
@pytest.mark.parametrize("moving", [False, True])
def test_saved_records_come_back(tmp_path, suffix, moving):
    survey = plain_survey()
    if moving:  # with a short last shot
        traces, receivers = TRACES.astype(float), survey.receivers + np.arange(3)[:, None, None]
        traces[2, 3], receivers[2, 3] = np.nan, receivers[2, 0]
        survey = replace(
            survey, receivers=receivers, records=replace(survey.records, traces=traces)
        )
    distwri.save_survey(survey, tmp_path / f"a{suffix}")
    assert_same(distwri.load_survey(tmp_path / f"a{suffix}"), survey)
    if suffix == ".sgy":
        assert (tmp_path / "a.sgy").read_bytes()[3500:3504] == b"\x01\x00\x00\x01"  # revision 1
        with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
            assert (file.tracecount, file.header[1][Field.offset]) == (12 - moving, 15)


@pytest.mark.parametrize("interval", [5e-7, 2.5e-6, 0.04])
def test_segy_refuses_an_interval_that_it_cannot_hold(tmp_path, interval):
    with pytest.raises(distwri.InputError, match="whole microseconds"):
        distwri.save_survey(
            plain_survey(records=distwri.Records(TRACES, interval)), tmp_path / "a.sgy"
        )


def test_damped_spectra_match_the_exact_transform():
    records = distwri.Records(PULSE[None, None], 0.004, delay=0.2, point_to_line=1500)
    survey = distwri.Survey([], [(0, 0)], [(0, 300)], records=records)
    survey = replace(survey, wavelet_samples=PULSE, wavelet_interval=0.004)
    omega = 2 * np.pi * 5.3 + 1.5j
    exact = 0.03 * np.sqrt(np.pi) * np.exp(0.3j * omega - (0.015 * omega) ** 2)
    assert survey.wavelet_at([5.3], 1.5).item() == pytest.approx(exact)
    assert records.spectra([5.3], 1.5).item() == pytest.approx(exact * np.exp(0.2j * omega))
    factor = (survey.spectra([5.3], 1.5) / records.spectra([5.3], 1.5)).item()
    assert factor == pytest.approx(np.sqrt(2j * np.pi * 300 * 1500 / omega))


def test_only_a_clear_bias_is_removed(tmp_path):
    noise = np.random.default_rng(0).standard_normal((50, 200))
    traces = np.vstack([PULSE, PULSE + 0.02, noise, np.cumsum(noise, axis=1)]).astype("f4")
    path = write_records(tmp_path / "a.sgy", shot(1, range(2, 104)), traces)
    plain = 0.004 * traces @ np.exp(2j * np.pi * 3.1 * TIMES)
    for survey in (distwri.load_survey(path, frequencies=[3.1]), distwri.load_survey(path)):
        data = survey.at_frequencies([3.1]).data[0, 0]
        assert abs(plain[1] / plain[0] - 1) > 0.02 > 1e-5 > abs(data[1] / data[0] - 1)
        np.testing.assert_allclose(data[2:52], plain[2:52], rtol=1e-6)


def test_traces_in_any_order_over_several_files(tmp_path):
    headers = [
        shot(10 * k, [100 + 10 * n], FieldRecord=k + 1)[0] for k in range(3) for n in range(4)
    ]
    headers[5][Field.TraceIdentificationCode] = 2
    order = np.random.default_rng(1).permutation(11)  # the last trace is missing
    for name, part in (("a.sgy", order[:6]), ("b.su", order[6:])):
        write_records(tmp_path / name, [headers[i] for i in part], np.outer(part + 1, PULSE))
    survey = pickle.loads(
        pickle.dumps(distwri.load_survey([tmp_path / "a.sgy", tmp_path / "b.su"]))
    )
    index = 0.4 * survey.sources[:, 1:] + (survey.receivers[:, 1] - 100) / 10
    expected = np.select([index == 5, index == 11], [0, np.nan], index + 1)
    np.testing.assert_allclose(all_gathers(survey).max(axis=2), expected, rtol=1e-6)
    (tmp_path / "a.sgy").write_bytes(b"something else")
    with pytest.raises(distwri.InputError, match=r"a\.sgy: has changed"):
        all_gathers(survey)


@pytest.mark.parametrize("numbering", ["by shot", "none", "running"])
@pytest.mark.parametrize("spread", ["cable", "drifting cable", "hills", "geophones", "gaps"])
def test_channels_follow_the_instruments(tmp_path, spread, numbering):
    headers = []
    for k in range(10):
        source = 100 * k + (3 * k if spread == "drifting cable" else 0)
        for n in range(6):
            x = 1000 + 100 * n if spread == "gaps" else source + 150 + 100 * n
            if n == k % 7:  # most shots lack one trace
                continue
            number = {"by shot": n + 1, "none": 0, "running": len(headers)}[numbering]
            code = 12 if spread == "geophones" else 1
            headers += shot(
                source, [x], FieldRecord=k, TraceNumber=number, TraceIdentificationCode=code
            )
            headers[-1][Field.ReceiverGroupElevation] -= x // 100 if spread == "hills" else 0
    survey = distwri.load_survey(write_records(tmp_path / "a.sgy", headers))
    recorded = ~np.isnan(all_gathers(survey)[..., 0])
    x = np.broadcast_to(survey.receivers[..., 1], recorded.shape)
    instruments = (survey.offsets if "cable" in spread else x)[recorded]
    channels = survey.records.channels[recorded]
    assert len(set(zip(instruments, channels, strict=True))) == len(set(instruments))
    assert len(set(channels)) == len(set(instruments))


def test_a_marine_field_file_has_its_cable_s_channels():
    records = distwri.load_survey(data_file("segy/viking_small.segy")).records
    np.testing.assert_array_equal(records.channels, np.tile(np.arange(1, 121), (4, 1)))


def job_with(folder, keys):
    np.savez(folder / "records.npz", **ARRAYS | {"source_z": np.full(3, 5.0), "delay": 0.1})
    np.save(folder / "weights.npy", np.arange(4.0))
    np.save(folder / "pulse.npy", PULSE)
    np.save(folder / "strengths.npy", np.ones(2, complex))
    return distwri.load_job(write_small_job(folder, '"survey.npz"', f'"records.npz"\n{keys}'))


def test_reading_keys_hold_at_frequencies_that_are_chosen_later(tmp_path):
    keys = 'weights = "weights.npy"\nwavelet = "pulse.npy"\nwavelet_interval = 0.004\n'
    keys += "point_to_line = 1500\n"
    expected = job_with(tmp_path, keys + "frequencies = [4, 6]").survey
    for first in ("", "frequencies = [5]"):
        survey = job_with(tmp_path, keys + first).survey.at_frequencies([4, 6])
        for name in ("data", "weights", "wavelet"):
            np.testing.assert_allclose(getattr(survey, name), getattr(expected, name), rtol=1e-12)


def test_spectra_can_be_cut_down_without_a_thought_for_the_records():
    survey = plain_survey().at_frequencies([5])
    assert replace(survey, sources=survey.sources[:2], data=survey.data[:, :2]).records is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('calibration = "records.npz"\nband = [900, 1000]', "`calibration` has its signal from"),
        ('wavelet = "strengths.npy"', "real samples in time"),
        ("frequencies = [125]", "Nyquist"),
        ('trace_axes = ["time", "receiver", "shot"]', "positions are those of 3 shots"),
        ('trace_axes = ["time", "time", "shot"]', "each of shot, receiver, time once"),
        ('variables = {traces = "p"}', "has no array 'p'"),
        ('variables = {trace = "traces"}', "did you mean 'traces'"),
        ("record_length = 2.0", "needs `wavelet`"),
    ],
)
def test_refused_keys(tmp_path, keys, message):
    with pytest.raises(distwri.InputError, match=message):
        job_with(tmp_path, keys)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"traces": TRACES[0]}, r"not \(shots, receivers, samples\)"),
        ({"traces": 1j * TRACES}, "real numbers"),
        ({"sample_interval": 0}, "one positive number"),
        ({"delay": np.zeros(4)}, "delay has shape"),
        ({"channels": np.full(4, 0.5)}, "whole numbers"),
    ],
)
def test_refused_records(changes, message):
    with pytest.raises(distwri.InputError, match=message):
        distwri.Records(**{"traces": TRACES, "sample_interval": 0.004} | changes)


@pytest.mark.parametrize("name", ["stored.npz", "plain.h5", "new.mat", "rows.mat"])
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, ARRAYS)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(distwri.InputError, match=name):
        distwri.load_survey(path)
