"""Periodic states, against the forced oscillator, a long run and Bloch's equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import inchworm_fga as ifga
from tests.physics.driven import X, forced, susceptibility
from tests.physics.systems import l1

ROUGH = ifga.HEOM(tolerance=1e-2)


@pytest.mark.parametrize(
    ("friction", "omega", "force"),
    [(0.01, 1, 0.01), pytest.param(0.5, 1.3, 0.5, marks=pytest.mark.slow)],
)
def test_a_forced_oscillator_follows_its_susceptibility(friction, omega, force):
    problem, times = forced(friction, omega, force), np.arange(8) / 8 * 2 * np.pi / omega
    result = ifga.periodic_state(problem, 2 * np.pi / omega, times)
    amplitude = force * susceptibility([problem.bath], omega)
    motion = (amplitude * np.exp(-1j * omega * times)).real
    assert_allclose(result.mean_x, motion, atol=1e-3 * abs(amplitude))
    assert_allclose(result.harmonics, amplitude * np.eye(8)[1], atol=1e-3 * abs(amplitude))
    assert result.absorbed_power == pytest.approx(omega * force * amplitude.imag / 2, 1e-3)
    assert result.heat_current.mean() == pytest.approx(-result.absorbed_power.item(), 1e-3)


@pytest.mark.slow
@settings(max_examples=4)
@given(friction=st.floats(1e-3, 0.1), omega=st.floats(1.2, 3), force=st.floats(1e-4, 0.2))
def test_the_power_is_within_the_estimate_however_weak_the_drive(friction, omega, force):
    problem = forced(friction, omega, force)
    result = ifga.periodic_state(problem, 2 * np.pi / omega, method=ROUGH)
    power = omega * force**2 * susceptibility([problem.bath], omega).imag / 2
    assert result.absorbed_power == pytest.approx(power, 1e-2)


@pytest.mark.slow
def test_it_is_where_a_long_run_ends_under_a_square_wave():
    problem = forced(0.3, 1, 0).replace(potential="x^2/2 + 0.1*x^4 - 0.4*x*step(sin(t))")
    times, output = np.array([0.5, 4]), {"x": (-4, 4, 65)}
    found = ifga.periodic_state(problem, "2*pi", times, ROUGH, output=output)
    start = problem.replace(initial=ifga.Gaussian(centre=0))
    late = ifga.solve(start, 16 * np.pi + times, ifga.HEOM(tolerance=3e-3), output=output)
    assert l1(found.density, late.density.values).max() < 1e-2
    assert l1(found.density, late.density.values[::-1]).min() > 0.1
    assert found.harmonics[3] != pytest.approx(0, abs=3e-3)


def test_a_driven_spin_saturates_as_blochs_equations_say():
    bath = ifga.DrudeLorentz(reorganisation=1e-3, gamma=2, beta=2, coupling=X)
    drive = "f*cos(t)"
    spin = ifga.Problem(
        potential=[[0.5, drive], [drive, -0.5]],
        parameters={"f": 0},
        dimension=0,
        epsilon=1,
        bath=bath,
    )
    result = ifga.periodic_state(spin, "2*pi", method=ROUGH, sweep={"parameters.f": [0, 0.02]})
    decay = 2 * 2e-3 * 2 / 5 / np.tanh(1)  # 2J(1) coth(β/2)
    saturation = 2 * 0.02**2 / decay**2
    power = decay * np.tanh(1) / 2 * saturation / (1 + saturation)
    assert_allclose(result.absorbed_power, [0, power], 2e-2, 1e-12)
    assert "harmonics" not in result


def test_the_period_may_follow_a_swept_frequency_with_units():
    problem = ifga.Problem(
        potential="k*x^2/2 - f*x*cos(2*pi*nu*t)",
        parameters={"k": "1 eV/angstrom^2", "f": "2 meV/angstrom", "nu": "20 1/ps"},
        mass="1 amu",
        bath=ifga.DrudeLorentz(friction="2 1/ps", gamma="300 1/ps", temperature="300 K"),
        units={"length": "angstrom", "time": "fs", "energy": "eV"},
    )
    sweep = {"parameters.nu": ["20 1/ps", "30 1/ps"]}
    result = ifga.periodic_state(problem, "1/nu", method=ROUGH, sweep=sweep)
    omega, own = 2 * np.pi * np.array([0.02, 0.03]), 0.0982269  # per fs
    damping = 1j * omega * 0.002 * 0.3 / (0.3 - 1j * omega)
    amplitudes = 0.002 * own**2 / (own**2 - omega**2 - damping)
    assert_allclose(result.harmonics.sel(harmonic=1), amplitudes, 1e-2)
    assert_allclose(result.absorbed_power, omega * 0.002 * amplitudes.imag / 2, 1e-2)
    assert (result.absorbed_power.units, result.harmonics.units) == ("eV/fs", "Å")


@pytest.mark.parametrize(
    ("potential", "period", "message"),
    [
        ("x^2/2 - x*cos(t)", 6.2, "is t = 6.2, but potential does not repeat"),
        ("x^2/2 - x*cos(t)", "pi", "does not repeat"),
        ("x^2/2 - x*cos(t)*exp(-t/100)", "2*pi", "does not repeat"),
        ("x^2/2 - x*(cos(t) + cos(sqrt(2)*t))", "2*pi", "does not repeat"),
        ("x^2/2 - x*cos(t)", "2*pi/w", r"task\.period"),
        ("x^2/2 - x*cos(t)", -1, r"task\.period"),
        ("-x*cos(t)", "2*pi", "unbound"),
    ],
)
def test_a_wrong_period_is_refused(potential, period, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.periodic_state(forced(0.1, 1, 1).replace(potential=potential), period)
