"""Record a release's interface and stores, for the tests that hold later versions to them.

Run it once for each release, with that release imported, and never again:

    PYTHONPATH=RELEASE python tests/promises/record.py tests/promises/releases/VERSION

Each archive holds job files with their inputs, and what the release stored. Each job has an
`expected.npz`: what the release read from its store, and the model that it reached undisturbed.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import segyio
from surface import surface

import distwri

TOKEN = "a-token-for-recording"
SPACING, SAMPLES, INTERVAL = (20.0, 25.0), 64, 1 / 62.5
SOURCES = [(7, x) for x in (11, 86, 160, 235, 310)]
RECEIVERS = [(188, x) for x in range(0, 326, 65)]

MODEL = """[model]
file = "start.npy"
spacing = [20.0, 25.0]
bounds = [1500.0, 3000.0]
fixed_above = 10.0
"""
SPECTRA = '[survey]\nfile = "survey.npz"\n'
RECORDS = '[survey]\nfile = "records.sgy"\nfrequencies = [5.0, 7.0, 9.0]\n'
ESTIMATE = 'source = "estimate"\n'
NAMED = '[inversion]\nmethod = "penalty"\niterations = 4\nstages = [[5.0], [7.0, 9.0]]\n'
AUTO = "[inversion]\niterations = {}\n"
KNOWN_MEDIUM = 'density = "density.npy"\nquality = 80.0\nmask = "mask.npy"\n'

# The job file, and the stage in which the run is interrupted.
STORES = {
    "named-done": (MODEL + KNOWN_MEDIUM + SPECTRA + ESTIMATE + NAMED, None),
    "named-records-stopped": (MODEL + RECORDS + ESTIMATE + NAMED, 1),
    "auto-records-done": (MODEL + RECORDS + AUTO.format(1), None),
    "auto-stopped": (MODEL + SPECTRA + AUTO.format(3), 4),
    "auto-records-stopped": (MODEL + RECORDS + ESTIMATE + AUTO.format(3), 2),
}
SERVED = {
    "done": MODEL + RECORDS + ESTIMATE + NAMED,
    "cancelled": MODEL + SPECTRA + AUTO.format(3),
    "running": MODEL + RECORDS + ESTIMATE + AUTO.format(4),
    "queued": MODEL + SPECTRA + NAMED,
}


def simulated(frequencies):
    z, x = np.indices((11, 14))
    truth = distwri.Model(2000 + 300 * np.exp(-((z - 5) ** 2 + (x - 7) ** 2) / 8), SPACING)
    return distwri.simulate(distwri.Job(truth, distwri.Survey(frequencies, SOURCES, RECEIVERS)))


def write_records(path):
    frequencies, times = np.fft.rfftfreq(SAMPLES, INTERVAL)[1:17], INTERVAL * np.arange(SAMPLES)
    ricker = (frequencies / 6) ** 2 * np.exp(-((frequencies / 6) ** 2))
    waves = ricker[:, None] * np.exp(-2j * np.pi * np.outer(frequencies, times - 0.2))
    traces = np.einsum("fkl,ft->klt", simulated(frequencies).data, waves).real
    layout = segyio.spec()
    layout.format, layout.samples, layout.tracecount = 5, 1e3 * times, traces[..., 0].size
    with segyio.create(path, layout) as file:
        for number, (shot, channel) in enumerate(np.ndindex(traces.shape[:2])):
            file.trace[number] = traces[shot, channel].astype(np.float32)
            file.header[number] = {
                segyio.su.fldr: shot + 1,
                segyio.su.tracf: channel + 1,
                segyio.su.sdepth: SOURCES[shot][0],
                segyio.su.sx: SOURCES[shot][1],
                segyio.su.gelev: -RECEIVERS[channel][0],
                segyio.su.gx: RECEIVERS[channel][1],
            }


def write_job(folder, text):
    folder.mkdir(parents=True)
    z, x = np.indices((11, 14))
    for name, values in {"start": 2000.0 + 3 * z, "density": 2000.0 + 9 * z, "mask": x > 0}.items():
        if f"{name}.npy" in text:
            np.save(folder / f"{name}.npy", values)
    if "records.sgy" in text:
        write_records(folder / "records.sgy")
    else:
        distwri.save_survey(simulated([5.0, 7.0, 9.0]), folder / "survey.npz")
    (folder / "job.toml").write_text(text)
    return distwri.load_job(folder / "job.toml")


def write_expected(folder, store):
    job = distwri.load_job(folder / "job.toml")
    with tempfile.TemporaryDirectory() as scratch:
        whole = distwri.invert(job, Path(scratch, "run"))
        found = {"final": whole.velocity, "final_stages": whole.history["stage"].values}
    if store.exists():
        run = distwri.open_run(store)
        found |= {f"history/{name}": column.values for name, column in run.history.items()}
        found |= {"models": run.models.values, "data": run.job.survey.data}
        found |= {"state": run.state, "message": run.message, "choices": run.choices}
        found |= {} if run.strengths is None else {"strengths": run.strengths}
    np.savez(folder / "expected.npz", **found)


def record_store(folder, text, last_stage):
    stages = []

    def interrupt(row):
        stages.append(row["stage"])
        if stages.count(last_stage) == 2:  # so that L-BFGS remembers two steps
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        distwri.invert(write_job(folder, text), folder / "run", on_iteration=interrupt)
    assert distwri.open_run(folder / "run").state == ("cancelled" if last_stage else "done")
    write_expected(folder, folder / "run")


def record_service(folder):
    """Jobs are caught in flight, so this can fail on a fast machine; then run it again."""
    jobs = {state: write_job(folder / state, text) for state, text in SERVED.items()}
    root, ids = folder / "root", {}
    command = [sys.executable, "-m", "distwri", "serve", "--root", root, "--port", "0"]
    with subprocess.Popen(
        [*command, "--workers", "1", "--max-running", "1"],
        env=os.environ | {"DISTWRI_TOKEN": TOKEN},
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
    ) as service:
        try:
            address = next(filter(None, (re.search(r"http://\S+", s) for s in service.stderr)))
            client = distwri.Client(address[0], TOKEN)

            def wait_for(state, iteration):
                while (status := client.status(ids[state])).iteration is None or (
                    status.iteration < iteration and not status.ended
                ):
                    pass

            for state, job in jobs.items():
                ids[state] = client.submit(job, name=state)
                if state == "done":
                    wait_for(state, np.inf)
                elif state == "cancelled":
                    wait_for(state, 8)
                    client.cancel(ids[state])
            wait_for("running", 6)
        finally:
            service.terminate()
            service.communicate()
    for state, job_id in ids.items():
        kept = root / "jobs" / job_id
        assert json.loads((kept / "record.json").read_text())["status"]["state"] == state
        write_expected(folder / state, kept / "run.zarr")


def pack(folder, archive):
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as packed:
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                packed.write(path, path.relative_to(folder))


def write_surface(path):
    """One line for each entry, so that releases can be compared by eye."""
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(facts)}' for name, facts in sorted(entries.items()))
        + "\n}"
        for part, entries in surface().items()
    ]
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n")


def main(out):
    if out.exists():
        sys.exit(f"{out} exists, and what a release stored is never written again")
    with tempfile.TemporaryDirectory() as name:
        scratch, made = Path(name), Path(name, "made")
        made.mkdir()
        write_surface(made / "surface.json")
        for case, (text, last_stage) in STORES.items():
            record_store(scratch / case, text, last_stage)
        record_service(scratch / "service")
        for case in [*STORES, "service"]:
            pack(scratch / case, made / f"{case}.zip")
        shutil.copytree(made, out)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
