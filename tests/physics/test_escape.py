"""Escape from a metastable well: finding it, its resonances, Langevin's rate, and the result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions, report
from tests.physics.tunnelling import CUBIC, crossover_temperature

BATH = drude(0.1, 20, 5)
MIRRORED = CUBIC.replace("-", "+")
ROWS = np.linspace(-4, 7, 80)
TABLE = ifga.Table(rows=np.c_[ROWS, ROWS**2 / 2 - ROWS**3 / 108**0.5])


def way_out(potential, dividing=None, **fields):
    task = {"kind": "rate", "dividing": dividing}
    request = Request.of(settled(potential, 1, BATH, **fields), None, "auto", None, None, task)
    return request.model.steady.way_out


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.99), st.sampled_from([-1, 1]), st.none() | st.integers(-3, 3))
def test_a_washboard_is_left_downhill(tilt, sign, turns):
    top = sign * (np.pi - np.arcsin(tilt)) + 2 * np.pi * (turns or 0)
    found = way_out(f"-100*(cos(x) + {sign * tilt}*x)", None if turns is None else top + 0.1)
    assert found.outward == sign
    assert found.top == pytest.approx(top, abs=1e-5)
    assert found.back == pytest.approx(top - sign * 2 * np.pi, abs=0.02)


@pytest.mark.parametrize("potential", ["x^4/16 - x^2 + x/2", "50*(1 - exp(-x))^2", "x^2/2"])
def test_a_well_without_an_open_side_has_no_way_out(potential):
    assert way_out(potential) is None


@pytest.mark.parametrize("behind", ["- x^4/2000", "+ y^2*(1 + x/5)"])
def test_the_lower_of_two_barriers_is_the_way_out(behind):
    assert way_out(f"{CUBIC} {behind}").top == pytest.approx(12**0.5, rel=0.05)


def test_two_ways_out_need_a_choice_and_draw_a_warning():
    problem = settled("x^2/2 - x^4/40", 1, BATH)
    with pytest.raises(ifga.InputError, match=r"barriers at x = -3\.16, 3\.16"):
        ifga.rate(problem)
    left, right = (quietly(ifga.rate, problem, x, "instanton") for x in (-3, 3))
    assert left.rate.item() == pytest.approx(right.rate.item(), rel=1e-3)
    assert "also be left over the barrier at x = 3.16" in cautions(left)


@pytest.mark.parametrize("potential", [CUBIC, MIRRORED, TABLE])
def test_without_a_bath_the_rate_is_that_of_complex_scaling(potential):
    x = np.diag(np.sqrt(np.arange(1, 120) / 2), 1)
    x, p, turn = x + x.T, 1j * (x.T - x), np.exp(0.3j)
    energies = np.linalg.eigvals(
        (p @ p / turn**2 + turn**2 * x @ x) / 2 - turn**3 * x @ x @ x / 108**0.5
    )
    for level in (0, 1):
        width = -2 * energies[np.abs(energies - level - 0.45).argmin()].imag
        result = ifga.rate(settled(potential, 1, None, initial=ifga.Eigenstate(n=level)))
        assert result.rate.item() == pytest.approx(width, rel=2e-3)
        assert result.reverse_rate.item() == 0


def test_a_resonance_far_narrower_than_rounding_has_the_semiclassical_width():
    result = ifga.rate(settled(CUBIC, 0.05, None), method="exact")
    expected = np.log(12 * np.sqrt(6 * np.pi * 40) / (2 * np.pi)) - 7.2 * 40
    assert result.log_rate.item() == pytest.approx(expected, abs=0.02)


def test_verify_measures_the_instantons_error_by_the_resonance():
    found = ifga.verify(ifga.rate(settled(CUBIC, 1, None), method="instanton"))
    assert found.distance.item() == pytest.approx(6.536 / 5.831 - 1, abs=2e-3)


def test_a_level_under_a_plateau_never_leaves():
    problem = settled("5*(1 - exp(-x^2)) + 3*exp(-(x - 2)^2) + exp(-4*x - 8)", 1, None)
    assert ifga.rate(problem, method="exact").rate.item() == 0


@pytest.mark.parametrize(
    ("fields", "method", "message"),
    [
        ({"initial": ifga.Eigenstate(n=5)}, "exact", "holds 2 levels"),
        ({"epsilon": 0.01, "initial": ifga.Thermal(beta=1)}, "exact", "over 60 levels"),
        ({"epsilon": 0.005}, "exact", "too narrow"),
        ({"potential": f"{CUBIC} + y^2"}, "exact", "one dimension only"),
        ({}, "langevin", "needs friction"),
        ({"potential": "x^4 - x^2"}, "auto", "bath: is required"),
    ],
)
def test_what_has_no_resonance_is_refused(fields, method, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.rate(settled(CUBIC, 1, None).replace(**fields), method=method)


@pytest.mark.parametrize("potential", [MIRRORED, "-cos(x) - 0.05*x"])
def test_langevin_gives_the_rate_of_grote_and_hynes(potential):
    problem = settled(potential, 1e-3, drude(2, 12, 5))
    result = quietly(ifga.rate, problem, method=ifga.Langevin(tolerance=0.02))
    expected = 2 * np.pi * crossover_temperature(2, 5)
    assert result.transmission.item() == pytest.approx(expected, rel=0.05)
    assert (result.reverse_rate.item(), result.reactant_population.item()) == (0, 1)


def test_auto_takes_the_instanton_for_the_walled_cubic():
    problem = settled(CUBIC, 1, BATH, boundary=ifga.Wall(x=(-np.inf, 8)))
    with pytest.warns(ifga.AccuracyWarning, match="above the tolerance"):
        result = ifga.rate(problem)
    assert report(result)["method"]["kind"] == "instanton"
    assert 2e-6 < result.rate < 3e-6
    # The product's ground state is Airy's, in the slope of the cubic at the wall.
    ground = 32 - 512 / 108**0.5 + 2.338 * ((192 / 108**0.5 - 8) ** 2 / 2) ** (1 / 3)
    assert np.log(result.reverse_rate / result.rate) == pytest.approx(20 * (ground - 0.5), rel=0.1)


def test_a_sweep_of_methods_fills_in_what_one_lacks(tmp_path):
    sweep = {"method.kind": ["exact", "instanton"]}
    quietly(ifga.rate, settled(CUBIC, 1, None), sweep=sweep, store=tmp_path / "run.zarr")
    result = ifga.open_result(tmp_path / "run.zarr")
    assert np.isnan(result.orbit[0]).all()
    assert result.action.values == pytest.approx([np.nan, 14.4], nan_ok=True)


def test_units_reach_the_logarithm_and_the_crossover():
    def solved(length, time, scale):
        potential = f"8*(({scale}*x)^2/2 - ({scale}*x)^3/3)"
        bath = ifga.DrudeLorentz(friction="10 1/ps", gamma="500 cm^-1", temperature="100 K")
        units = ifga.Units(length=length, time=time, energy="eV")
        problem = ifga.Problem(potential=potential, mass="1 amu", bath=bath, units=units)
        return quietly(ifga.rate, problem, method="instanton")

    small, large = solved("angstrom", "fs", 1), solved("m", "s", 1e10)
    assert (large.log_rate - small.log_rate).item() == pytest.approx(np.log(1e15), abs=1e-3)
    assert large.log_rate.item() == pytest.approx(np.log(large.rate.item()))
    # ħω/2πk, for ω² = 8 eV/(amu Å²), less 0.5% for friction.
    assert large.crossover_temperature.item() == pytest.approx(337.7 * 0.995, rel=2e-3)
    assert large.crossover_temperature.units == "K"
