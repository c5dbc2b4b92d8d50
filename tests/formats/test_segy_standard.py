"""The corners of the SEG-Y standard, in reading and in writing."""

import struct

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

import distwri
from distwri.formats.format import ModelHints
from distwri.formats.grid_output import write_on_grid
from distwri.formats.kinds import segy
from distwri.formats.kinds.segy import decoding, layout
from tests.formats.record_bytes import at, gathers_of, packed, segy_bytes
from tests.support import data_file

TWO = [at(50, 100), at(50, 200)]
REVISION_2 = {3501: ("B", 2)}
NOISE = np.random.default_rng(0).integers(-99, 99, (2, 20))


def load(folder, content, name="a.sgy", **options):
    (folder / name).write_bytes(content)
    return distwri.load_survey(folder / name, **options)


def changed(fields):
    return [header | fields for header in TWO]


@given(
    order=st.sampled_from("<>"),
    code=st.sampled_from([2, 3, 5, 6, 8]),
    samples=st.sampled_from([1, 7, 60, 40_000, 70_000]),
    extra=st.integers(0, 2),
    texts=st.sampled_from([0, 2, -1]),
    trailers=st.integers(0, 1),
)
def test_every_layout_of_revision_2(tmp_path_factory, order, code, samples, extra, texts, trailers):
    traces = np.random.default_rng(0).integers(-99, 99, (2, samples))
    binary = {3269: ("I", samples), 3505: ("h", texts), 3507: ("I", extra), 3529: ("i", trailers)}
    text = "((SEG: EndText))".ljust(3200).encode("cp037") * abs(texts)
    content = segy_bytes(traces, TWO, code, REVISION_2 | binary, order, bytes(240 * extra), text)
    survey = load(tmp_path_factory.mktemp("segy"), content + bytes(3200 * trailers))
    np.testing.assert_array_equal(gathers_of(survey)[0], traces)
    assert survey.receivers[:, 1].tolist() == [100, 200]


@pytest.mark.parametrize("order", "<>")
def test_su_with_40_000_samples(tmp_path, order):
    traces = np.tile(NOISE, 2000)
    content = segy_bytes(traces, changed({117: ("H", 40_000)}), order=order)[3600:]
    survey = load(tmp_path, content, "a.su")
    np.testing.assert_array_equal(gathers_of(survey)[0], traces)
    assert survey.records.sample_interval == pytest.approx(0.04)


@pytest.mark.parametrize(
    "binary",
    [
        {3221: ("H", 0)},
        {3221: ("H", 33)},
        {3269: ("I", 100), 3273: ("d", 7.0), 3505: ("h", 77), 3507: ("I", 1)},  # private values
    ],
)
def test_a_wrong_or_private_file_header_does_no_harm(tmp_path, binary):
    survey = load(tmp_path, segy_bytes(NOISE, TWO, binary=binary))
    np.testing.assert_array_equal(gathers_of(survey)[0], NOISE)
    assert survey.records.sample_interval == 0.004


def test_a_trace_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "MOST_SAMPLES", 19)
    with pytest.raises(distwri.InputError, match="the limit is 19"):
        load(tmp_path, segy_bytes(NOISE, TWO))


@pytest.mark.parametrize(("whole", "exact"), [(12, 12.5), (0, 0.05)])
def test_the_interval_of_revision_2_overrides_the_others(tmp_path, whole, exact):
    binary = REVISION_2 | {3217: ("H", whole), 3273: ("d", exact)}
    survey = load(tmp_path, segy_bytes(NOISE, changed({117: ("H", whole)}), binary=binary))
    assert survey.records.sample_interval == pytest.approx(1e-6 * exact, rel=1e-12, abs=0)


def test_the_doubles_of_an_extra_header_override_the_standard_one(tmp_path):
    extra = packed(240, {33: ("d", -2.5), 97: ("d", 50.125), 233: ("8s", b"SEG00001")})
    binary = REVISION_2 | {3507: ("I", 1)}
    survey = load(tmp_path, segy_bytes(NOISE, TWO, binary=binary, extra=extra))
    assert survey.stations.tolist() == [[0, 50.125], [2.5, 100], [2.5, 200]]


def test_ibm_floats_need_not_be_normalised(tmp_path):
    words = [0x42010000, 0x41100000, 0xC276A000, 0x46000001, 0x45000000, 0x3F000100]
    survey = load(tmp_path, segy_bytes([words], TWO[:1], code=1))
    assert gathers_of(survey).ravel().tolist() == [1, 1, -118.625, 1, 0, 2**-20]


@pytest.mark.parametrize("name", ["f3.sgy", "Format1lsb.sgy", "viking_small.segy"])
def test_public_files_decode_as_segyio_has_them(name):
    path, fields = data_file(f"segy/{name}"), [1, 21, 37, 71, 73, 109, 181, 189]
    found = layout.segy_layout(path)
    with segyio.open(path, ignore_geometry=True, endian="little" if "lsb" in name else "big") as f:
        traces = decoding.read_samples(path, found, np.arange(found.count))
        np.testing.assert_array_equal(traces, f.trace.raw[:])
        for byte, values in decoding.read_fields(path, found, fields).items():
            np.testing.assert_array_equal(values, f.attributes(byte)[:])


@pytest.mark.parametrize(
    ("code", "stored", "exponent", "expected"),
    [(3, 16, 4, 1), (3, 1, 4, 1 / 16), (5, 16, 4, 1), (5, 1, 4, 1), (3, 1, 9999, 1)],
)
def test_weighting_factors_apply_to_integers_and_to_floats_that_need_them(
    tmp_path, code, stored, exponent, expected
):
    headers = [TWO[0], TWO[1] | {169: ("h", exponent)}]
    survey = load(tmp_path, segy_bytes([NOISE[0], stored * NOISE[0]], headers, code))
    np.testing.assert_array_equal(gathers_of(survey)[0], [NOISE[0], expected * NOISE[0]])


def test_only_powers_of_ten_are_scalars(tmp_path, caplog):
    fields = {41: ("i", -8), 69: ("h", 3), 71: ("h", 7), 109: ("h", 100), 215: ("h", 50)}
    survey = load(tmp_path, segy_bytes(NOISE, changed(fields)))
    assert survey.receivers.tolist() == [[8, 100], [8, 200]]
    assert survey.records.delay.tolist() == [[0.1, 0.1]]
    assert caplog.text.count("not a power of ten") == 3


def test_another_scalar_counts_if_the_offsets_bear_it_out(tmp_path):
    headers = [at(40, x) | {37: ("i", (x - 40) // 4), 71: ("h", -4)} for x in (400, 800)]
    assert load(tmp_path, segy_bytes(NOISE, headers)).receivers[:, 1].tolist() == [100, 200]


@pytest.mark.parametrize("shots", [1, 10])
def test_a_feathered_cable_keeps_its_x_or_the_shift_is_given(tmp_path, caplog, shots):
    sources = 1400 + 100 * np.arange(shots)
    headers = [
        at(x, x - offset, x) | {85: ("i", round(0.07 * offset))}
        for x in sources
        for offset in range(100, 1300, 100)
    ]
    survey = load(tmp_path, segy_bytes(np.ones((len(headers), 2)), headers))
    if shots == 1:  # nothing shows which way the boat sailed
        assert "shifts the file's own x by -200" in caplog.text
    else:
        np.testing.assert_array_equal(survey.sources[:, 1], sources)
        np.testing.assert_array_equal(survey.receivers[:, 0, 1], sources - 100)


@pytest.mark.parametrize("shape", [(5, 7), (3, 4, 6)])
def test_an_exported_model_is_valid_revision_1_and_keeps_its_grid(tmp_path, shape):
    grid = distwri.Grid(shape, (50, 1 / 3, 12.5)[: len(shape)], (-600, 4e6, 7)[: len(shape)])
    write_on_grid(path := tmp_path / "a.sgy", np.ones(shape), grid, "velocity in m/s")
    content = path.read_bytes()
    assert content[3040:3054].decode("cp037") == "C39 SEG Y REV1"
    expected = {3213: 1, 3215: 0, 3221: shape[0], 3225: 5, 3229: 4, 3501: 256, 3503: 1, 3629: 1}
    assert {byte: struct.unpack_from(">h", content, byte - 1)[0] for byte in expected} == expected
    axes = segy.FORMAT.read_model(path, ModelHints((*shape[1:], shape[0]))).axes
    np.testing.assert_allclose(np.roll([axis.step for axis in axes], 1), grid.spacing)
    np.testing.assert_allclose(np.roll([axis.first for axis in axes], 1), grid.origin)


@pytest.mark.parametrize(
    ("x", "interval", "steps"),
    [
        ([0, 25, 50], 12_500, [25, 12.5]),
        ([0, 25, 50], 10, [25, 10]),
        ([0, 25, 50], 4000, [25, np.nan]),
        ([0, 25, 90], 10, [np.nan] * 2),
        ([0, 0, 0], 10, [np.nan] * 2),
    ],
)
def test_a_model_s_spacing_is_taken_only_where_it_is_credible(tmp_path, x, interval, steps):
    headers = [{181: ("i", 10 * each), 71: ("h", -10)} for each in x]
    content = segy_bytes(np.ones((3, 4)), headers, binary={3217: ("H", interval)})
    (tmp_path / "a.sgy").write_bytes(content)
    axes = segy.FORMAT.read_model(tmp_path / "a.sgy", ModelHints()).axes
    np.testing.assert_allclose([axis.step for axis in axes], steps)
