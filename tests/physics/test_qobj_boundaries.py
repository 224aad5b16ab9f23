"""Density matrices for QuTiP on a ring and within absorbing edges, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm

import inchworm_fga as ifga

pytestmark = pytest.mark.filterwarnings("ignore:matplotlib not found")


@pytest.mark.parametrize(
    ("window", "size"), [((0, 2 * np.pi, 33), 32), ((0, 1.9375 * np.pi, 32), 32), ((-3, 9, 81), 42)]
)
def test_a_ring_is_counted_once(window, size):
    ring = ifga.Problem(
        potential=0, initial="1 + cos(x)", epsilon=1, boundary=ifga.Periodic(x=(0, "2*pi"))
    )
    result = ifga.solve(ring, [0], "split-step", output={"density_matrix": True, "x": window})
    rho = ifga.to_qobj(result)
    assert rho.shape == (size, size)
    assert rho.diag() @ np.cos(result.x.values[:size]) == pytest.approx(2 / 3, abs=1e-5)


def test_a_rings_period_may_be_swept_and_have_a_unit():
    boundary = ifga.Periodic(x=(0, "0.4 nm"))
    ring = ifga.Problem(potential=0, initial=1, mass="1 amu", units="molecular", boundary=boundary)
    output, sweep = (
        {"density_matrix": True, "x": (0, 4, 33)},
        {"boundary.x.1": ["200 pm", "400 pm"]},
    )
    result = ifga.solve(ring, [0], "split-step", output=output, sweep=sweep)
    for end, size in ((200, 16), (400, 32)):
        assert_allclose(
            ifga.to_qobj(result, boundary_x_1=end).full(), np.full((size,) * 2, 1 / size), 1e-5
        )


def test_an_absorbed_state_is_that_of_what_survives():
    packet, edges = ifga.Gaussian(momentum=4, width=1), ifga.Absorbing(x=(-8, 8))
    free = ifga.Problem(potential=0, initial=packet, epsilon=1, boundary=edges)
    output = {"density_matrix": True, "x": (-8, 8, 129)}
    result = ifga.solve(free, [2, 20], "split-step", output=output)
    rho = ifga.to_qobj(result, 2)  # half of a Gaussian about 8, of variance 2
    assert (rho.tr(), rho.purity()) == pytest.approx((1, 1), abs=1e-5)
    mean = truncnorm.mean(-np.inf, 0, 8, np.sqrt(2))
    assert rho.diag() @ result.x.values == pytest.approx(mean, abs=3e-3)
    with pytest.raises(ifga.InputError, match=r"time: only .* of the state survives"):
        ifga.to_qobj(result, 20)
