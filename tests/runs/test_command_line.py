"""The command line as a user meets it."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.cli.options import configured
from inchworm_fga.pipeline.execution import progress
from tests.runs.cases import TOML, assert_same_store, attribute, files
from tests.runs.command import command
from tests.services.processes import wait_until

RUN = ("run", "run.toml", "--no-plot", "--cluster", "threads")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.toml").write_text(TOML)


def test_run_status_and_export(reference, store):
    code, printed = command(*RUN)
    assert (code, printed.count("observables 2/2")) == (0, 1)
    assert f"Store: {store}" in printed
    assert_same_store(store, reference("quick")[0])
    assert f"{store} is complete" in command("status", "run.zarr")[1]
    assert command("export", "run.zarr", "run.csv", "--variable", "purity")[0] == 0
    assert Path("run.csv").read_text().startswith("time,purity\n")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["problem.potental=x^2"], "problem.potental: unknown key; did you mean 'potential'?"),
        (["methods.order=1"], "did you mean 'method'?"),
        (["cluster.wokers=2"], "did you mean 'workers'?"),
        (["problem.potential=open('mine')"], "problem.potential"),
        (["problem.potential=x.real"], "problem.potential"),
        (["problem.epsilon=-1"], "problem.epsilon: must be greater than 0"),
        (["problem.epsilon=9^9^9^9"], "problem.epsilon"),
        (["problem.potential=x^2*9^9^9^9"], "problem.potential"),
        (["output.times=[]"], "times: is empty"),
        (["output.times=[0, 1, 1]"], "times: repeats 1"),
        (["output.times=[1, 0]"], "times: has 0 after 1"),
        (["output.times=0,1"], "write lists as [0, 1]"),
        (["output.x={min=-1, max=1, points=1000000000}"], "output.x.points"),
        (["method.kind=split-step", "method.points=1000000000"], "method.points"),
        (["method.kind=inchworm", "method.beams.spacing=1e-5"], "method.beams"),
        (["problem.initial=0*x"], "initial"),
        (["problem.initial=exp(x^2)"], "initial"),
        (["method.kind=inchworm", "method.beams.q=[5, 6]"], "method.beams"),
        (["method.kind=inchworm", "problem.potential=-x^6", "output.times=[0, 5]"], "potential"),
        (["sweep.bath.xi=[1, -1]"], "sweep.problem.bath.xi"),
        (["xi"], "write table.key=value"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(settings, message):
    code, printed = command(
        *RUN[:3], *(f"--set={each}" for each in [*settings, "cluster.kind=threads"])
    )
    assert (code, printed[:7]) == (2, "error: ")
    assert message in printed
    assert [path.name for path in Path().iterdir()] == ["run.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*RUN, "--out", "run.toml", "--overwrite"), "never overwrite"),
        ((*RUN, "--out", "."), "never overwrite"),
        ((*RUN, "--out", "x" * 300), "check the path"),
        ((*RUN, "--method", "splitstep"), "did you mean 'split-step'?"),
        ((*RUN, "--queue", "long"), "cluster.queue: does not apply"),
        ((*RUN, "--workers", "0"), "cluster.workers"),
        (("run", "double_well"), "did you mean 'double-well'?"),
        (("run", "~nobody-here/run.toml"), "neither a file nor an example"),
        (("run", "x" * 300), "neither a file nor an example"),
        (("run", "."), "is a folder"),
        (("examples", "harmonik"), "did you mean 'harmonic'?"),
        (("status", "absent.zarr"), "there is no store"),
        (("verify", "absent.zarr"), "there is no store"),
        (("export", "absent.zarr", "run.nc"), "there is no store"),
    ],
)
def test_bad_arguments_get_a_message_and_change_nothing(tmp_path, words, message):
    code, printed = command(*words)
    assert code == 2
    assert message in printed
    assert files(tmp_path) == {"run.toml": TOML.encode()}


def test_every_example_can_be_listed_printed_and_edited():
    names = [line.split()[0] for line in command("examples")[1].splitlines()]
    assert {"closed", "harmonic", "two-peak", "double-well", "double-slit"} <= set(names)
    for name in names:
        Path("mine.toml").write_text(command("examples", name)[1], "utf-8")
        assert ifga.load("mine.toml") == ifga.load(name)
    Path("mine.toml").write_text(command("examples", "double-well")[1].replace("12.8", "3"))
    assert ifga.load("mine.toml") == ifga.load("double-well", ["bath.xi=3"])


def test_another_method_keeps_only_the_tolerance():
    Path("run.toml").write_text(TOML.replace('kind = "exact"', "order = 3\ntolerance = 0.01"))
    method = configured("run.toml", ["method.seed=4"], "split-step")[0]["method"]
    assert method == ifga.SplitStep(tolerance=0.01, seed=4)


def test_flags_change_the_cluster_table_or_replace_it():
    Path("run.toml").write_text(f'{TOML}[cluster]\nkind = "slurm"\ncores = 4\nmemory = "8 GB"\n')
    code, script = command(
        "run", "run.toml", "--dry-run", "--cores=2", "--queue=long", "--walltime=02:00:00"
    )
    assert code == 0
    assert all(line in script for line in ("--cpus-per-task=2", "-p long", "-t 02:00:00"))
    assert "core-time" in command(*RUN, "--dry-run")[1]
    assert not Path("run.zarr").exists()


def test_a_store_serves_as_a_configuration(finished):
    assert command("run", "run.zarr", *RUN[2:], "--out", "again.zarr")[0] == 0
    again = ifga.open_result("again.zarr")
    xr.testing.assert_equal(again, ifga.open_result(finished))
    assert attribute(again, "request") == attribute(again, "configuration")


def test_warnings_are_printed_with_the_result_and_with_its_csv():
    coarse = ("--method=split-step", "--set=method.tolerance=1e-5", "--set=method.samples=16")
    for words in ((*RUN, *coarse), ("export", "run.zarr", "run.csv")):
        code, printed = command(*words)
        assert (code, printed.count("warning: The estimated error")) == (0, 1)


def test_a_night_in_a_log_file_takes_few_lines(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with progress.showing_progress(True) as shown:
        for clock[0] in range(0, 36_000, 2):
            shown.advance("pair-tiles", added=1)
            shown.tick()
    lines = capsys.readouterr().out.splitlines()
    assert 60 < len(lines) < 70
    assert lines[-1].endswith("pair-tiles 18000/18000")


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from inchworm_fga.cli import app\n"
        "for words in (['--help'], ['run', '--help'], ['examples']):\n"
        "    app(words, standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "--overwrite" in done.stdout
    # Typer itself loads pydantic.
    heavy = {"numpy", "numba", "dask", "xarray", "zarr", "sympy", "panel", "scipy"}
    assert heavy.isdisjoint(done.stderr.split())


@pytest.mark.slow
@pytest.mark.parametrize("where", ["--cluster=threads", "--cluster=local", "--workers=1"])
def test_ctrl_c_leaves_a_store_that_the_same_command_finishes(store, where):
    options = [where, "--method=inchworm", "--set=method.chunk_size=64"]
    words = [sys.executable, "-m", "inchworm_fga", *RUN[:3], *options]

    def listen():  # a shell that starts the tests in the background makes them deaf to it
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.setsid()

    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        wait_until((store / "receipts/beams/c").exists, "the first beams", timeout=180)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
        printed = process.communicate()[1].strip()
    assert (process.returncode, printed) == (
        130,
        "Interrupted. The same command continues from the finished chunks.",
    )
    assert not ifga.status(store).complete
    assert command(*RUN, *options[1:])[0] == 0
    assert ifga.status(store).complete
