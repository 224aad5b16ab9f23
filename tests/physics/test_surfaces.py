"""Several surfaces, and momenta in an operator, against closed forms and equivalent problems."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics import vibronic
from tests.physics.levels import X, Z
from tests.physics.vibronic import shifted_oscillators

pytestmark = pytest.mark.filterwarnings("error::inchworm_fga.AccuracyWarning")
WEAK = ifga.Ohmic(xi=0.02, omega_c=2, beta=2)


def oscillator(coupling, start, strength=0.2):
    bath = ifga.DrudeLorentz(reorganisation=strength, gamma=2, beta=2, coupling=coupling)
    return ifga.Problem(potential="x^2/2", epsilon=1, bath=bath, initial=start)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shift", "tolerance"), [(1.0, 1e-2), pytest.param(1.5, 1e-3, marks=pytest.mark.slow)]
)
def test_the_line_of_a_shifted_oscillator_at_an_optical_gap(shift, tolerance):
    detunings, method = np.linspace(-3, 6, 37), ifga.HEOM(tolerance=tolerance)
    result = ifga.spectrum(shifted_oscillators(shift, 400), 400 + detunings, X, X, method)
    exact = vibronic.line(shift, detunings)
    assert abs(result.spectrum - exact).max() < tolerance * exact.max()


@pytest.mark.slow
def test_emission_mirrors_absorption():
    problem = shifted_oscillators(1, 40, initial=ifga.Equilibrium(surface=1))
    detunings = np.linspace(-3, 6, 37)
    result = ifga.spectrum(problem, detunings - 40, X, X, ifga.HEOM(tolerance=1e-2))
    exact = vibronic.line(1, detunings)
    assert abs(result.spectrum - exact).max() < 1e-2 * exact.max()
    assert result.stationary_state == "thermal equilibrium on surface 1"


@pytest.mark.slow
@pytest.mark.parametrize("gap", [-1, pytest.param(-6, marks=pytest.mark.slow)])
def test_the_golden_rule(gap):
    """Every level is in resonance with one of the other surface, the last of a basis too."""
    result = ifga.rate(shifted_oscillators(2, gap, 0.01), reactant=0)
    assert result.rate == pytest.approx(1e-4 * vibronic.line(2, -gap), rel=0.02)
    assert result.reverse_rate / result.rate == pytest.approx(np.exp(2 * gap), rel=0.02)


@pytest.mark.slow
def test_a_lifted_equilibrium_relaxes_as_the_response_function_says():
    """On equal oscillators the lift is a sudden force, so `exact` solves it as a quench."""
    lifted = shifted_oscillators(1, 5, initial=ifga.Equilibrium(surface=0, lifted_to=1))
    quench = lifted.replace(potential="(x - 1)^2/2", initial=ifga.Equilibrium(potential="x^2/2"))
    output, times = {"x": (-4, 6, 101)}, [0, 2, 4]
    result = ifga.solve(lifted, times, ifga.HEOM(tolerance=1e-2), output=output)
    exact = ifga.solve(quench, times, "exact", output=output)
    assert abs(result.surface_density[:, 1] - exact.density).integrate("x").max() < 1e-2


def test_unlike_uncoupled_oscillators_share_the_population_by_their_free_energies():
    problem = shifted_oscillators(0, 0).replace(potential=[["x^2/2", 0], [0, "2*x^2 - 0.4"]])
    nu = np.pi * np.arange(1, 10**6)  # Matsubara's product for the partition function
    damped = nu**2 + nu * 0.5 * 2 / (2 + nu)
    ratio = np.exp(0.8) / 2 * np.prod((damped + 1) / (damped + 4))
    result = ifga.equilibrium(problem, ifga.HEOM(tolerance=1e-2))
    assert result.surface_population[1] == pytest.approx(ratio / (1 + ratio), abs=1e-3)


@pytest.mark.slow
def test_a_harmonic_coordinate_is_a_brownian_bath_on_bare_levels():
    times, force, friction = np.linspace(0, 6, 4), 0.4, 0.4
    start = ifga.Equilibrium(potential="x^2/2", surface=0)
    potential = [[f"x^2/2 + {force}*x + 0.3", 0.5], [0.5, f"x^2/2 - {force}*x - 0.3"]]
    bath = ifga.DrudeLorentz(friction=friction, gamma=3, beta=1)
    whole = ifga.Problem(potential=potential, epsilon=1, bath=bath, initial=start)
    # Im χ of that oscillator.
    real = f"(1 - omega^2 + {friction}*3*omega^2/(9 + omega^2))"
    imaginary = f"({friction}*9*omega/(9 + omega^2))"
    density = f"{force**2}*{imaginary}/({real}^2 + {imaginary}^2)"
    brownian = ifga.SpectralDensity(J=density, beta=1, coupling=Z)
    bare = ifga.Problem(
        potential=0.3 * Z + X / 2, dimension=0, initial=[1, 0], epsilon=1, bath=brownian
    )
    assert abs(ifga.solve(whole, times).coherence - ifga.solve(bare, times).coherence).max() < 1e-3


def test_a_fast_packet_crosses_as_landau_and_zener_say():
    potential = [["0.01*tanh(x/2)", "0.002*exp(-x^2/8)"], ["0.002*exp(-x^2/8)", "-0.01*tanh(x/2)"]]
    start = ifga.Gaussian(centre=-12, momentum=60, width=1)
    problem = ifga.Problem(potential=potential, mass=2000, epsilon=1, initial=[start, 0])
    result, speed = ifga.solve(problem, [0, 800]), np.sqrt(0.03**2 - 0.02 / 2000)
    assert result.method_choice.startswith("split-step")
    staying = np.exp(-2 * np.pi * 0.002**2 / (0.01 * speed))
    assert result.surface_population[-1, 0] == pytest.approx(staying, abs=2e-3)


@pytest.mark.parametrize("boundary", [None, ifga.Wall(x=(-2.5, 6)), ifga.Periodic(x=(-6, 6))])
@pytest.mark.parametrize("method", ["heom", "split-step"])
def test_equal_surfaces_with_a_constant_coupling_factorise(method, boundary):
    """Rabi's oscillation times the motion on one surface."""
    well, packet = "4*(1 - cos(pi*x/6))", "(x + 2.5)*exp(-x^2)"
    one = ifga.Problem(potential=well, initial=packet, epsilon=1, boundary=boundary)
    two = one.replace(potential=[[well, -0.4j], [0.4j, well]], initial=[packet, f"2*{packet}"])
    output, times = {"x": (-2.5, 5, 76)}, np.array([0, 1, 2])
    result = ifga.solve(two, times, method, output=output)
    alone = ifga.solve(one, times, "heom", output=output)
    share = np.cos(0.4 * times + np.arctan(2))[:, None] ** 2
    assert abs(result.surface_density[:, 0] - share * alone.density).integrate("x").max() < 2e-3
    np.testing.assert_allclose(result.adiabatic_population, 0.5, atol=1e-3)
    np.testing.assert_allclose(result.energy, alone.energy, atol=5e-3)
    np.testing.assert_allclose(result.purity, 1, atol=2e-3)


@pytest.mark.slow
def test_noise_agrees_with_the_hierarchy_on_complex_surfaces():
    problem = ifga.Problem(
        potential=[["x^2/2", 0.3j], [-0.3j, "(x - 1)^2/2"]],
        initial=ifga.Mixture(states=[[ifga.Gaussian(), 0], [0, ifga.Eigenstate()]], weights=[3, 1]),
        epsilon=1,
        bath=WEAK.replace(coupling="x + x^2/10"),
    )
    output = {"x": (-6, 6, 101), "populations": 2}
    exact = ifga.solve(problem, [0, 2], "heom", output=output)
    noisy = ifga.solve(problem, [0, 2], ifga.SplitStep(tolerance=1e-2), output=output)
    assert abs(noisy.surface_density - exact.surface_density).integrate("x").sum() < 0.015
    for name in ("coherence", "purity", "population", "adiabatic_population"):
        np.testing.assert_allclose(noisy[name], exact[name], atol=0.01)


@pytest.mark.slow
def test_two_coordinates_at_a_conical_intersection():
    potential = [["(x^2 + y^2)/2 + x/2", "y/2"], ["y/2", "(x^2 + y^2)/2 - x/2"]]
    problem = ifga.Problem(potential=potential, initial=["exp(-(x^2 + y^2)/2)", 0], epsilon=1)
    lower = np.diag(np.sqrt(np.arange(1, 12)), 1)
    x, unit, count = (lower + lower.T) / 2**0.5, np.eye(12), lower.T @ lower
    matrix = np.kron(np.eye(2), np.kron(count, unit) + np.kron(unit, count))
    matrix += (np.kron(Z, np.kron(x, unit)) + np.kron(X, np.kron(unit, x))) / 2
    energies, states = np.linalg.eigh(matrix)
    exact = np.sum(abs(states[:144] @ (np.exp(-2j * energies) * states[0])) ** 2)
    result = ifga.solve(problem, [0, 2], ifga.Auto(tolerance=3e-3))
    assert result.surface_population[-1, 0] == pytest.approx(exact, abs=3e-3)


def test_a_pulse_lifts_by_its_area_with_units():
    pulse = "A*hbar*exp(-((t - 4*w)/w)^2)/w/sqrt(pi)"
    problem = ifga.Problem(
        potential=[["k*x^2/2", pulse], [pulse, "k*x^2/2"]],
        parameters={"k": "10 eV/angstrom^2", "w": "2 fs", "A": 0.6},
        mass="10 amu",
        units=ifga.Units(energy="eV", time="fs", length="angstrom"),
        initial=ifga.Thermal(temperature="300 K", surface=0),
    )
    for method in ("heom", "split-step"):
        result = ifga.solve(problem, [0, 20], method)
        assert result.surface_population[-1, 1] == pytest.approx(np.sin(0.6) ** 2, abs=1e-3)


def test_an_oscillator_coupled_through_p_is_one_coupled_through_x_a_quarter_turn_on():
    times, output = [0, 2, 5], {"expectations": {"mixed": "x*p + p*x"}}
    result = ifga.solve(oscillator("p", ifga.Gaussian(momentum=1)), times, output=output)
    exact = ifga.solve(oscillator("x", ifga.Gaussian(centre=1)), times, "exact")
    np.testing.assert_allclose(result.mean_p, exact.mean_x, atol=1e-3)
    np.testing.assert_allclose(result.variance_p, exact.variance_x, atol=1e-3)
    np.testing.assert_allclose(result.energy, exact.energy, atol=2e-3)


def test_a_coupling_through_xp_is_one_through_the_squares_an_eighth_of_a_turn_on():
    def energy(coupling):
        problem = oscillator(coupling, ifga.Eigenstate(n=2), 0.005)
        return ifga.solve(problem, [4], output={"populations": 3}).population.values

    np.testing.assert_allclose(first := energy("x*p + p*x"), energy("x^2 - p^2"), atol=1e-3)
    assert first[0, 0] > 0.02


def test_xp_squeezes_as_its_closed_form_says():
    problem = ifga.Problem(potential="x^2/2", epsilon=1, initial=ifga.Gaussian(width=1))
    result = ifga.correlation(problem, [0, 1], "x*p + p*x", "x^2")
    # With ⟨x²⟩ = 1 and ⟨p²⟩ = 1/4: xp + px turns into (p² − x²) sin 2t + (xp + px) cos 2t.
    exact = np.sin(2 * result.time) * (-0.25 - 3) - 2j * np.cos(2 * result.time)
    np.testing.assert_allclose(result.correlation, exact, atol=3e-3)


@pytest.mark.parametrize("charge", [0.25, 0.5])
def test_a_transmons_levels_and_decay_with_an_offset_charge(charge):
    n, bath = np.arange(-9, 10), ifga.Ohmic(xi=0.004, omega_c=10, beta=20, coupling="p")
    matrix = np.diag(4 * (n - charge) ** 2) - (np.eye(19, k=1) + np.eye(19, k=-1)) / 2
    energies, states = np.linalg.eigh(matrix)
    rate = (states[:, 0] * n @ states[:, 1]) ** 2 * bath.power_spectrum(energies[1] - energies[0])
    ring = ifga.Periodic(x=("-pi", "pi"), offset_charge=charge)
    problem = ifga.Problem(
        potential="-cos(x)",
        mass=1 / 8,
        epsilon=1,
        boundary=ring,
        bath=bath,
        initial=ifga.Eigenstate(n=1),
    )
    result = ifga.solve(problem, [0, 10, 30], ifga.Auto(tolerance=1e-3), output={"populations": 2})
    np.testing.assert_allclose(result.level_energy, energies[:2], atol=1e-6)
    decay = np.log(result.population[1, 1] / result.population[2, 1]) / 20
    assert decay == pytest.approx(rate, rel=0.05)
