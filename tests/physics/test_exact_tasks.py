"""Equilibrium, correlations and spectra in closed form, against formulas and a finite bath."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expi

import inchworm_fga as ifga
from tests.physics.finite_bath import FiniteBath

pytestmark = pytest.mark.filterwarnings("error::inchworm_fga.AccuracyWarning")

MASS, EPSILON, CUTOFF = 1.5, 0.7, 2.0
TIMES, OMEGA = np.array([0, 0.4, 2.5, 7]), np.linspace(-3, 4, 15)


def well(friction=0.5, beta=2, **fields):
    bath = ifga.DrudeLorentz(friction=friction, gamma=CUTOFF, beta=beta)
    usual = {"potential": f"{MASS}*x^2/2", "mass": MASS, "epsilon": EPSILON, "bath": bath}
    return ifga.Problem(**(usual | fields))


def susceptibility(omega, friction=0.5):
    return 1 / (MASS * (1 - omega**2 - 1j * omega * friction * CUTOFF / (CUTOFF - 1j * omega)))


def line(omega, friction=0.5, beta=2):
    """S(ω), by the fluctuation-dissipation theorem."""
    omega = np.where(omega == 0, 1e-12, omega)
    with np.errstate(over="ignore"):
        occupation = -1 / np.expm1(-beta * EPSILON * omega)
    return 2 * EPSILON * susceptibility(omega, friction).imag * occupation


def integral(function):
    pieces = ((-np.inf, -2), (-2, -1), (-1, 0), (0, 1), (1, 2), (2, np.inf))
    return sum(quad(function, *piece, epsabs=1e-11, limit=200)[0] for piece in pieces) / (2 * np.pi)


def test_equilibrium_is_the_sum_over_matsubara_frequencies():
    nu = 2 * np.pi * np.abs(np.arange(-(10**6), 10**6 + 1)) / (2 * EPSILON)
    pull = 1 + nu * 2 * CUTOFF / (CUTOFF + nu)
    x, p = np.sum(1 / (pull + nu**2)) / (2 * MASS), MASS / 2 * np.sum(pull / (pull + nu**2))
    result = ifga.equilibrium(well(friction=2), "exact", output={"wigner": True})
    assert result.variance_x == pytest.approx(x, rel=2e-6)
    assert result.variance_p == pytest.approx(p, rel=2e-6)
    assert result.purity == pytest.approx(EPSILON / 2 / np.sqrt(x * p), rel=2e-6)
    wigner = np.exp(-(result.x**2) / (2 * x) - result.p**2 / (2 * p)) / (2 * np.pi * np.sqrt(x * p))
    assert abs(result.wigner - wigner).max() < 1e-6
    assert result.stationary_state == "thermal equilibrium"


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(0.01, 3), st.sampled_from([np.inf, 0.05, 2, 300]))
def test_spectra_and_variances_obey_the_fluctuation_dissipation_theorem(friction, beta):
    problem = well(friction, beta)
    result = ifga.spectrum(problem, OMEGA, method="exact")
    np.testing.assert_allclose(result.spectrum, line(OMEGA, friction, beta), rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(result.absorption, susceptibility(OMEGA, friction).imag, rtol=1e-7)
    state = ifga.equilibrium(problem, "exact")
    for name, power in (("variance_x", 0), ("variance_p", 2)):
        expected = integral(lambda w, n=power: (MASS * w) ** n * line(w, friction, beta))
        assert state[name] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("beta", [2, np.inf])
def test_a_correlation_is_the_transform_of_the_spectrum(beta):
    def part(time, sign, weight):
        def even(w):
            return line(w, beta=beta) + sign * line(-w, beta=beta)

        return quad(even, 0, 400, weight=weight, wvar=time, limit=500)[0] / (2 * np.pi)

    times = [0, 1.3, 9, 200]
    expected = [part(time, 1, "cos") - 1j * part(time, -1, "sin") for time in times]
    found = ifga.correlation(well(beta=beta), times, method="exact").correlation
    np.testing.assert_allclose(found, expected, atol=2e-8)


def test_a_spectrum_with_momentum_gains_a_factor_of_frequency():
    found = ifga.spectrum(well(), OMEGA, "p", "3*x + 1", "exact")
    np.testing.assert_allclose(found.spectrum, -3j * MASS * OMEGA * line(OMEGA), atol=1e-8)


@pytest.mark.slow
def test_baths_at_two_temperatures_give_a_steady_state_named_as_such():
    hot, cold = well(0.2, 0.5).bath, well(0.3, np.inf).bath
    problem = well(bath=[hot, cold])

    def mixed(omega):
        return 0.4 * line(omega, beta=0.5) + 0.6 * line(omega, beta=np.inf)

    with warnings.catch_warnings(action="error", category=ifga.AccuracyWarning):
        state, spectrum, correlation = (
            ifga.equilibrium(problem, "exact"),
            ifga.spectrum(problem, OMEGA, method="exact"),
            ifga.correlation(problem, [0, 2], method="exact"),
        )
    assert state.stationary_state.startswith("steady state")
    assert state.variance_x == pytest.approx(integral(mixed), rel=1e-7)
    np.testing.assert_allclose(spectrum.spectrum, mixed(OMEGA), atol=1e-8)
    parts = [integral(lambda w, f=f: mixed(w) * f(2 * w)) for f in (np.cos, np.sin)]
    assert correlation.correlation[1] == pytest.approx(parts[0] - 1j * parts[1], abs=1e-6)


HESSIAN = np.array([[1.2, 0.3, 0], [0.3, 2, 0.2], [0, 0.2, 3]])
WELLS = ["0.6*x^2 + 0.2*x", " + 0.3*x*y + y^2", " + 0.2*y*z + 1.5*z^2"]
CHANGES = {
    "none": ("0", lambda t: (0, 0)),
    "force": ("0.5*x*cos(1.5*t)", lambda t: (0, 0.5 * np.cos(1.5 * t))),
    "quench": ("0.4*x^2 - x", lambda t: (0.8, -1)),
    "parametric": ("0.2*x^2*sin(2*t) + x*t/5", lambda t: (0.4 * np.sin(2 * t), t / 5)),
}


def finite(d, change, beta=2.0, start="factorised"):
    system = FiniteBath([1.5, 1, 2][:d], EPSILON, beta, [1, -0.5, 0.3][:d], 0.3, d != 2)
    before, (text, added), first = "".join(WELLS[:d]), CHANGES[change], np.eye(d)[0]
    problem = ifga.Problem(
        potential=f"{before} + {text}",
        initial=ifga.Equilibrium(potential=before),
        mass=system.masses[:d],
        epsilon=EPSILON,
        bath=system.bath(start=start),
    )

    def potential(time):
        bend, slope = added(time)
        return HESSIAN[:d, :d] + bend * np.diag(first), (0.2 + slope) * first

    return system, problem, potential, system.gibbs(HESSIAN[:d, :d], 0.2 * first)


@pytest.mark.parametrize(
    ("d", "change", "beta"),
    [(3, "none", np.inf), (1, "force", 2), (2, "quench", 0.5), (1, "parametric", np.inf)],
)
def test_a_run_from_equilibrium_follows_the_diagonalised_bath(d, change, beta):
    system, problem, potential, start = finite(d, change, beta)
    mean, covariance, with_start = system.evolve(start, potential, TIMES)
    result, p = ifga.solve(problem, TIMES, "exact"), "p" if d == 1 else "px"
    for name, index in (("x", 0), (p, d)):
        np.testing.assert_allclose(result[f"mean_{name}"], mean[:, index], atol=1e-5)
        np.testing.assert_allclose(result[f"variance_{name}"], covariance[:, index, index], 1e-5)
    purity = np.linalg.det(2 * covariance / EPSILON) ** -0.5
    np.testing.assert_allclose(result.purity, purity, rtol=1e-5)
    found = ifga.correlation(problem, TIMES, "xyz"[d - 1], p, "exact").correlation
    np.testing.assert_allclose(found, with_start[:, d - 1, d], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["factorised", "relaxed"])
def test_linear_operators_are_correlated_from_any_initial_state(start):
    system, problem, potential, _ = finite(1, "parametric", start=start)
    # The first excited state of unit width, moved, boosted and chirped.
    problem = problem.replace(initial="(x - 1)*exp(-(x - 1)^2*(1 - i)/2 + 2*i*x)")
    covariance = 1.5 * np.array([[1, EPSILON], [EPSILON, 2 * EPSILON**2]])
    whole = system.product(np.array([1, 2 * EPSILON]), covariance, start == "relaxed")
    mean, _, with_start = system.evolve(whole, potential, TIMES)
    for index, b in enumerate("xp"):
        found = ifga.correlation(problem, TIMES, "x", b, "exact").correlation
        expected = with_start[:, 0, index] + mean[:, 0] * mean[0, index]
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(("d", "is_settled"), [(1, False), (2, True), (3, True)])
def test_exponentials_of_position_follow_wicks_theorem(d, is_settled):
    system, problem, potential, start = finite(d, "force")
    if not is_settled:
        problem = problem.replace(initial=ifga.Gaussian(centre=0.3, width=0.5))
        start = system.product(np.array([0.3, 0]), np.diag([0.25, EPSILON**2]), False)
    mean, covariance, with_start = system.evolve(start, potential, TIMES)
    u, v = np.array([[0.8, 0.5, -0.4], [-0.6, 0.7, 0.3]])[:, :d]
    a, b = (f"exp({' + '.join(map('{}*{}'.format, each, 'xyz'))})" for each in (u, v))
    exponent = mean[:, :d] @ u + mean[0, :d] @ v + with_start[:, :d, :d] @ v @ u
    exponent += (covariance[:, :d, :d] @ u @ u + covariance[0, :d, :d] @ v @ v) / 2
    found = ifga.correlation(problem, TIMES, a, b, "exact").correlation
    np.testing.assert_allclose(found, np.exp(exponent), rtol=1e-5)


@pytest.mark.parametrize("beta", [2, np.inf])
def test_an_overtone_is_the_line_convolved_with_itself(beta):
    omega = np.array([-2, 0, 0.9, 2, 2.4])
    result = ifga.spectrum(well(beta=beta), omega, "x + x^2", "x + x^2", "exact")

    def whole(at):
        both = integral(lambda w: line(w, beta=beta) * line(at - w, beta=beta))
        return line(at, beta=beta) + 2 * both

    expected, mirrored = (np.array([whole(at) for at in sign * omega]) for sign in (1, -1))
    np.testing.assert_allclose(result.spectrum, expected, atol=1e-5 * expected.max())
    np.testing.assert_allclose(result.absorption, (expected - mirrored) / (2 * EPSILON), atol=2e-5)
    assert result.static == pytest.approx(integral(lambda w: line(w, beta=beta)) ** 2, rel=1e-7)


@pytest.mark.parametrize("beta", [2, np.inf])
def test_a_quench_with_a_continuum_ends_in_the_new_equilibrium(beta):
    problem = well(1, beta, initial=ifga.Equilibrium(potential="2*(x - 1)^2"))
    result = ifga.solve(problem, [0, 300], "exact")
    before = ifga.equilibrium(problem.replace(potential="2*(x - 1)^2"), "exact")
    expected = [before.variance_x, integral(lambda w: line(w, 1, beta))]
    np.testing.assert_allclose(result.variance_x, expected, rtol=1e-5)
    np.testing.assert_allclose(result.mean_x, [1, 0], atol=1e-5)


def test_a_short_pulse_of_curvature_is_not_lost_beside_a_force():
    pulse = "20*exp(-((t - 1.234)/0.01)^2)"
    system, problem, potential, start = finite(1, "force")
    problem = problem.replace(potential=f"{problem.potential} + x^2/2*{pulse}")

    def pulsed(time):
        hessian, gradient = potential(time)
        return hessian + 20 * np.exp(-(((time - 1.234) / 0.01) ** 2)), gradient

    # Short steps, so that the reference cannot step over the pulse either.
    covariance = system.evolve(start, pulsed, [3], max_step=0.01)[1]
    assert ifga.solve(problem, [3], "exact").variance_x == pytest.approx(covariance[0, 0, 0], 1e-5)


def test_a_hot_state_in_three_dimensions_is_boltzmanns():
    baths = [ifga.Ohmic(friction=0.3, omega_c=2, beta=1, coupling=axis) for axis in "xy"]
    problem = ifga.Problem(potential="(x - 3)^2/2 + y^2 + 2*z^2", epsilon=1e-3, bath=baths)
    result = ifga.equilibrium(problem)
    assert result.method_choice.startswith("exact")
    found = [result[name] for name in ("mean_x", "variance_x", "variance_z", "energy")]
    np.testing.assert_allclose(found, [3, 1, 0.25, 3], rtol=1e-5)


@pytest.mark.slow
def test_the_slowest_modes_of_a_sub_ohmic_bath_count_in_a_steady_state():
    bath = ifga.Ohmic(xi=0.2, omega_c=2, s=0.3, beta=2)
    thermal = ifga.correlation(well(bath=bath), [0, 3], method="exact")
    halves = [bath.replace(xi=0.1), bath.replace(xi=0.1, beta=2 + 1e-8)]
    with warnings.catch_warnings(action="error", category=ifga.AccuracyWarning):
        steady = ifga.correlation(well(bath=halves), [0, 3], method="exact")
    np.testing.assert_allclose(steady.correlation, thermal.correlation, atol=1e-7)


def test_a_line_far_beyond_the_cutoff_has_an_honest_estimate():
    def real_part(omega):
        """Of 1/mχ, from the exponential integrals of an Ohmic bath's friction."""
        u = omega / 0.04
        return 1 - omega**2 + 0.5 * omega / np.pi * (np.exp(-u) * expi(u) - np.exp(u) * expi(-u))

    omega = brentq(real_part, 1, 1.1) + 1e-7
    damping = 0.5 * omega * np.exp(-omega / 0.04)
    problem = well(bath=ifga.Ohmic(friction=0.5, omega_c=0.04, beta=np.inf))
    result = ifga.spectrum(problem, [omega], method=ifga.Exact(tolerance=0.5))
    expected = 2 * EPSILON / MASS * damping / (real_part(omega) ** 2 + damping**2)
    assert abs(result.spectrum / expected - 1) < result.error_estimate < 1e-3


def test_lines_without_width_are_reported():
    problem = well(potential="x^2/2 + y^2")
    ifga.spectrum(problem, OMEGA, method="exact")
    with pytest.warns(ifga.AccuracyWarning, match="lines without width"):
        ifga.spectrum(problem, OMEGA, "x + y", "x + y", "exact")


MODES = ifga.Modes(frequencies=[1, 2], couplings=[0.3, 0.3], beta=1)
REFUSALS = [
    ("rate", {"potential": "x^4 - x^2"}, {}, "exact cannot find the rate; use .*auto"),
    ("equilibrium", {"potential": "x^4"}, {}, "potential: is not quadratic.*heom, langevin"),
    ("spectrum", {"potential": "x^4"}, {}, "potential: is not quadratic.*heom, langevin"),
    ("correlation", {"initial": ifga.Equilibrium(potential="x^4")}, {}, "initial.potential: is"),
    ("correlation", {"initial": ifga.Eigenstate(n=1)}, {"a": "x^2"}, "task.a: .*Gaussian; use"),
    ("correlation", {}, {"b": "step(x)"}, "task.b: is too rough.*heom"),
    ("correlation", {}, {"b": "log(x)"}, "task.b: must be finite"),
    ("correlation", {"initial": ifga.Gaussian(), "potential": "-1e5*x^2"}, {}, "without bound"),
    ("spectrum", {"bath": MODES}, {}, "only lines without width"),
    ("spectrum", {"bath": ifga.Ohmic(xi=0.1, omega_c=2, s=0.5, beta=1)}, {}, "holds 0"),
    ("equilibrium", {"bath": [MODES, MODES.replace(beta=2)]}, {}, "depends on the start"),
    ("equilibrium", {"potential": "(x - 2.3*y)^2"}, {}, "unbound"),
]


@pytest.mark.parametrize(("task", "fields", "arguments", "message"), REFUSALS)
def test_what_has_no_closed_form_is_refused(task, fields, arguments, message):
    arguments = arguments | {"correlation": {"times": TIMES}}.get(task, {})
    arguments |= {"frequencies": OMEGA} if task == "spectrum" else {}
    with pytest.raises(ifga.InputError, match=message):
        getattr(ifga, task)(well(**fields), method="exact", **arguments)
