"""A new format takes one file and one registering line."""

import json

import numpy as np
import pytest

import distwri
from distwri.formats import registry
from tests.support import small_job

JOB = """
[model]
file = "{model}"
spacing = [20.0, 25.0]

[survey]
file = "{survey}"
"""


@pytest.fixture
def new_formats(monkeypatch):
    monkeypatch.setattr(registry, "FORMATS", list(registry.FORMATS))
    registry.register("tests.formats.json_format")
    registry.register("tests.formats.shot_format")


def load_job(folder, model, survey):
    (folder / "job.toml").write_text(JOB.format(model=model, survey=survey))
    return distwri.load_job(folder / "job.toml")


def test_it_is_unknown_until_it_is_registered(tmp_path):
    with pytest.raises(distwri.InputError, match="a survey is written as"):
        distwri.save_survey(small_job().survey, tmp_path / "survey.json")


def test_a_survey_is_saved_and_loaded(new_formats, tmp_path):
    survey, path = small_job().survey, tmp_path / "survey.JSON"
    distwri.save_survey(survey, path)
    assert json.loads(path.read_text())["frequencies"] == survey.frequencies.tolist()
    np.testing.assert_array_equal(distwri.load_survey(path).data, survey.data)
    chosen = distwri.load_survey(path, frequencies=[survey.frequencies[1]], conjugate=True)
    np.testing.assert_array_equal(chosen.data, survey.data[1:].conj())


def test_a_result_is_exported_and_starts_another_job(new_formats, tmp_path):
    run = distwri.invert(small_job(), tmp_path / "run.zarr")
    distwri.export(run.location, tmp_path / "model.json")
    distwri.save_survey(small_job().survey, tmp_path / "survey.json")
    job = load_job(tmp_path, "model.json", "survey.json")
    np.testing.assert_array_equal(job.model.values, run.velocity)
    np.testing.assert_array_equal(job.survey.data, small_job().survey.data)
    with pytest.raises(distwri.InputError, match=r"exported as \.npy, .* or \.json$"):
        distwri.export(run.location, tmp_path / "model.png")


def test_files_of_one_shot_each_make_one_survey(new_formats, tmp_path):
    traces = np.random.default_rng(0).normal(size=(2, 3, 20))
    for number, source_x, gather in zip((9, 10), (50, 75), traces, strict=True):
        rows = np.column_stack([np.full(3, source_x), [100, 125, 150], gather])
        np.savetxt(tmp_path / f"shot{number}.asc", rows)
    np.savetxt(tmp_path / "model.asc", np.full((11, 14), 2000))  # the suffix is free for models
    job = load_job(tmp_path, "model.asc", "shot*.asc")
    assert (job.model.values == 2000).all()
    np.testing.assert_array_equal(job.survey.sources, [[0, 50], [0, 75]])
    np.testing.assert_array_equal([job.survey.records.gather(shot) for shot in (0, 1)], traces)
    spectra = distwri.load_survey(tmp_path / "shot*.asc", frequencies=[5]).data
    expected = 0.004 * traces @ np.exp(2j * np.pi * 5 * 0.004 * np.arange(20))
    np.testing.assert_allclose(spectra[0], expected)


def test_messages_know_of_it(new_formats, tmp_path):
    for name in ("a.png", "a.json"):
        (tmp_path / name).write_text("?")
    with pytest.raises(distwri.InputError, match=r"\.json, .*\.shot, \.asc$"):
        distwri.load_survey(tmp_path / "a.png")
    with pytest.raises(distwri.InputError, match=r"written as .*\.json$"):
        distwri.save_survey(small_job().survey, tmp_path / "b.png")
    with pytest.raises(distwri.InputError, match="and shot table records may be several"):
        distwri.load_survey(tmp_path / "a.*")
    with pytest.raises(distwri.InputError, match=r"a\.json: is not JSON"):
        distwri.load_survey(tmp_path / "a.json")


@pytest.mark.parametrize(
    "uses",
    [
        ["read_model"],
        ["write_model"],
        ["read_array"],
        ["open_arrays", "open_records", "read_survey"],
        ["write_survey"],
    ],
)
def test_no_suffix_is_claimed_twice_for_one_purpose(uses):
    claims = [
        suffix
        for kind in registry.FORMATS
        for use in uses
        if getattr(kind, use)
        for suffix in kind.read_suffixes
    ]
    assert claims
    assert len(claims) == len(set(claims))
