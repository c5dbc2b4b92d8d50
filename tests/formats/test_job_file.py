import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import distwri
from distwri.formats.job_file import parse_toml
from distwri.formats.table import read_table
from distwri.job.job import describe
from distwri.job.survey_names import to_arrays
from tests.support import SMALL_JOB_FILE, data_file, small_job, write_small_job


def assert_is_the_small_job(path):
    (tables, arrays), (expected_tables, expected) = (
        describe(distwri.load_job(path)),
        describe(small_job()),
    )
    assert tables == expected_tables
    assert arrays.keys() == expected.keys()
    for name, array in arrays.items():
        np.testing.assert_allclose(array, expected[name], rtol=1e-14)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_job_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = write_small_job(tmp_path)
    text = "# modèle\n" + SMALL_JOB_FILE.replace("method", "Method").replace("five-", "Five-")
    path.write_text(text.replace("[model]", "[MODEL]"), encoding, newline=newline)
    assert_is_the_small_job(path)


@pytest.mark.parametrize(
    ("keys", "convert"),
    [
        ('units = "km/s"', lambda velocity: velocity / 1e3),
        ('units = "s2/km2"', lambda velocity: 1e6 / velocity**2),
        ('units = "s2/m2"', lambda velocity: 1 / velocity**2),
        ('axes = ["x", "z"]', np.transpose),
        ("", lambda velocity: np.asfortranarray(velocity, ">f4")),
    ],
)
def test_units_axes_and_layouts(tmp_path, keys, convert):
    path = write_small_job(tmp_path, "[survey]", f"{keys}\n[survey]")
    np.save(tmp_path / "start.npy", convert(small_job().model.values))
    assert_is_the_small_job(path)


def test_a_survey_in_zarr(tmp_path):
    group = zarr.open_group(tmp_path / "survey.zarr")
    for name, array in to_arrays(small_job().survey).items():
        group.create_array(name, data=array)
    assert_is_the_small_job(write_small_job(tmp_path, "survey.npz", "survey.zarr"))


def test_a_subset_of_frequencies(tmp_path):
    job = distwri.load_job(write_small_job(tmp_path, "[physics]", "frequencies = [7]\n[physics]"))
    np.testing.assert_array_equal(job.survey.data, small_job().survey.data[1:])


@given(
    values=st.lists(st.lists(st.integers(-(10**6), 10**6), min_size=3, max_size=3), min_size=2),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    title=st.sampled_from(["", "# 3 columns\n", "Velocity model\n\n", "\n"]),
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_a_table_reads_the_same_in_every_dialect(
    tmp_path_factory, values, marks, title, quote, encoding
):
    path, numbers = tmp_path_factory.mktemp("table") / "model.csv", np.array(values) / 100
    rows = [
        marks[0].join(f"{quote}{v:.2f}{quote}".replace(".", marks[1]) for v in row)
        for row in numbers
    ]
    path.write_text(title + "\n".join(rows), encoding, newline="\r\n")
    np.testing.assert_array_equal(read_table(path), numbers)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,500;2,000\n1,600;2,100", "decimals or thousands"),
        ("1,2,3\n4,5", "line 2 has 2 values"),
        ("1,2,3\n4,x,6", "line 2: 'x' is not a number"),
        ("1,x,3\n4,5,6", "line 1: 'x' is not a number"),
        ("1,x\n4,5", "line 1: 'x' is not a number"),
        ("#N/A,2,3\n4,5,6", "line 1: '#N/A' is not a number"),
        ("\n\n", "no numbers"),
        ("\f\n\x1d", "no numbers"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "model.csv").write_text(text)
    with pytest.raises(distwri.InputError, match=message):
        read_table(tmp_path / "model.csv")


@pytest.mark.parametrize(
    ("name", "shape"), [("overthrust_25.dat", (201, 801)), ("SEGmodel2Dsalt.dat", (128, 256))]
)
def test_public_models_in_text(name, shape):
    assert read_table(data_file(f"models/{name}")).shape == shape


@pytest.mark.parametrize("part", ["a.", '"a,=".', "'#' . "])
@pytest.mark.parametrize("line", ["{}a = 1", "[{}a]", "a = {{{}a = 1}}"])
def test_a_long_dotted_key_never_reaches_the_parser(monkeypatch, part, line):
    monkeypatch.setattr("tomllib.loads", None)
    with pytest.raises(distwri.InputError, match="dotted parts"):
        parse_toml(line.format(part * 1000))


def test_dots_elsewhere_are_free():
    dots = "." * 40
    text = f"a = '{dots}' # {dots}\nb = \"\\\"{dots}\"\nc = '''\n{dots}'''\nd = [{'0.5, ' * 40}]"
    assert parse_toml(text) == {"a": dots, "b": f'"{dots}', "c": dots, "d": [0.5] * 40}


def test_a_table_pasted_twice_gets_advice():
    with pytest.raises(distwri.InputError, match="merge the two"):
        parse_toml(SMALL_JOB_FILE + "[survey]\nmin_offset = 5")
