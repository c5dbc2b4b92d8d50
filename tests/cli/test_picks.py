import numpy as np

from tests.records.synthetic import FAST, INTERVAL, PERIOD, SLOW, recorded
from tests.support import command, write_small_job

JOB = """\
[model]
file = "start.npy"
spacing = 100.0
bounds = [1400.0, 4000.0]

[survey]
file = "records.npz"
"""


def test_picks_are_written_one_a_row_and_what_is_left_out_is_counted(tmp_path):
    survey, _ = recorded()
    survey.records.traces[:, 7] = 0
    np.save(tmp_path / "start.npy", np.full((10, 50), 2000.0))
    np.savez(
        tmp_path / "records.npz",
        traces=survey.records.traces,
        sample_interval=INTERVAL,
        source_z=np.full(6, 100),
        source_x=survey.sources[:, 1] + 500,
        receiver_z=np.full(40, 100),
        receiver_x=survey.receivers[:, 1] + 500,
    )
    (tmp_path / "job.toml").write_text(JOB)
    arguments = ("picks", tmp_path / "job.toml", "--out", tmp_path / "picks.csv")
    done = command(*arguments)
    rows = np.genfromtxt(tmp_path / "picks.csv", delimiter=",", names=True)
    assert rows.dtype.names == ("source_z", "source_x", "receiver_z", "receiver_x", "time")
    assert "left out: 6 dead" in done.stderr
    assert f"{len(rows)} of 240 traces" in done.stderr
    assert len(rows) > 210
    offsets = rows["receiver_x"] - rows["source_x"]
    errors = rows["time"] - np.minimum(offsets / SLOW, 0.4 + offsets / FAST)
    assert np.quantile(np.abs(errors), 0.9) < 0.5 * PERIOD
    assert "--overwrite" in command(*arguments).stderr


def test_a_survey_of_spectra_is_refused(tmp_path):
    refused = command("picks", write_small_job(tmp_path), "--out", tmp_path / "picks.csv")
    assert refused.returncode == 2
    assert "needs time records" in refused.stderr
