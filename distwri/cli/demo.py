"""Both of the paper's methods on a skipped cycle, and noisy records inverted with no settings."""

import logging
import multiprocessing
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from distwri.api.invert import invert_on
from distwri.arrays import Reals
from distwri.cli import demo_cases
from distwri.cli.terminal import progress, say
from distwri.cli.warm_up import compile_for_records
from distwri.cluster.dask_pool import open_pool
from distwri.cluster.pool import Pool
from distwri.compiled import is_first_use
from distwri.formats.files import replacing, require_writable
from distwri.formats.job_file import load_job
from distwri.job.settings import is_automatic
from distwri.report.pictures import compare_cases
from distwri.store.journal import Journal
from distwri.store.run import Run


def run_demo(folder: Path, workers: int) -> Path:
    """Write the cases into a folder, run them, and return the picture's path."""
    picture = folder / "demo.png"
    require_writable(picture, overwrite=True)
    folder.mkdir(parents=True, exist_ok=True)
    with _only_in_the_stores(), closing(open_pool(workers)) as pool:
        with _compiling_beside():
            say("A start that skips a cycle, at one frequency:")
            with progress("simulating"):
                jobs = demo_cases.write_skipped_cycle(folder)
            runs = {f"{method} method": _run(pool, job) for method, job in jobs.items()}
            skipped = _panels(demo_cases.anticline(demo_cases.SPACING), runs)
        say("Noisy SEG-Y records with bad channels and an unknown wavelet, and no settings:")
        with progress("simulating"):
            job = demo_cases.write_noisy_records(folder)
        automatic = _run(pool, job)
    recorded = _panels(demo_cases.sea_floor(), {"automatic method": automatic})
    cases = {
        "A skipped cycle": (skipped, runs["penalty method"].job.model.grid),
        "Noisy records, and no settings": (recorded, automatic.job.model.grid),
    }
    with replacing(picture) as scratch:
        compare_cases(cases).savefig(scratch)
    return picture


def _run(pool: Pool, job: Path) -> Run:
    journal = Journal()
    with progress(job.stem) as advance:
        return invert_on(
            pool,
            load_job(job),
            job.with_suffix(".zarr"),
            lambda row: advance(journal.progress, row["seconds"]),
            journal,
        )


def _panels(truth: Reals, runs: dict[str, Run]) -> dict[str, Reals]:
    """The truth, the start and the results, by titles that are printed too."""

    def error(velocity: Reals) -> str:
        return f"error {np.linalg.norm(velocity - truth) / np.linalg.norm(truth):.1%}"

    start = next(iter(runs.values())).job.model.values
    panels = {f"start: {error(start)}": start}
    for name, run in runs.items():
        # The other methods hold no traces out, and so are at best doubtful.
        verdict = run.verdict if is_automatic(run.job.inversion) else None
        grade = "" if verdict is None else f", verdict {verdict['grade']}"
        panels[f"{name}: {error(run.velocity)}{grade}"] = run.velocity
    for title in panels:
        say(f"  {title}")
    return {"truth": truth, **panels}


@contextmanager
def _only_in_the_stores() -> Iterator[None]:
    """Keep the runs' own messages off the terminal."""
    log = logging.getLogger("distwri")
    handlers, log.handlers = log.handlers, [logging.NullHandler()]
    try:
        yield
    finally:
        log.handlers = handlers


@contextmanager
def _compiling_beside() -> Iterator[None]:
    """On a first run, another process compiles what only the second case needs."""
    if not is_first_use():
        yield
        return
    say("The first run on a machine also compiles the solver.")
    helper = multiprocessing.get_context("spawn").Process(target=compile_for_records, daemon=True)
    helper.start()
    try:
        yield
        helper.join()
    finally:
        helper.terminate()
