import numpy as np
import pytest

import distwri
from tests import shot_line as line
from tests.processes import TOKEN, http_client
from tests.support import command, endless_job, relative_error, small_job, wait_until


@pytest.mark.slow
def test_a_product_takes_its_turn_outlasts_a_restart_and_goes_with_its_job(
    tmp_path, processes, monkeypatch
):
    monkeypatch.setenv("DISTWRI_TOKEN", TOKEN)
    line.write_shuffled(tmp_path / "records.sgy", line.clean_traces())
    job = line.job_of(distwri.load_survey(tmp_path / "records.sgy"))
    first = processes.service("--workers", 0, "--max-running", 1, hold_at=1)
    client = first.client
    run = client.result(job_id := client.submit(job, name="line"), tmp_path / "run")
    blocker, route = client.submit(endless_job()), f"/jobs/{job_id}/products"
    with http_client(first) as http:
        for path, options, code in (
            (f"/jobs/{blocker}/products/predict", {"out": ".sgy"}, 409),
            (f"{route}/invent", {"out": ".sgy"}, 404),
            (f"{route}/predict", {"out": "folder/out.sgy"}, 400),
            (f"{route}/predict", {"out": ".zarr"}, 400),
            (f"{route}/migrate", {"out": ".npy", "gathers": ".png"}, 400),
            (f"{route}/predict", {"out": ".sgy", "like": "records.sgy"}, 400),
        ):
            assert http.post(path, json=options).status_code == code
        wait_until(lambda: client.status(blocker).state == "running")
        asked = http.post(f"{route}/predict", json={"out": ".sgy", "wavelet": ".txt"}).json()
        assert (asked["state"], asked["place"]) == ("queued", 1)
        file = f"/jobs/{asked['id']}/files/out"
        assert http.get(file).status_code == 409
        assert http.get(file, headers={"Authorization": ""}).status_code == 401
        other = http.post(f"{route}/predict", json={"out": ".npz"}).json()["id"]
        assert client.cancel(other).state == "cancelled"
    assert [each.id for each in client.jobs()] == [job_id, blocker]
    first.kill()
    first.wait()

    second = processes.service("--workers", 0)
    client = second.client
    client.delete(blocker)
    wait_until(lambda: client.status(asked["id"]).state == "done")
    words = "--out", tmp_path / "sent.sgy", "--wavelet", tmp_path / "sent.txt", "--url", second.url
    assert f"{asked['id']}, which is done" in command("predict", "line", *words).stderr
    distwri.predict(run, tmp_path / "local.sgy", wavelet=tmp_path / "local.txt")
    for suffix in ("sgy", "txt"):
        sent, local = (tmp_path / f"{name}.{suffix}" for name in ("sent", "local"))
        assert sent.read_bytes() == local.read_bytes()
    assert b"a client's line" in (tmp_path / "sent.sgy").read_bytes()
    assert client.status(asked["id"]).disk_bytes > (tmp_path / "sent.sgy").stat().st_size
    with pytest.raises(distwri.DistwriError, match=r"failed: .* from 1 to 3"):
        client.predict("line", tmp_path / "none.sgy", shots=np.array([4]))
    assert not (tmp_path / "none.sgy").exists()

    words = "--out", tmp_path / "image.npy", "--gathers", tmp_path / "gathers.npy", "--band", "5,13"
    assert command("migrate", "line", *words, "--url", second.url).returncode == 0
    image = distwri.migrate(run, gathers=True, band=(5, 13))
    for name, expected in (("image", image.values), ("gathers", image.gathers)):
        assert relative_error(np.load(tmp_path / f"{name}.npy"), expected) < 1e-6

    client.extend("line", 1)
    assert [each.name for each in (tmp_path / "root" / "jobs").iterdir()] == [job_id]
    client.result(small := client.submit(small_job()), tmp_path / "small")
    client.predict(small, tmp_path / "spectra.csv")
    assert distwri.load_survey(tmp_path / "spectra.csv").shape == small_job().survey.shape
    client.delete(small)
    assert [each.name for each in (tmp_path / "root" / "jobs").iterdir()] == [job_id]
