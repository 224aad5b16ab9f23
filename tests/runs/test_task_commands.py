"""The command line on a configuration with a ``[task]``."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import inchworm_fga as ifga
from inchworm_fga.loading import read_configuration
from tests.runs.command import command

WELL = """
[problem]
epsilon = 1
potential = "x^2/2"

[bath]
kind = "drude-lorentz"
friction = 0.5
gamma = 2
beta = 2

[task]
"""
SWEEP = ["--set=sweep.bath.friction=[0.3, 0.5]"]
TASKS = {
    "equilibrium": ("", "variance_x", "{:.4f}"),
    "correlation": ("times = [0, 1]", "correlation", "{0.real:.4e}{0.imag:+.4e}i"),
    "spectrum": ("frequencies = [0, 1.1]", "spectrum", "{:.5g}"),
    "rate": ("[method]\ntolerance = 0.05", "rate", "{:.4e}"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("sweep", [[], pytest.param(SWEEP, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", TASKS)
def test_every_command(kind, sweep):
    arguments, name, form = TASKS[kind]
    text = f'{WELL}kind = "{kind}"\n{arguments}\n'
    Path("run.toml").write_text(text.replace("x^2/2", "x^4/8 - x^2") if kind == "rate" else text)
    code, printed = command("run", "run.toml", "--cluster=threads", *sweep)
    values = ifga.open_result("run.zarr")[name].values.ravel()
    assert (code, printed.count("chose "), "warning" in printed) == (0, 1, False)
    assert form.format(values[-1]) in printed.split()
    assert re.search("(In|From) thermal equilibrium:", printed)
    assert f"Plot: {Path('run.png').resolve()}" in printed
    assert "is complete" in command("status", "run.zarr")[1]
    assert command("export", "run.zarr", "run.csv")[0] == 0
    column = pd.read_csv("run.csv").filter(like=name).iloc[:, 0]
    assert column.iloc[-1] == pytest.approx(values[-1].real)
    if not sweep:
        assert "auto would take" in command("plan", "run.toml")[1]
    else:
        code, printed = command("verify", "run.zarr", "--cluster=threads")
        assert code == 0
        assert re.search(r"friction .*distance +method_error", printed)


def test_another_task_keeps_the_arguments_that_it_has():
    correlation = ifga.load("thermalisation", ["task.kind=correlation", "task.a=p"])
    times = ifga.load("thermalisation")["times"]
    assert correlation["task"] == {"kind": "correlation", "a": "p", "times": times}
    assert ifga.load("infrared", ["task.kind=equilibrium"])["task"] == {"kind": "equilibrium"}
    assert ifga.load("double-well", ["task.kind=equilibrium"])["output"].x.points == 257
    assert ifga.load("double-well", ["task.kind=rate"])["output"] == ifga.Output()
    Path("run.toml").write_text(f'{WELL}kind = "correlation"\ntimes = [0, 1]')
    assert ifga.load("run.toml", ["task.kind=dynamics"])["times"] == [0, 1]
    assert ifga.load("run.toml", ["task.kind=correlation"]) == ifga.load("run.toml")


def test_reference_points_go_when_the_physics_changes(caplog):
    for setting in ("method.tolerance=0.1", "sweep.bath.friction=[0.001]", "reference.label=Them"):
        assert len(read_configuration("kramers", [setting])[1].x) == 7
    assert not caplog.text
    for setting in (
        "bath.beta=0.004 cm",
        "sweep.bath.gamma=[0.1]",
        "problem.mass=2 m_e",
        "task.dividing=1",
    ):
        assert read_configuration("kramers", [setting])[1] is None
    assert "left out, since bath.beta is changed" in caplog.text


def test_the_examples_points_are_at_the_published_frictions():
    arguments, reference = read_configuration("kramers", [])
    frictions = np.array([0.02, 0.1, 0.2, 0.5, 1, 1.5, 2.5]) * 1000
    assert arguments["sweep"]["bath.friction"] == [f"{each:g} cm^-1" for each in frictions]
    np.testing.assert_allclose(reference.x, frictions)


def test_setting_a_swept_key_says_that_it_does_nothing(caplog):
    ifga.load("kramers", ["bath.friction=0.001"])
    assert "set sweep.bath.friction=[…] instead" in caplog.text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["closed", "--set=task.kind=rate"], "bath: is required"),
        (["closed", "--set=task.kind=rat"], "did you mean 'rate'?"),
        (["kramers", "--set=task.dividng=0"], "did you mean 'dividing'?"),
        (["kramers", "--set=task.kind=spectrum"], "task.frequencies: is required"),
        (["kramers", "--method=split-step"], "cannot find the rate; use"),
        (["kramers", "--set=reference.y=[1]"], "reference.y: has 1 values"),
        (["kramers", "--set=reference.x=[]"], "reference.x"),
        (["kramers", "--set=reference.lable=Them"], "did you mean 'label'?"),
        (["infrared", "--set=task.a=x*p^3"], "task.a: may hold a momentum only as"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(words, message):
    code, printed = command("run", *words, "--cluster=threads")
    assert (code, list(Path().iterdir())) == (2, [])
    assert message in printed


def test_a_reference_must_be_a_table():
    Path("run.toml").write_text(f'reference = 3\n{WELL}kind = "equilibrium"')
    assert "reference: must be a table" in command("plan", "run.toml")[1]
