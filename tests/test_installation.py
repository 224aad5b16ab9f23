"""The package does its main job away from the checkout, however it was installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]
SOURCES = ("api", "dashboards", "kernels", "pipeline", "LICENSE", "README.md", "pyproject.toml")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_first_command_works(route, tmp_path):
    source, site, pip = tmp_path / "source", tmp_path / "site", (sys.executable, "-m", "pip")
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    if route == "git":
        shutil.copy(ROOT / ".gitignore", source)
        author = "-c", "user.name=test", "-c", "user.email=test@localhost"
        for command in (("init",), ("add", "."), (*author, "commit", "-m", "All")):
            call("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    else:
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        package = next(tmp_path.glob("*.whl"))
    call(*pip, "install", "--no-deps", "--target", site, package)
    shutil.rmtree(source)
    for folder in SOURCES[:4]:
        installed = site / "inchworm_fga" / folder.removeprefix("api")
        files = [f for f in (ROOT / folder).rglob("*.*") if f.suffix in (".py", ".pyi", ".toml")]
        assert [f for f in files if not (installed / f.relative_to(ROOT / folder)).exists()] == []

    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = call(sys.executable, "-c", "import inchworm_fga as i; print(i.__file__)", **where)
    assert found.startswith(str(site))
    output = call(site / "bin" / "inchworm-fga", "run", "double-well", "--out", "run.zarr", **where)
    assert "Dask dashboard: http://127.0.0.1" in output
    assert (tmp_path / "run.png").stat().st_size > 10_000
    assert xr.open_zarr(tmp_path / "run.zarr").error_estimate.max() <= 1e-3
