"""What the manual says of sums and of the counter-term."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import inchworm_fga as ifga


def test_one_part_of_a_sum_is_swept():
    solvent = ifga.DrudeLorentz(reorganisation=0.1, gamma=2, beta=2)
    mode = ifga.Brownian(reorganisation=0.2, omega_0=5, gamma=0.3, beta=2)
    well = ifga.Problem(potential="x^2/2", epsilon=1, bath=solvent + mode)
    swept = ifga.equilibrium(well, "exact", sweep={"bath.parts.1.omega_0": [1, 2]})
    nu, centre = np.pi * np.abs(np.arange(-(10**5), 10**5))[:, None], np.array([1, 2])
    damping = 0.2 * nu / (nu + 2) + 0.4 * (1 - centre**2 / (centre**2 + nu**2 + 0.3 * nu))
    assert_allclose(swept.variance_x, np.sum(1 / (1 + nu**2 + damping), axis=0) / 2, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gamma", "counter_term", "shift"), [(0.1, True, 1 / 3), (0.1, False, -2 / 3), (20, False, -1)]
)
def test_a_quadratic_coupling_shifts_the_line(gamma, counter_term, shift):
    linear = ifga.DrudeLorentz(friction=0.004, gamma=5, temperature=0.15)
    quadratic = linear.replace(
        reorganisation=0.002, gamma=gamma, coupling="x^2", counter_term=counter_term
    )

    def line(*baths):
        well = ifga.Problem(potential="x^2/2 + 0.004*x^4", epsilon=1, bath=baths)
        omega, method = np.linspace(1, 1.02, 81), ifga.HEOM(tolerance=0.1)
        return float(ifga.spectrum(well, omega, method=method).absorption.idxmax())

    assert (line(linear, quadratic) - line(linear)) / 0.006 == pytest.approx(shift, abs=0.12)
