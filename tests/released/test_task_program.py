"""A program written against d078edc, of tasks, friction, units and boundaries. Never change it."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import inchworm_fga as ifga
from inchworm_fga import dashboards
from tests.released.test_program import THREADS, drawn, shows, store  # noqa: F401

BATH = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1, start="relaxed")
WELL = ifga.Problem(potential="x^2/2", hbar=1, bath=BATH)
DOUBLE = WELL.replace(potential="x^4/16 - x^2")
OMEGA = np.array([-1, 0.5, 1, 1.5])
# The oscillator's susceptibility under Drude friction, and its variance by the Matsubara sum.
CHI = 1 / (1 - OMEGA**2 - 1j * OMEGA * 0.3 * 2 / (2 - 1j * OMEGA))
NU = 2 * np.pi * abs(np.arange(-(10**5), 10**5))
VARIANCE = np.sum(1 / (1 + NU**2 + NU * 0.3 * 2 / (2 + NU)))
HIERARCHY = {"tolerance": 0.02, "states": 12, "exponentials": 2, "depth": 3, "weak_depth": 2}
HIERARCHY |= {"form": "velocity", "dt": 0.1, "max_states": 50, "max_seconds": 60}
TRAJECTORIES = {"tolerance": 0.05, "dt": 0.1, "samples": 8192, "seed": 3, "exponentials": 2}
TRAJECTORIES |= {"burn_in": 10, "duration": 20, "max_samples": 10**6, "max_seconds": 60}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tasks")


@pytest.mark.parametrize(
    ("kind", "cls", "fields"),
    [
        ("auto", ifga.Auto, {"tolerance": 0.02, "max_seconds": 60}),
        ("heom", ifga.HEOM, HIERARCHY),
        pytest.param("langevin", ifga.Langevin, TRAJECTORIES, marks=pytest.mark.slow),
    ],
)
def test_equilibrium(kind, cls, fields, folder):
    result = ifga.equilibrium(
        problem=WELL,
        method=cls(**fields),
        output=ifga.Output(x=(-6, 6, 49)),
        sweep={"bath.friction": [0.3]},
        store=folder / f"{kind}.zarr",
        cluster=THREADS,
        overwrite=False,
        progress=False,
        storage_options={},
    )
    assert result.variance_x.item() == approx(VARIANCE, rel=0.05)
    assert result.attrs["stationary_state"] == "thermal equilibrium"
    assert ifga.load(folder / f"{kind}.zarr", storage_options={})["problem"] == WELL
    assert cls(**fields).kind == kind
    assert ifga.equilibrium(WELL, "exact").variance_x.item() == approx(VARIANCE, rel=1e-4)


def test_a_quench():
    before = ifga.Equilibrium(potential="(x - 1)^2/2")
    result = ifga.solve(WELL.replace(initial=before), [0, 60], "auto")
    assert result.mean_x.values == approx([1, 0], abs=2e-3)
    assert result.method_choice.startswith("exact")
    assert not before.is_pure


def test_correlation(folder):
    result = ifga.correlation(
        problem=WELL,
        times=[0, 1],
        a="x",
        b="p",
        method="auto",
        sweep={"bath.friction": [0.3]},
        store=folder / "correlation.zarr",
        cluster=THREADS,
        overwrite=False,
        progress=False,
        storage_options={},
    )
    assert result.correlation.values[0, 0] == approx(0.5j, abs=1e-3)
    plain = ifga.correlation(WELL, [0, 1], "x", "x", "exact")
    assert plain.correlation[0].item() == approx(VARIANCE, rel=1e-3)
    assert plain.error_scale.item() == approx(VARIANCE, rel=1e-3)
    assert shows(dashboards.correlation(plain, None, storage_options={}), plain.correlation.real)
    assert shows(dashboards.correlation(result, over="friction"), result.correlation.real)


def test_spectrum(folder):
    result = ifga.spectrum(
        problem=WELL,
        frequencies=OMEGA,
        a="x",
        b="x",
        method="auto",
        sweep={"bath.friction": [0.3]},
        store=folder / "spectrum.zarr",
        cluster=THREADS,
        overwrite=False,
        progress=False,
        storage_options={},
    )
    assert result.absorption.values[0] == approx(CHI.imag, rel=1e-3)
    assert result.spectrum.values[0] == approx(2 * CHI.imag / (1 - np.exp(-OMEGA)), rel=1e-3)
    assert result.static.item() == approx(0, abs=1e-9)
    plain = ifga.spectrum(WELL, {"min": 0.5, "max": 1.5, "points": 3}, "x", "x", "exact")
    assert plain.absorption.values == approx(CHI.imag[1:], rel=1e-3)
    assert shows(dashboards.spectrum(plain, None, storage_options={}), plain.spectrum)
    assert shows(dashboards.spectrum(result, over="friction"), result.spectrum)
    assert ifga.verify(plain, task={"a": "x"}).distance.max() < 1e-3


@pytest.mark.slow
def test_rate(folder):
    result = ifga.rate(
        problem=DOUBLE,
        dividing=0,
        method=ifga.HEOM(tolerance=0.05),
        sweep={"bath.friction": [0.3, 0.5]},
        store=folder / "rate.zarr",
        cluster=THREADS,
        overwrite=False,
        progress=False,
        storage_options={},
    )
    assert result.rate.values == approx(result.reverse_rate.values, rel=1e-3)
    assert result.reactant_population.values == approx(result.product_population.values, rel=1e-3)
    # (ω/2π) exp(−βV) of the harmonic well, which the anharmonicity lowers by a tenth.
    assert result.tst_rate.values == approx(math.exp(-4) / math.pi, rel=0.15)
    assert result.transmission.values == approx((result.rate / result.tst_rate).values)
    assert result.gap.min() > 5
    assert shows(dashboards.rate(result, "friction", storage_options={}), result.rate)
    assert shows(dashboards.rate(result, over="friction"), result.rate)
    alone = ifga.rate(DOUBLE, None, ifga.Auto(tolerance=0.05))
    assert (alone.rate.item(), alone.dividing.item()) == approx((result.rate.values[0], 0), rel=0.1)


def test_a_task_from_a_configuration():
    problem = {"potential": "x^2/2", "hbar": 1}
    task = {"kind": "spectrum", "frequencies": OMEGA.tolist(), "a": "x", "b": "x"}
    bath = {"kind": "drude-lorentz", "friction": 0.3, "gamma": 2, "beta": 1}
    result = ifga.solve(**ifga.load({"problem": problem, "bath": bath, "task": task}))
    assert result.absorption.values == approx(CHI.imag, rel=1e-3)
    assert ifga.solve(WELL, task=task).absorption.values == approx(CHI.imag, rel=1e-3)
    plan = ifga.plan(WELL, task=task, storage_options={})
    assert (plan.chosen, plan.examined, plan.files, plan.parameters) == (("exact",), 1, {}, {})
    assert plan.ratios["γ/ω"] == approx((0.3, 0.3), rel=1e-3)


@pytest.mark.parametrize(
    ("cls", "fields"),
    [
        (ifga.Ohmic, {"omega_c": 2}),
        (ifga.DrudeLorentz, {"gamma": 2}),
        (ifga.Brownian, {"omega_0": 3, "gamma": 1}),
    ],
)
def test_friction_is_the_slope_of_the_spectral_density(cls, fields):
    bath = cls(friction=0.3, beta=1, start="factorised", **fields)
    assert bath.spectral_density(1e-6) == approx(0.3e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "cls", "energy"),
    [("wall", ifga.Wall, math.pi**2 / 2), ("periodic", ifga.Periodic, math.pi**2 / 2)],
)
def test_walls_and_rings(kind, cls, energy):
    boundary = cls(x=(0, 2), y=None, z=None)
    state = ifga.Eigenstate(n=1)
    box = ifga.Problem(potential="0", initial=state, epsilon=1, boundary=boundary)
    assert ifga.solve(box, [0, 1], "split-step").energy.values == approx(energy, rel=1e-3)
    assert boundary.kind == kind


def test_absorbing_edges_and_breakpoints():
    packet = ifga.Gaussian(centre=0, momentum=6, width=1)
    edges = ifga.Absorbing(x=(-6, 6))
    free = ifga.Problem(
        potential="0", initial=packet, epsilon=1, boundary=edges, breakpoints={"t": [0.5]}
    )
    result = ifga.solve(free, [1], "split-step")
    assert result.survival.item() == approx(0.5, abs=5e-3)
    assert result.escaped.sel(edge="x_max").item() == approx(0.5, abs=5e-3)


@pytest.mark.parametrize(
    ("units", "angstrom"),
    [
        ("molecular", 1),
        (ifga.Units(preset="SI"), 1e-10),
        (ifga.Units(length="nm", time="ps", energy="kcal/mol"), 0.1),
    ],
)
def test_units(units, angstrom):
    x = np.linspace(-2, 2, 81)
    rows = np.column_stack([15 * x**2, x])
    table = ifga.Table(rows=rows, columns=[1, 0], units=["angstrom", "eV"])
    packet = ifga.Gaussian(centre="10 pm", width="0.07 angstrom")
    bond = ifga.Problem(potential=table, initial=packet, mass="1 amu", units=units)
    # ω = √(k/m) is 0.53801/fs for k = 30 eV/Å² and 1 amu.
    result = ifga.solve(bond, ["2 fs"], "split-step")
    assert result.mean_x.item() == approx(0.1 * angstrom * math.cos(2 * 0.53801), rel=2e-3)
    assert table.array.shape == (81, 2)


def test_modes_from_a_file(tmp_path):
    (path := tmp_path / "modes.txt").write_text("index;frequency;coupling\n0;1;0,2\n1;2;0,4\n")
    bath = ifga.Modes(file=path, columns=["frequency", "coupling"], decimal=",", beta=1)
    assert bath.reorganisation_energy() == approx(0.04)


@pytest.mark.slow
def test_views_take_storage_options(store, tmp_path):  # noqa: F811
    at = {"xi": 0.4, "time": 0.5}
    assert drawn(dashboards.density(store, storage_options={}, **at))
    assert drawn(dashboards.momentum_density(store, storage_options={}, **at))
    assert drawn(dashboards.density_matrix(store, storage_options={}, **at))
    assert drawn(dashboards.wigner(store, storage_options={}, **at))
    assert drawn(dashboards.beams(store, storage_options={}, **at))
    assert drawn(dashboards.pair_matrix(store, storage_options={}, **at))
    assert drawn(dashboards.space_time(store, storage_options={}, xi=0.4))
    assert drawn(dashboards.observables(store, storage_options={}, xi=0.4))
    assert drawn(dashboards.accuracy(store, storage_options={}, xi=0.4))
    assert drawn(dashboards.bath(store, storage_options={}, xi=0.4))
    assert drawn(dashboards.sweep(store, storage_options={}, time=0.5))
    assert dashboards.explorer(store, storage_options={}) is not None
    assert dashboards.report(store, tmp_path / "page.html", storage_options={}).stat().st_size
