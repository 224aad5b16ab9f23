"""Command lines written against the release. Add to them, but never change one."""

import os
import runpy
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.services.processes import daemon, free_ports

TOML = """\
[problem]
epsilon = "1/16"
potential = "x^2/2"
initial = { kind = "gaussian", centre = 0.5 }

[bath]
xi = 0.4
omega_c = 2.5
beta = 5

[output]
times = [0, 0.5]
x = { min = -1.5, max = 1.5, points = 49 }
"""
RUN = "run well.toml --method exact --no-plot"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line beside `well.toml`, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    Path("well.toml").write_text(TOML)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["inchworm-fga", *line.split()])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module("inchworm_fga", run_name="__main__")
        printed = "".join(capsys.readouterr())
        assert stop.value.code == code, printed
        return printed

    return run


@pytest.fixture
def solved(command):
    command(f"{RUN} --cluster threads")
    return ifga.open_result("well.zarr")


def test_version_and_examples(command):
    assert command("--version").strip() == ifga.__version__
    for name in ("closed", "double-slit", "double-well", "harmonic", "two-peak"):
        assert name in command("examples")
        Path("mine.toml").write_text(command(f"examples {name}"), "utf-8")
        assert ifga.load("mine.toml")["problem"] == ifga.load(name)["problem"]


def test_run(command, solved):
    assert abs(solved.mean_x - np.cos(solved.time) / 2).max() < 0.01
    assert not Path("well.png").exists()
    other = "run well.toml --method exact --set bath.xi=0.2 --out well.zarr --cluster threads"
    assert "xi" in command(other, code=2)
    command(f"{other} --workers 1 --overwrite --verbose --plot")
    assert ifga.load("well.zarr")["problem"].bath.xi == 0.2
    assert Path("well.png").read_bytes().startswith(b"\x89PNG")


def test_plan(command):
    assert "beams" in command("plan well.toml")
    line = "well.toml --out other.zarr --method split-step --set method.samples=192"
    assert "192" in command(f"plan {line}")
    assert "192" in command(f"run {line} --dry-run --dashboard off")
    assert not Path("other.zarr").exists()


@pytest.mark.parametrize(
    ("kind", "flags", "expected"),
    [
        ("slurm", "--queue short --walltime 01:00:00", ["#SBATCH -p short", "-t 01:00:00"]),
        ("pbs", "--queue short --walltime 01:00:00", ["#PBS -q short", "walltime=01:00:00"]),
        ("sge", "--queue short --set cluster.options.resource_spec='mem=4G'", ["#$ -q short"]),
        ("lsf", "--queue short --walltime 01:00", ["#BSUB -q short", "-W 01:00"]),
        ("htcondor", "--set cluster.options.disk='1GB'", ["RequestCpus", "MY.DaskWorkerCores = 2"]),
    ],
)
def test_job_scripts(command, kind, flags, expected):
    job = "--workers 3 --cores 2 --memory 4GB --account lab7 --interface lo"
    script = command(f"run well.toml --dry-run --cluster {kind} {job} {flags}")
    assert [text for text in (*expected, "lab7") if text not in script] == []


def test_status_verify_and_export(command, solved):
    assert "complete" in command("status well.zarr")
    line = "verify well.zarr --method split-step --out check.zarr --cluster threads --workers 1"
    assert "distance" in command(line)
    assert abs(ifga.open_result("check.zarr").mean_x - solved.mean_x).max() < 1e-3
    Path("well.csv").write_text("notes")
    command("export well.zarr well.csv --variable energy --variable mean_x --overwrite")
    rows = np.genfromtxt("well.csv", delimiter=",", names=True)
    assert rows.dtype.names == ("time", "energy", "mean_x")
    assert rows["energy"] == pytest.approx(solved.energy.values)


@pytest.mark.parametrize(
    "flags", ["--cluster threads --workers 1", "--scheduler tcp://127.0.0.1:{port}"]
)
def test_reproduce_takes_its_flags_and_spares_a_page_of_the_user(command, flags):
    """The whole command takes minutes, and `tests/test_paper.py` runs it."""
    Path("index.html").write_text("notes")
    assert "index.html" in command(f"reproduce . {flags.format(port=free_ports(1)[0])}", code=2)
    assert Path("index.html").read_text() == "notes"


@pytest.mark.slow
def test_a_running_scheduler(command):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        command(f"{RUN} --scheduler {cluster.scheduler_address}")
        tasks = cluster.scheduler.n_tasks
        command(f"verify well.zarr --scheduler {cluster.scheduler_address}")
        assert 0 < tasks < cluster.scheduler.n_tasks


@pytest.mark.slow
def test_a_local_cluster_with_a_dashboard(command):
    (port,) = free_ports(1)
    assert f":{port}" in command(f"{RUN} --cluster local --dashboard {port}")
    assert ifga.status("well.zarr").complete


@pytest.mark.slow
@pytest.mark.usefixtures("solved")
def test_report(command):
    Path("page.html").write_text("notes")
    command("report well.zarr --out page.html --overwrite")
    assert "omega_c" in Path("page.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("solved")
@pytest.mark.parametrize("flag", ["--browser", "--no-browser"])
def test_explore(tmp_path, flag):
    (port,) = free_ports(1)
    line = f"-m inchworm_fga explore well.zarr well.zarr --address 127.0.0.1 --port {port} {flag}"
    # The "browser" only leaves a file.
    environment = os.environ | {"BROWSER": "sh -c 'touch opened' %s"}
    with daemon([sys.executable, *line.split()], tmp_path / "log", environment) as server:
        address = f"http://127.0.0.1:{port}/"
        server.wait_until(lambda: address in server.log.read_text(), "the explorer")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert b"inchworm-fga" in page.read()
        if flag == "--browser":
            server.wait_until(Path("opened").exists, "the browser")
        assert Path("opened").exists() == (flag == "--browser")
