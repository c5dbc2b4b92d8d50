import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import distwri
from distwri.formats.bundle import identity, read_bundle, write_bundle
from distwri.job.job import baseline_of, describe
from tests.small_site import recorded, site_job
from tests.support import small_job, with_settings, write_small_job
from tests.time_lapse.wells_apart import lapse_job


def job_file(folder, keys):
    survey = small_job().survey
    distwri.save_survey(replace(survey, data=2 * survey.data), folder / "later.npz")
    np.save(folder / "weights.npy", np.full(6, 3.0))
    return write_small_job(folder, '"survey.npz"', f'"survey.npz"\n{keys}')


def test_monitors_take_the_baselines_keys_except_those_of_its_own_traces(tmp_path):
    keys = 'conjugate = true\nweights = "weights.npy"\n'
    keys += 'monitors = ["later.npz", {file = "later.npz", conjugate = false}]'
    job = distwri.load_job(job_file(tmp_path, keys))
    np.testing.assert_array_equal(job.monitors[0].data, 2 * job.survey.data)
    np.testing.assert_array_equal(job.monitors[1].data, 2 * job.survey.data.conj())
    assert job.monitors[0].weights is None


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('"lost.npz"', "monitor 1: .*lost.npz"),
        ("{conjugate = true}", "monitor 1: needs the key 'file'"),
        ('{file = "later.npz", band = [1, 9]}', "`band` holds for all the surveys"),
        ('{file = "later.npz", conjugat = true}', "monitor 1: .*conjugate"),
    ],
)
def test_a_faulty_entry_is_refused_by_its_number(tmp_path, entry, words):
    with pytest.raises(distwri.InputError, match=words):
        distwri.load_job(job_file(tmp_path, f"monitors = [{entry}]"))


def test_monitors_that_cannot_be_compared_are_refused_before_the_run():
    job = lapse_job()
    survey = job.survey
    faulty = {
        "monitor 1: there is no 18 Hz": [survey.at_frequencies([12.0])],
        "monitor 2: has no spectra": [survey, replace(survey, data=None)],
        "monitor 1: the sources .* reach outside": [replace(survey, sources=survey.sources + 900)],
        "must be a list of distwri.Survey": survey,
        "up to 20 monitors": [survey] * 21,
    }
    for words, monitors in faulty.items():
        with pytest.raises(distwri.InputError, match=words):
            distwri.check(replace(job, monitors=monitors))
    with pytest.raises(distwri.InputError, match="add that to `unknowns`"):
        distwri.check(with_settings(job, unknowns=["density"]))


@pytest.mark.parametrize("azimuth", [60.0, 89.5])
def test_a_monitor_that_begins_elsewhere_is_put_on_the_baselines_line(tmp_path, azimuth):
    direction = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    for name, first, turn in (("survey", 0.0, 0.0), ("later", 70.0, 0.02)):
        x = first + np.arange(0, 201, 40.0)
        points = np.column_stack([0 * x + 9, x * (direction[1] + turn), x * direction[0]])
        records = distwri.Records(np.ones((2, 4, 40)), 0.01)
        survey = distwri.Survey([], points[:2], points[2:], records=records)
        distwri.save_survey(survey, tmp_path / f"{name}.sgy")
    np.save(tmp_path / "start.npy", small_job().model.values)
    text = '[model]\nfile = "start.npy"\nspacing = 25.0\n[survey]\nfile = "survey.sgy"\n'
    (tmp_path / "job.toml").write_text(f'{text}monitors = ["later.sgy"]')
    job = distwri.load_job(tmp_path / "job.toml")
    np.testing.assert_allclose(job.monitors[0].sources - job.survey.sources, [[0, 70]] * 2, atol=2)
    with pytest.raises(distwri.InputError, match="monitor 1: its x is measured along another line"):
        replace(job, monitors=[distwri.load_survey(tmp_path / "later.sgy")])


def test_check_names_each_monitor_and_counts_their_time():
    plan, alone = distwri.check(lapse_job()), distwri.check(baseline_of(lapse_job()))
    assert "monitor 1    7 sources; 10 receivers a source" in str(plan)
    assert plan.seconds > alone.seconds
    assert "monitor" not in str(alone)


def test_an_upload_keeps_its_monitors_and_names_no_file_for_them(tmp_path):
    records = recorded(in_time=True)
    slower = replace(records, records=distwri.Records(records.records.traces[..., ::2], 0.008))
    job, upload = replace(site_job(survey=records), monitors=[slower]), tmp_path / "job.zip"
    with upload.open("wb") as file:
        write_bundle(job, file)
    assert identity(read_bundle(upload, str, 1e8)) == identity(job) != identity(baseline_of(job))
    assert "monitors" not in describe(baseline_of(job))[0]["survey"]

    with zipfile.ZipFile(upload) as old, zipfile.ZipFile(tmp_path / "other.zip", "w") as new:
        tables = json.loads(old.read("job.json"))
        tables["survey"]["monitors"] = ["later.sgy"]
        for name in old.namelist():
            new.writestr(name, json.dumps(tables) if name == "job.json" else old.read(name))
    with pytest.raises(distwri.InputError, match="brings its monitors as arrays"):
        read_bundle(tmp_path / "other.zip", str, 1e8)
