"""A user's program, which `.ci/check` gives to mypy and pytest runs, so that the two must agree.

An unused ``type: ignore`` is an error, so each one marks a call that mypy must reject.
"""

import math
from pathlib import Path
from typing import assert_type

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga

OHMIC = ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5)
WELL = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=0.5), epsilon=1 / 16)


def test_correct_descriptions() -> None:
    x = np.linspace(-3, 3, 25)
    states = [ifga.Gaussian(centre=[0.5], momentum=1, width=np.array([0.2])), ifga.Eigenstate(n=1)]
    cat = ifga.Superposition(states=states, amplitudes=[1, 1j])
    baths = [
        OHMIC + ifga.DrudeLorentz(friction=0.1, gamma=2, beta=5),
        ifga.Brownian(reorganisation=0.1, omega_0=3, gamma=1, beta="inf", coupling=np.sin),
        ifga.Modes(frequencies=x[-2:], couplings=[1, 2], beta=math.inf, start="relaxed"),
        ifga.SpectralDensity(J=lambda omega: omega, omega_max=3, temperature=1),
        ifga.BathSum(parts=[OHMIC, {"xi": 1, "omega_c": 2}]),
    ]
    problem = ifga.Problem(
        potential=ifga.Table(rows=np.column_stack([x, x**2])),
        initial=ifga.Mixture(states=[cat, ifga.Thermal(beta=9), "exp(-x^2)"], weights=[1, 2, 3]),
        epsilon=1,
        mass=2.0,
        bath=baths,
        parameters={"k": 1},
    )
    assert assert_type(problem.mass, tuple[float, ...]) == (2.0,)
    assert assert_type(OHMIC.replace(xi=3), ifga.Ohmic).beta == 5
    inchworm = ifga.Inchworm(order=3, beams={"spacing": 0.1})
    assert assert_type(inchworm.beams, ifga.Beams).spacing == (0.1,)
    ifga.Dyson(order=2, beams=ifga.Beams(q=(-1, 1), p=[[-1, 1]], width=2))
    ifga.SplitStep(box=[-3, 3], points=64)
    ifga.Table(rows=[[1, 0.5], [0, 0]])
    ifga.HEOM(depth=4, tolerance=1e-2)
    ifga.Output(x=x, p=(-1, 1, 9), regions={"a": [0, "inf"], "b": {"x": (0, 1)}})
    ifga.Cluster(kind="slurm", prologue=["module load python"], walltime="01:00:00", account=12)
    ifga.Cluster(scheduler_file=Path("scheduler.json"))


def test_correct_calls(tmp_path: Path) -> None:
    store, sweep = tmp_path / "run.zarr", {"mass": [1, 2], "epsilon": [0.1]}
    result = ifga.solve(WELL, np.arange(2), "exact", sweep=sweep, store=store, cluster="threads")
    assert assert_type(result, xr.Dataset).equals(ifga.open_result(store))
    assert assert_type(ifga.status(store).complete, bool)
    assert ifga.plan(WELL, result["time"], ifga.Exact(), output={"x": (-1, 1)}).points == 1
    assert ifga.plan(WELL, {"min": 0, "max": 1, "points": 2}, {"kind": "exact"}).points == 1
    assert ifga.plan(**ifga.load("closed", ["method.kind='exact'"])).points == 1
    ifga.export(store, tmp_path / "run.csv", ["energy"])
    ifga.dashboards.density(result, time=1, mass=2)


def test_correct_calls_of_the_other_tasks() -> None:
    bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    well = ifga.Problem(potential="x^2/2", initial=ifga.Equilibrium(), epsilon=1, bath=bath)
    assert_type(ifga.equilibrium(well, ifga.Exact(), output={"x": (-4, 4)}), xr.Dataset)
    ifga.dashboards.correlation(ifga.correlation(well, np.arange(2), "x", b="p"))
    frequencies = {"min": 0, "max": 1, "points": 2}
    ifga.dashboards.spectrum(ifga.spectrum(well, frequencies, sweep={"mass": [2]}), "mass")
    assert ifga.plan(well, task={"kind": "spectrum", "frequencies": [1]}).points == 1


@pytest.mark.slow
def test_what_load_returns() -> None:
    run = ifga.load("closed", ["method.kind='exact'", "output.times=[0, 1]"])
    assert assert_type(run["problem"], ifga.Problem).axes == ("x",)
    assert assert_type(run["output"], ifga.Output).wigner is False
    run["times"] = [0, 0.5]
    assert assert_type(ifga.solve(**run), xr.Dataset).sizes["time"] == 2
    assert ifga.solve(**run, sweep={"mass": [1, 2]}, cluster="threads").sizes["mass"] == 2
    bath = {"kind": "drude-lorentz", "friction": 0.5, "gamma": 2, "beta": 2}
    tables = {"problem": {"potential": "x^2/2", "hbar": 1}, "bath": bath}
    other = ifga.load({**tables, "task": {"kind": "spectrum", "frequencies": [1]}})
    assert other["task"]["kind"] == "spectrum"
    assert ifga.plan(**other).points == 1
    assert ifga.solve(**other).spectrum.equals(ifga.spectrum(other["problem"], [1]).spectrum)
    with pytest.raises(KeyError):
        run["problems"]  # type: ignore[typeddict-item]


def test_other_names_and_forms() -> None:
    assert ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=0.5), hbar="1/16") == WELL
    assert WELL.replace(hbar=1).epsilon == 1
    matrix = ifga.solve(WELL, [0], "exact", output={"density_matrix": True})["density_matrix"]
    assert ifga.Problem(potential=0, initial=matrix.isel(time=0), hbar=1 / 16).axes == ("x",)


def test_wrong_calls() -> None:
    calls = [
        lambda: ifga.solve(WELL, [0, 1], method=42),  # type: ignore[arg-type]
        lambda: ifga.solve(WELL, [0, 1], ifga.Exact),  # type: ignore[arg-type]
        lambda: ifga.solve(WELL, object()),  # type: ignore[arg-type]
        lambda: ifga.solve("x^2", [0, 1]),  # type: ignore[arg-type]
        lambda: ifga.solve(WELL, [0, 1], output=["density"]),  # type: ignore[arg-type]
        lambda: ifga.plan(WELL, [0, 1], sweep=[1, 2]),  # type: ignore[arg-type]
        lambda: ifga.plan(WELL, [0, 1], "exact", cluster=4),  # type: ignore[arg-type]
        lambda: ifga.Problem(initial="1", epsilon=1),  # type: ignore[call-arg]
        lambda: ifga.Problem(potential=[1], initial="1", epsilon=1),  # type: ignore[list-item]
        lambda: ifga.Problem(potential=0, initial=OHMIC, epsilon=1),  # type: ignore[arg-type]
        lambda: ifga.Problem(potential=0, initial="1", epsilon=1, bath=2),  # type: ignore[arg-type]
        lambda: ifga.Problem(potential=0, hbar=[1]),  # type: ignore[arg-type]
        lambda: WELL.hbar,  # type: ignore[attr-defined]
        lambda: ifga.Gaussian(center=1),  # type: ignore[call-arg]
        lambda: ifga.Gaussian(centre={"x": 1}),  # type: ignore[arg-type]
        lambda: ifga.Gaussian(0.5),  # type: ignore[call-arg, arg-type]
        lambda: ifga.Ohmic(xi=1, omega_c=2, beta=5, cutoff="soft"),  # type: ignore[arg-type]
        lambda: ifga.Inchworm(order=2),  # type: ignore[arg-type]
        lambda: ifga.SplitStep(points=0.5),  # type: ignore[arg-type]
        lambda: ifga.Table(values=[[0, 1]]),  # type: ignore[arg-type]
        lambda: ifga.Cluster(kind="cloud"),  # type: ignore[arg-type]
        lambda: ifga.dashboards.density(WELL),  # type: ignore[arg-type]
        lambda: ifga.spectrum(WELL),  # type: ignore[call-arg]
        lambda: ifga.correlation(WELL, [0], a=[1]),  # type: ignore[list-item]
        lambda: ifga.rate(WELL, ifga.HEOM()),  # type: ignore[arg-type]
        lambda: ifga.slove,  # type: ignore[attr-defined]
    ]
    for call in calls:
        with pytest.raises((ifga.InputError, TypeError, AttributeError)):
            call()
