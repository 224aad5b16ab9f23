"""A field's tail at t = 0 tilts an open well, whose levels are still the ones wanted."""

import numpy as np
import pytest

import inchworm_fga as ifga

MORSE = "10*(1 - exp(-0.4*x))^2"
PULSE = "x*exp(-(t - 2.5)^2)*cos(2*t)"
QUANTA = 0.4 * np.sqrt(20) * (np.arange(8) + 0.5)
LEVELS = QUANTA - QUANTA**2 / 40


def energy(potential, state):
    problem = ifga.Problem(potential=potential, initial=state, epsilon=1)
    return ifga.solve(problem, [0], "split-step").energy.item()


@pytest.mark.parametrize(("n", "strength"), [(0, -0.1), (3, -0.1), (1, 0.1), (2, -1e-3)])
def test_the_levels_of_a_morse_well(n, strength):
    found = energy(f"{MORSE} + {strength}*{PULSE}", ifga.Eigenstate(n=n))
    assert found == pytest.approx(LEVELS[n], abs=2e-3 * abs(strength) * (n + 1) + 1e-6)


def test_its_thermal_state():
    expected = np.average(LEVELS, weights=np.exp(-3 * LEVELS))
    found = energy(f"{MORSE} - 0.1*{PULSE}", ifga.Thermal(beta=3))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_a_well_that_is_open_on_both_sides_in_two_dimensions():
    """Pöschl and Teller's −λ(λ + 1) sech²(x)/2 has the ground state −λ²/2."""
    found = energy(f"-6/cosh(x)^2 + y^2/2 + {PULSE}", ifga.Eigenstate())
    assert found == pytest.approx(-4.5 + 0.5, abs=1e-4)


@pytest.mark.slow
def test_a_tail_beyond_a_hump_is_kept():
    """ψ = exp(−√(1 + x²)) (1 + 3 exp(−x²)) has V = ψ″/2ψ − 1/2, with humps, and E = −1/2."""
    r, g = "sqrt(1 + x^2)", "3*exp(-x^2)"
    bend = f"x^2/{r}^2 - 1/{r}^3 + {g}*(4*x^2 - 2 + 4*x^2/{r})/(1 + {g})"
    found = energy(f"({bend})/2 - 1/2 + 0.01*{PULSE}", ifga.Eigenstate())
    assert found == pytest.approx(-0.5, abs=1e-5)


@pytest.mark.parametrize("potential", ["x^2/2 - x^3/10", f"-5*cos(x) + {PULSE}"])
def test_a_state_that_leaks_or_has_no_one_well_is_refused(potential):
    with pytest.raises(ifga.InputError, match=r"initial\.potential: .* does not confine"):
        energy(potential, ifga.Eigenstate())


@pytest.mark.slow
def test_the_equilibrium_under_a_pulses_tail_is_that_without_the_pulse():
    well = "12*(1 - exp(-x/5))^2"
    bath = ifga.DrudeLorentz(friction=0.05, gamma=2, beta=2)
    problem = ifga.Problem(potential=f"{well} - 0.3*x*exp(-(t - 4)^2)", epsilon=1, bath=bath)
    tilted, level = (
        ifga.solve(problem.replace(initial=start), [0, 6], ifga.HEOM(tolerance=0.01))
        for start in (None, ifga.Equilibrium(potential=well))
    )
    assert tilted.mean_x.values == pytest.approx(level.mean_x.values, abs=1e-3)
    assert tilted.variance_x.values == pytest.approx(level.variance_x.values, abs=1e-3)
    assert tilted.mean_x[1] - tilted.mean_x[0] > 0.3
