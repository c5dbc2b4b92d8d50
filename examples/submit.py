"""Send one job to a service at three penalties, and collect the results.

    DISTWRI_TOKEN=... python examples/submit.py distwri-demo/penalty.toml

You may stop this script at any time. Run again, it finds the same jobs and waits for them.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import distwri

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("job", type=Path)
parser.add_argument("--url", default="http://127.0.0.1:8642")
parser.add_argument("--out", type=Path, default=Path())
options = parser.parse_args()

client, job = distwri.Client(options.url), distwri.load_job(options.job)
ids = {
    penalty: client.submit(
        replace(job, inversion=job.inversion.replace(penalty=penalty)), name=f"penalty {penalty}"
    )
    for penalty in (0.01, 1.0, 100.0)
}
for penalty, job_id in ids.items():
    run = client.result(job_id, options.out / f"penalty-{penalty}.zarr")
    print(f"penalty {penalty}: objective {run.history['objective'].values[-1]:.3e}; {run.message}")
