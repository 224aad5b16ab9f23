"""Split-step and HEOM against QuTiP's HEOMSolver, at ε = 1 where beams fail."""

import numpy as np
import pytest
import qutip

import inchworm_fga as ifga
from tests.physics.heom import heom_density
from tests.physics.systems import l1, solve


@pytest.mark.slow
def test_an_anharmonic_well_in_a_qutip_environment():
    environment = qutip.UnderDampedEnvironment(T=1.0, lam=0.8, gamma=1.0, w0=2.0)
    problem = ifga.Problem(
        potential="x^2/2 + x^4/5", initial="exp(-(x - 1)^2)", epsilon=1, bath=environment
    )
    times, x = [1, 2], np.linspace(-4, 4, 81)
    exponents = environment.approximate("matsubara", Nk=2)
    expected = heom_density(problem, times, x, exponents, levels=16, depth=5)
    method = ifga.SplitStep(tolerance=2e-3)
    assert l1(solve(problem, times, method, output={"x": x}).density, expected).max() < 3e-3
    closed = solve(problem.replace(bath=None), times, method, output={"x": x})
    assert l1(closed.density, expected).max() > 0.05


@pytest.mark.parametrize(
    ("coupling", "drive"), [("x", 0.6), ("tanh(x) + x^2/4", 0)], ids=["driven", "nonlinear"]
)
def test_heom_under_friction(coupling, drive):
    bath = ifga.DrudeLorentz(reorganisation=0.15, gamma=1.5, beta=1, coupling=coupling)
    problem = ifga.Problem(
        potential="x^2/2 + x^4/5", initial="exp(-(x - 0.7)^2)", epsilon=1, bath=bath
    )
    times, x = [1.5, 4], np.linspace(-4, 4, 81)
    environment = qutip.DrudeLorentzEnvironment(T=1, lam=0.15, gamma=1.5)
    terms, rest = environment.approximate("pade", Nk=1, compute_delta=True)
    force = (lambda t: drive * np.sin(1.3 * t)) if drive else None
    expected = heom_density(problem, times, x, terms, 14, 7, force, rest)
    driven = problem.replace(potential=f"{problem.potential} - {drive}*x*sin(1.3*t)")
    assert l1(solve(driven, times, "heom", output={"x": x}).density, expected).max() < 1e-3
    plain = problem.replace(bath=bath.replace(coupling="x"))
    assert l1(solve(plain, times, "heom", output={"x": x}).density, expected).max() > 0.02
