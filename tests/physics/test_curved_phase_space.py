"""Nonlinear couplings and rings in phase space, against the eigenbasis and closed forms."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics.systems import l1, report, solve, solve_like

WARM = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
WELL = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.7, bath=WARM)
PHASE_SPACE = ifga.HEOM(tolerance=5e-3, representation="phase-space")
LEVELS = ifga.HEOM(tolerance=2e-3, representation="eigenbasis")


def rotor(bath=WARM, **fields):
    baths = [bath.replace(coupling=each) for each in ("cos(x)", "sin(x)")]
    return ifga.Problem(bath=baths, boundary=ifga.Periodic(x=("-pi", "pi")), **fields)


@pytest.mark.slow
@pytest.mark.parametrize(
    "bath",
    [
        WARM.replace(coupling="sin(1.5*x)", friction=0.2, start="relaxed"),
        [WARM.replace(friction=0.1), WARM.replace(coupling="cos(x)", counter_term=False)],
    ],
    ids=["relaxed", "beside a linear one"],
)
def test_a_nonlinear_coupling_agrees_with_the_eigenbasis(bath):
    problem, output = WELL.replace(bath=bath), {"heat_current": True}
    found = solve(problem, [0.5, 2], PHASE_SPACE, output=output)
    levels = solve_like(found, problem, LEVELS, **output)
    assert l1(found.density, levels.density).max() < 2e-3
    np.testing.assert_allclose(found.heat_current, levels.heat_current, atol=2e-3)


@pytest.mark.slow
def test_waves_that_meet_round_a_ring_interfere_as_in_the_eigenbasis():
    problem = rotor(WARM.replace(friction=0.01), potential="-cos(x)", epsilon=1, initial="1+sin(x)")
    output = {"density_matrix": True, "populations": 3}
    found = solve(problem, [0, 4], PHASE_SPACE, output=output)
    levels = solve_like(found, problem, LEVELS, **output)
    for name in ("density", "density_matrix", "population", "purity", "energy"):
        np.testing.assert_allclose(found[name], levels[name], atol=1.5e-3, err_msg=name)


def test_a_free_packet_revives_on_a_ring():
    start = ifga.Gaussian(centre=3, momentum=0.5)
    problem = rotor(potential=0, epsilon=1, initial=start).replace(bath=None)
    first, _, last = solve(problem, [0, 2, 4 * np.pi], PHASE_SPACE).density
    assert abs(first - last).integrate("x") < 2e-3


def test_a_nearly_classical_rotor_slows_down_as_under_linear_friction():
    start, bath = ifga.Gaussian(centre=3, momentum=0.4), WARM.replace(beta=50, start="relaxed")
    ring = rotor(bath.replace(gamma=8), potential=0, epsilon=1 / 256, initial=start)
    found = solve(ring, [1, 2], ifga.HEOM(tolerance=1e-2))
    line = solve(ring.replace(boundary=None, bath=bath.replace(gamma=8)), [1, 2], "exact")
    assert report(found)["method"]["representation"] == "phase-space"
    np.testing.assert_allclose(found.mean_p, line.mean_p, rtol=3e-3)


def test_a_nearly_classical_rotor_has_boltzmanns_distribution():
    found = ifga.equilibrium(rotor(potential="-cos(x)", epsilon=0.02), PHASE_SPACE)
    expected = np.exp(np.cos(found.x)) / (2 * np.pi * np.i0(1))
    assert abs(found.density - expected).integrate("x") < 3e-3


@pytest.mark.slow
def test_momenta_correlate_as_in_the_eigenbasis():
    problem = WELL.replace(bath=WARM.replace(coupling="x + 0.4*sin(x)"), initial=None)
    found, levels = (
        ifga.correlation(problem, [0, 1, 3], a="p", b="p", method=each).correlation
        for each in (PHASE_SPACE, LEVELS)
    )
    np.testing.assert_allclose(found, levels, atol=4e-3)


@pytest.mark.slow
def test_a_rate_round_a_ring_is_that_of_the_eigenbasis():
    problem = rotor(WARM.replace(friction=0.6), potential="2.5*cos(2*x) + 0.2*sin(x)", epsilon=0.4)
    found, levels = (
        ifga.rate(problem, method=each.replace(tolerance=1e-2)) for each in (PHASE_SPACE, LEVELS)
    )
    assert found.rate.item() == pytest.approx(levels.rate.item(), rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"epsilon": 0.8}, "stays coherent"),  # the lattice's rate is 11% too low
        ({"bath": WARM.replace(coupling="cos(x)")}, "none acts"),
    ],
)
def test_a_ring_that_the_steady_grid_would_get_wrong_is_refused(changes, reason):
    problem = rotor(potential="2.5*cos(2*x)", epsilon=0.2).replace(**changes)
    with pytest.raises(ValueError, match=f"{reason}.*eigenbasis"):
        ifga.rate(problem, method=PHASE_SPACE)
