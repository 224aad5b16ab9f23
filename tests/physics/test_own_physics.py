"""Baths, couplings, drives, masses and states of the user's own, against exact answers."""

import numpy as np
import pytest
from scipy.integrate import quad

import inchworm_fga as ifga
from tests.physics.systems import (
    EPSILON,
    cautions,
    l1,
    ohmic,
    oscillator,
    report,
    solve,
    solve_like,
)

X = np.linspace(-3, 3, 200)
PACKET = ifga.Gaussian(centre=0.5)
MORSE = {"potential": "0.17*(1 - exp(-1.03*(x - 1.4)))^2", "epsilon": 1, "mass": 1836}
QUADRATIC = {
    "sub-ohmic": {"bath": ohmic(0.5, s=0.25)},
    "zero temperature": {"bath": ohmic(12.8, beta="inf")},
    "gap": {"bath": ifga.SpectralDensity(J="3e-3*sqrt(w-1)/w*exp(-w/5)", omega_min=1, beta=5)},
    "two peaks": {
        "bath": ifga.Brownian(reorganisation=2e-3, omega_0=1, gamma=0.02, beta=50)
        + ifga.Brownian(reorganisation=5e-3, omega_0=50, gamma=0.1, beta=50)
    },
    "drude": {"bath": ifga.DrudeLorentz(reorganisation=5e-3, gamma=3, beta=20)},
    "modes": {"bath": ifga.Modes(frequencies=[0.7, 1.3], couplings=[0.03, 0.05], beta=30)},
    "no counter-term": {"bath": ohmic(counter_term=False)},
    "two baths": {"bath": [ohmic(1.6), ohmic(0.1, beta=1, coupling="2*x + 1")]},
    "driven": {"potential": "(1 + sin(2*t)/3)*x^2/2 - x*cos(t)/5"},
    "pulse": {"potential": "x^2/2 - 3*x*exp(-(t - 1)^2/0.001)"},
    "quench": {"potential": "(x - step(t - 0.4123)/2)^2/2"},
    "free": {"potential": "0", "initial": ifga.Gaussian(momentum=1)},
    "heavy": {"potential": "20*x^2", "mass": 30},
    "thermal": {"initial": ifga.Thermal(beta=100, potential="(x - 0.4)^2/2")},
    "mixture": {"initial": ifga.Mixture(states=[PACKET, ifga.Eigenstate(n=3), "x*exp(-20*x^2)"])},
    "superposition": {
        "initial": ifga.Superposition(states=[PACKET, ifga.Gaussian()], amplitudes=[1, 1j])
    },
    "callables": {
        "potential": lambda x: x**2 / 2,
        "initial": lambda x: np.exp(40j * x - 30 * x**2),
    },
    "tables": {
        "potential": ifga.Table(rows=np.c_[X, X**2 / 2]),
        "initial": ifga.Table(rows=np.c_[X, np.exp(-20 * (X - 0.3) ** 2)]),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", QUADRATIC)
def test_three_methods_agree(name):
    problem = oscillator(**({"bath": ohmic()} | QUADRATIC[name]))
    exact = solve(problem, [0, 1.37], ifga.Exact(tolerance=1e-4))
    for method, limit in (("split-step", 2e-3), ("inchworm", 4e-3)):
        result = solve_like(exact, problem, method)
        assert l1(result.density, exact.density).max() < limit
        for moment in ("mean_x", "mean_p", "variance_x", "variance_p", "energy", "purity"):
            np.testing.assert_allclose(result[moment], exact[moment], atol=limit)


@pytest.mark.parametrize("method", ["inchworm", "split-step", "exact"])
@pytest.mark.parametrize(
    "force",
    ["exp(-((t - 1.234)/1e-3)^2)/(1e-3*sqrt(pi))", "step(t - 1.233)*step(1.235 - t)/2e-3"],
    ids=["smooth", "square"],
)
def test_a_short_pulse_gives_its_whole_kick(force, method):
    result = solve(
        oscillator(potential=f"x^2/2 - x*{force}/4", initial=ifga.Gaussian()), [2], method
    )
    assert result.mean_p.item() == pytest.approx(np.cos(2 - 1.234) / 4, abs=1e-4)


def test_the_exact_method_relaxes_to_the_equilibrium_of_linear_response():
    """⟨x²⟩ by the fluctuation-dissipation theorem, for Drude friction 2κγ/(γ + s)."""
    kappa, gamma, beta = 0.8, 2.0, 2.0
    bath = ifga.DrudeLorentz(reorganisation=kappa, gamma=gamma, beta=beta)
    result = solve(oscillator(epsilon=1, bath=bath), [25], ifga.Exact(tolerance=1e-3))

    def spectrum(w):
        response = 1 / (1 - w**2 - 2j * kappa * w / (gamma - 1j * w))
        return response.imag / np.tanh(beta * w / 2) / np.pi

    assert result.variance_x.item() == pytest.approx(quad(spectrum, 0, np.inf)[0], rel=1e-3)


def test_nonlinear_coupling_dephases_as_the_closed_form():
    """A particle too heavy to move loses coherence as exp(−Γ (F(x) − F(x′))²)."""
    bath = ohmic(400, coupling="sin(2*x)", beta=2, omega_max=10)
    peaks = ifga.Superposition(states=[ifga.Gaussian(centre=c, width=0.01) for c in (0.1, 0.2)])
    problem = oscillator(potential="0", initial=peaks, mass=1e5, bath=bath)
    rate = quad(lambda s: (0.3 - s) * bath.correlation(s, EPSILON).real, 0, 0.3)[0]
    expected = np.exp(-rate * (np.sin(0.4) - np.sin(0.2)) ** 2)
    assert 0.3 < expected < 0.7
    for method in ("split-step", ifga.Inchworm(beams={"width": 400})):
        output = {"x": (0.1, 0.2, 2), "density_matrix": True}
        matrix = solve(problem, [0.3], method, output=output).density_matrix.values[0]
        assert abs(matrix[0, 1] / matrix[0, 0]) == pytest.approx(expected, abs=0.015)


@pytest.mark.slow
def test_a_molecule_in_atomic_units_just_works():
    bath = ifga.DrudeLorentz(reorganisation=2e-3, gamma=5e-3, beta=1000)
    problem = ifga.Problem(**MORSE, initial=ifga.Gaussian(centre=1.6, width=0.13), bath=bath)
    beams = solve(problem, [200, 450])
    assert l1(beams.density, solve_like(beams, problem, "split-step").density).max() < 0.02
    assert report(beams)["method"]["beams"]["width"][0] > 10


@pytest.mark.parametrize("level", [0, 7])
def test_morse_eigenstates_have_their_energy_and_stay_put(level):
    result = solve(ifga.Problem(**MORSE, initial=ifga.Eigenstate(n=level)), [0, 300], "split-step")
    quantum = 1.03 * np.sqrt(2 * 0.17 / 1836) * (level + 0.5)
    assert result.energy[0] == pytest.approx(quantum - quantum**2 / (4 * 0.17), rel=1e-5)
    assert l1(result.density, result.density[0].values).max() < 2e-3


def test_the_thermal_state_of_an_oscillator():
    result = ifga.solve(oscillator(initial=ifga.Thermal(beta=30)), [0, 1], "exact")
    purity = np.tanh(30 * EPSILON / 2)
    np.testing.assert_allclose(result.purity, purity, rtol=1e-5)
    np.testing.assert_allclose(result.energy, EPSILON / 2 / purity, rtol=1e-4)


@pytest.mark.slow
def test_a_step_transmits_as_the_textbook_says():
    packet = ifga.Gaussian(centre=-1, momentum=1, width=0.15)
    problem = oscillator(potential="0.3*step(x)", initial=packet)
    output = {"regions": {"beyond": [0, "inf"]}}
    result = solve(problem, [2.6], "split-step", output=output)
    p = np.linspace(0.78, 1.3, 2000)
    weight = np.exp(-2 * (0.15 * (p - 1) / EPSILON) ** 2)
    slower = np.sqrt(p**2 - 0.6)
    expected = np.average(4 * p * slower / (p + slower) ** 2, weights=weight)
    assert result.probability_beyond.item() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("initial", "norm"), [("1/(1 + 100*x^2)", np.pi / 20), ("exp(-8*abs(x))", 1 / 8)]
)
def test_slow_tails_and_kinks_in_the_state(initial, norm):
    problem = oscillator(potential="0", initial=initial)
    result = solve(problem, [0], ifga.SplitStep(tolerance=1e-2), output={"x": (-1, 1, 501)})
    expected = problem.function(initial, "initial")([result.x.values]) ** 2 / norm
    assert l1(result.density, expected) < 1e-2


@pytest.mark.parametrize("seed", [1, 2])
def test_the_noise_does_not_lift_the_tails_whatever_the_seed(seed):
    problem = oscillator(epsilon=1, bath=ohmic(0.15, beta="inf"))
    errors = report(solve(problem, [3], ifga.SplitStep(seed=seed, samples=64)))["errors"]
    assert max(errors["box"], errors["grid"]) < 4e-4


def test_a_very_cold_bath_is_one_at_zero_temperature():
    cold, frozen = (
        solve(oscillator(bath=ifga.Ohmic(xi=50, omega_c=2.5, temperature=T)), [2], "exact")
        for T in (1e-7, 0)
    )
    assert frozen.purity < 0.999
    np.testing.assert_allclose(cold.density, frozen.density, atol=1e-8)


@pytest.mark.parametrize("method", ["inchworm", "split-step", "exact"])
def test_zero_coupling_is_no_bath(method):
    closed, uncoupled = (solve(oscillator(bath=b), [1], method) for b in (None, ohmic(0)))
    np.testing.assert_array_equal(closed.density, uncoupled.density)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"bath": ohmic(0.1, modes=8, omega_max=10)}, "recurrence"),
        ({"potential": "x^2/2000", "bath": ohmic(counter_term=False)}, "unbound"),
        ({"potential": ifga.Table(rows=np.c_[X / 5, X**2 / 50])}, "beyond the table"),
    ],
)
def test_doubtful_physics_draws_a_warning(fields, message):
    assert message in cautions(solve(oscillator(**fields), [0, 4], ifga.Inchworm(tolerance=0.02)))


@pytest.mark.parametrize(
    ("fields", "method", "message"),
    [
        ({"potential": "x^4"}, "exact", "potential: is not quadratic.*split-step"),
        ({"potential": lambda x: x**2 + np.exp(-1e3 * (x - 1) ** 2)}, "exact", "not quadratic"),
        ({"bath": ohmic(coupling="x^2")}, "exact", "bath.coupling: is not linear.*split-step"),
        ({"potential": "abs(x)"}, "inchworm", "potential: has a kink.*split-step"),
        ({"potential": "x^2 + y^2 + z^4"}, "split-step", "two dimensions; use inchworm"),
        ({"potential": "-x^4"}, "inchworm", "potential: the trajectory .* blows up"),
        ({"potential": "log(x - 0.5)"}, "split-step", "potential: is not finite"),
        ({"initial": "exp(i*x)"}, "inchworm", "initial: cannot be normalised"),
        ({"initial": "exp(x^2)"}, "inchworm", "initial: cannot be normalised"),
        ({"initial": "0"}, "inchworm", "initial: cannot be normalised"),
        ({"initial": "exp(-x^2)/x"}, "inchworm", "initial: cannot be normalised"),
        ({"potential": "x", "initial": ifga.Eigenstate()}, "exact", "does not confine"),
        (MORSE | {"initial": ifga.Eigenstate(n=40)}, "split-step", "does not confine"),
        ({"initial": ifga.Thermal(beta=0.01)}, "exact", "initial.beta"),
        ({"potential": "x^2 + y^2", "initial": ifga.Eigenstate(n=1)}, "exact", "degenerate"),
        ({}, ifga.Inchworm(beams={"q": [-2, 0]}), "method.beams.q: .* outside"),
        ({}, ifga.Inchworm(beams={"spacing": 1e-6}), "method.beams.spacing"),
        ({}, ifga.SplitStep(box=[-2, 0]), "method.box: .* outside"),
        ({"bath": ohmic()}, ifga.Inchworm(order=5, dt=1e-3), "method.dt"),
    ],
)
def test_a_refusal_names_the_field_and_a_way_out(fields, method, message, tmp_path):
    with pytest.raises(ifga.InputError, match=message):
        ifga.solve(oscillator(**fields), [3], method, store=tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())
