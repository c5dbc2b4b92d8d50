"""The built package, installed outside the checkout and with no MKL."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
from numba.core.caching import UserProvidedCacheLocator

import distwri
from distwri import compiled
from distwri.cli.demo import anticline
from tests.processes import TOKEN, wait_for_output
from tests.support import ROOT, relative_error, small_job


def install_wheel(folder):
    """Return the new environment's packages. It borrows our dependencies, to spare a download."""
    source = folder / "source"
    shutil.copytree(ROOT / "distwri", source / "distwri")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, source], check=True)
    shutil.rmtree(source)
    venv.create(folder / "venv", symlinks=True)
    python, wheel = folder / "venv/bin/python", next(folder.glob("distwri-*.whl"))
    subprocess.run([*pip, "--python", python, "install", "--no-deps", wheel], check=True)
    packages = next(folder.glob("venv/lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return packages


def lend_the_compiled_solver(packages, cache):
    """Its kernels take half a minute to compile. The wheel still compiles those of `tree.py`."""
    part = Path("distwri/solvers/frontal")
    distwri.simulate(small_job())  # so that there is something to lend
    ours, theirs = (
        UserProvidedCacheLocator.get_suitable_cache_subpath(root / part / "__init__.py")
        for root in (ROOT, packages)
    )
    folder = Path(compiled._cache_folder(ROOT / part))
    left_out = shutil.ignore_patterns("tree.*", "*.tmp.*")  # the second are being written
    shutil.copytree(folder / ours, cache / "distwri" / folder.name / theirs, ignore=left_out)
    return set(cache.rglob("*.nbc"))


def test_the_demo_the_service_and_its_page_work_from_the_wheel(tmp_path, processes):
    packages, program = install_wheel(tmp_path), tmp_path / "venv/bin/distwri"
    installed = set(packages.rglob("*"))
    lent = lend_the_compiled_solver(packages, tmp_path / "cache")
    settings = {
        "PYPARDISO_MKL_RT": str(tmp_path / "no-such-library"),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": "",
    }
    demo = subprocess.run(
        [program, "demo"], cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True
    )
    assert demo.returncode == 0, demo.stderr
    assert (tmp_path / demo.stdout.strip()).read_bytes().startswith(b"\x89PNG")
    penalty, reduced = (
        distwri.open_run(tmp_path / "distwri-demo" / f"{name}.zarr")
        for name in ("penalty", "reduced")
    )
    start_error = relative_error(penalty.models[0], anticline(50))
    assert relative_error(penalty.velocity, anticline(50)) < start_error / 3
    assert relative_error(reduced.velocity, anticline(50)) > start_error

    arguments = "--root", tmp_path / "root", "--port", 0, "--workers", 1
    service = processes.start(program, "serve", *arguments, env=settings)
    url = wait_for_output(service, r"serving on (\S+)")[1]
    client = distwri.Client(url, TOKEN)
    assert client.result(client.submit(small_job()), tmp_path / "run").state == "done"
    assert "<main" in httpx.get(url, trust_env=False).text
    for asset in (ROOT / "distwri/service/web").iterdir():
        assert packages / asset.relative_to(ROOT) in installed

    assert set(packages.rglob("*")) == installed  # so it may be read-only
    assert set((tmp_path / "cache").rglob("*.nbc")) > lent


def test_help_loads_no_numerical_library():
    script = "import sys, distwri.cli; print(*{'numpy', 'numba', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
