"""The decay of a metastable well, wherever its absorbing edge lies, against complex scaling."""

import math

import numpy as np
import pytest

import inchworm_fga as ifga

CUBIC = 1 / (3 * math.sqrt(12))


def width(power, strength):
    """Γ = −2 Im E of the lowest resonance of x²/2 − strength × x^power, with x → x exp(iθ)."""
    lowering, turn = np.diag(np.sqrt(np.arange(1, 160)), 1), np.exp(0.25j)
    x, kinetic = (lowering + lowering.T) / math.sqrt(2), -(lowering - lowering.T) / 2
    kinetic = -kinetic @ kinetic
    potential = turn**2 * x @ x / 2 - strength * np.linalg.matrix_power(turn * x, power)
    energies = np.linalg.eigvals((kinetic / turn**2 + potential)[:150, :150])
    return -2 * energies[np.abs(energies - 0.49).argmin()].imag


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("power", "strength", "edge"),
    [
        (3, CUBIC, 1.75 * math.sqrt(12)),
        (3, CUBIC, 5),
        *(slow(3, CUBIC, edge) for edge in (4.5, 5.2, 5.5, 6, 6.6, 7, 8, 9)),
        slow(3, 1 / (3 * math.sqrt(6)), 4),
        slow(4, 1 / 40, 5),
    ],
)
def test_the_rate_does_not_depend_on_the_edge(power, strength, edge):
    problem = ifga.Problem(
        potential=f"x^2/2 - {strength}*x^{power}",
        initial=ifga.Eigenstate(potential="x^2/2"),
        epsilon=1,
        boundary=ifga.Absorbing(x=(-math.inf if power == 3 else -edge, edge)),
    )
    rate = width(power, strength)
    # So few states leave no room for a refinement that runs away.
    found = ifga.solve(problem, [1 / rate, 2 / rate], ifga.HEOM(max_states=130))
    assert found.error_estimate.max() <= 1e-3
    assert np.log(found.survival[0] / found.survival[1]).item() == pytest.approx(1, abs=2e-3)
