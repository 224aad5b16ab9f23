"""HEOM's equilibria, spectra and rates, against closed forms, path integrals and papers."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import inchworm_fga as ifga
from tests.physics.path_integral import path_integral_density
from tests.physics.settled import FEMTOSECOND, LINDOY_RATES, drude, lindoy, quietly, settled
from tests.physics.systems import cautions, l1

slow = pytest.mark.slow
OMEGA = np.linspace(-2, 4, 60)
TILTED = settled("x^4/8 - 1.2*x^2 + 0.15*x", 1, drude(0.2, 1.5))


def harmonic_spectrum(omega, bath):
    memory = bath.friction * bath.gamma / (bath.gamma - 1j * omega)
    absorption = (1 / (1 - omega**2 - 1j * omega * memory)).imag
    return absorption * (1 + 1 / np.tanh(bath.beta * omega / 2)), absorption


def harmonic_variance(bath):
    """The Matsubara sum, as an integral at T = 0."""
    step = 2 * np.pi / min(bath.beta, 1e4)
    rates = step * np.abs(np.arange(-(10**7), 10**7, dtype=float))
    inverse = 1 + rates**2 + rates * bath.friction * bath.gamma / (rates + bath.gamma)
    return (step * np.sum(1 / inverse) + 2 / rates[0]) / (2 * np.pi)


HARMONIC = [
    (0.01, 2),
    (2, 1),
    pytest.param(0.3, np.inf, marks=slow),
]


@pytest.mark.slow
@pytest.mark.parametrize(("friction", "beta"), [*HARMONIC, pytest.param(2, np.inf, marks=slow)])
def test_a_harmonic_equilibrium_has_its_closed_form(friction, beta):
    bath = drude(friction, beta)
    result, variance = ifga.equilibrium(settled("x^2/2", 1, bath), "heom"), harmonic_variance(bath)
    truth = np.exp(-(result.x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert l1(result.density, truth) < min(1e-3, 2 * result.error_estimate + 1e-5)


@slow
@pytest.mark.parametrize(("friction", "beta"), HARMONIC)
def test_a_harmonic_spectrum_has_its_closed_form(friction, beta):
    bath, omega = drude(friction, beta), np.union1d(OMEGA, np.linspace(0.98, 1.02, 21))
    result = ifga.spectrum(settled("(x - 2)^2/2", 1, bath), omega, method="heom")
    spectrum, absorption = harmonic_spectrum(omega, bath)
    error = abs(result.spectrum - spectrum).max() / spectrum.max()
    assert error < min(1e-3, 2 * result.error_estimate.max() + 1e-5)
    np.testing.assert_allclose(result.absorption, absorption, atol=1e-3 * spectrum.max())
    assert result.static.item() == pytest.approx(4, rel=1e-4)


@slow
def test_the_cusp_of_an_exponential_cutoff_leaves_the_spectrum_at_zero_right():
    problem = settled("x^2/2", 1, ifga.Ohmic(friction=0.5, omega_c=2, beta=1))
    result = ifga.spectrum(problem, [0, 1], method=ifga.HEOM(tolerance=3e-3))
    assert result.spectrum[0].item() == pytest.approx(2 * 0.5, abs=3e-3 * result.spectrum[1].item())


def test_an_anharmonic_equilibrium_is_that_of_the_path_integral():
    potential, bath = Polynomial([0, 0.2, -0.5, 0, 0.1]), drude(0.5, 2)
    result = ifga.equilibrium(settled("0.2*x - x^2/2 + 0.1*x^4", 1, bath), "heom")
    truth = path_integral_density(potential, bath, result.x.values)
    frictionless = path_integral_density(potential, drude(1e-9, 2), result.x.values)
    assert l1(result.density, truth) < 1e-3
    assert l1(result.density, frictionless) > 5e-3


WELL = settled("x^2/2", 0.7, drude(0.3, 2), mass=1.5)
LINEAR = {
    "momenta": (WELL, "p", "p"),
    "squares": (WELL, "x^2", "x^2 + x"),
    "two temperatures": (WELL.replace(bath=[drude(0.2, 1.5), drude(0.1, 2.5)]), "x", "p"),
    "no counter-term": (WELL.replace(bath=drude(0.1, 2, counter_term=False)), "x", "x"),
    "factorised": (WELL.replace(initial=ifga.Gaussian(centre=0.5)), "x", "p"),
    "quenched": (WELL.replace(initial=ifga.Equilibrium(potential="(x - 0.4)^2")), "p", "x"),
    "closed": (WELL.replace(initial=ifga.Thermal(beta=2), bath=None), "x", "x"),
}


SLOW = {"momenta", "squares", "two temperatures"}


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(n, marks=[slow] * (n in SLOW)) for n in LINEAR])
def test_correlation_functions_of_linear_problems(name):
    problem, a, b = LINEAR[name]
    result, truth = (
        quietly(ifga.correlation, problem, [0, 1, 4], a, b, kind) for kind in ("heom", "exact")
    )
    error = (abs(result.correlation - truth.correlation) / truth.error_scale).max()
    assert error < min(1e-3, 2 * result.error_estimate.max() + 2e-5)


@slow
def test_the_mixed_form_has_the_closed_form_and_is_for_linear_steady_states_alone():
    problem, mixed = WELL.replace(bath=drude(0.3, 2, coupling="1.3*x")), ifga.HEOM(form="mixed")
    found, truth = (ifga.correlation(problem, [0, 2], "x", "p", m) for m in (mixed, "exact"))
    np.testing.assert_allclose(found.correlation, truth.correlation, atol=2e-4)
    with pytest.raises(ifga.InputError, match=r"method.form: .*steady state"):
        ifga.solve(problem, [0, 1], mixed)
    with pytest.raises(ifga.InputError, match=r"method.form: .*linear couplings"):
        ifga.equilibrium(WELL.replace(bath=drude(0.3, 2, coupling="x + sin(x)/3")), mixed)


def test_a_quench_and_a_drive_start_from_the_correlated_state():
    before = ifga.Equilibrium(potential="(x - 0.5)^2/2")
    problem = settled("x^2/2 - 0.3*x*sin(2*t)", 1, drude(0.7, 2), initial=before)
    result = ifga.solve(problem, [0, 1, 3], "heom")
    truth = ifga.solve(problem, [0, 1, 3], "exact", output={"x": result.x.values})
    assert l1(result.density, truth.density).max() < 1e-3


@slow
def test_spectra_obey_detailed_balance_where_it_is_not_built_in():
    """Between two temperatures, however close, emission and absorption are found apart."""
    baths = [drude(0.1, 1.5), drude(0.1, 1.5 + 1e-6)]
    problem, omega = settled("x^2/2 + x^3/6 + x^4/12", 1, baths), np.linspace(-2, 2, 21)
    apart = quietly(ifga.spectrum, problem, omega, method="heom")
    assert "steady state" in apart.stationary_state
    found, peak = apart.spectrum.values, apart.spectrum.max().item()
    np.testing.assert_allclose(found[:10], (np.exp(-1.5 * omega) * found)[:10:-1], atol=2e-4 * peak)
    thermal = ifga.spectrum(problem.replace(bath=drude(0.2, 1.5)), omega, method="heom")
    np.testing.assert_allclose(thermal.spectrum, found, atol=1e-3 * peak)


@pytest.mark.slow
def test_rates_in_a_tilted_well_obey_detailed_balance_with_the_path_integral():
    result, x = ifga.rate(TILTED, method="heom"), np.linspace(-5, 5, 1001)
    density = path_integral_density(Polynomial([0, 0.15, -1.2, 0, 1 / 8]), TILTED.bath, x)
    left = np.interp(result.dividing, x, np.cumsum(density) - density / 2) / density.sum()
    assert (result.reverse_rate / result.rate).item() == pytest.approx(left / (1 - left), rel=5e-3)
    assert result.reactant_population.item() == pytest.approx(left, abs=1e-3)
    assert not cautions(result)


@slow
def test_the_rates_are_those_at_which_a_propagated_population_relaxes():
    result = ifga.rate(TILTED, method="heom")
    output = {"regions": {"left": ["-inf", result.dividing.item()]}}
    start = TILTED.replace(initial=ifga.Equilibrium(potential=TILTED.potential + " - 0.5*x"))
    left = ifga.solve(start, [50, 90], "heom", output=output).probability_left
    excess = (left - result.reactant_population).values
    total = (result.rate + result.reverse_rate).item()
    assert np.log(excess[0] / excess[1]) / 40 == pytest.approx(total, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "friction", [0.1, pytest.param(0.02, marks=slow), pytest.param(1, marks=slow)]
)
def test_the_rates_of_lindoy_mandal_and_reichman(friction):
    problem, unit = lindoy(friction)
    result = ifga.rate(problem)
    assert result.rate.item() / unit == pytest.approx(LINDOY_RATES[friction], rel=3e-3)
    assert result.method_choice.startswith("heom")


@slow
def test_their_correlation_function():
    problem = lindoy(0.1)[0]
    dressed = f"{problem.potential} + {problem.bath.reorganisation}*x^2"
    problem = problem.replace(initial=ifga.Thermal(beta=1052.8, potential=dressed))
    found = ifga.correlation(problem, FEMTOSECOND * np.array([0, 10, 100])).correlation.values
    expected = [0.920784 - 0.037245j, 0.926602 + 0.011760j]
    np.testing.assert_allclose(found[1:] / found[0], expected, atol=2e-5, rtol=0)


def test_a_low_barrier_draws_a_warning():
    with pytest.warns(ifga.AccuracyWarning, match="gap too small"):
        assert ifga.rate(settled("x^4/4 - x^2", 1, drude(0.5, 1)), method="heom").gap < 3


def test_a_coarse_setting_shows_in_the_estimate_of_a_rate():
    problem, unit = lindoy(0.1)
    result = quietly(ifga.rate, problem, method=ifga.HEOM(depth=2))
    assert 0.02 < abs(result.rate / unit / LINDOY_RATES[0.1] - 1) < 2 * result.error_estimate
    assert "method.depth is too coarse" in cautions(result)


@pytest.mark.parametrize(
    ("bath", "message"),
    [
        (ifga.DrudeLorentz(reorganisation=0.05, gamma=2, beta=1, coupling="x^2"), "symmetry"),
        (ifga.Modes(frequencies=[1.2], couplings=[0.1], beta=1), "discrete modes"),
    ],
)
def test_a_bath_that_leads_to_no_single_steady_state_is_refused(bath, message):
    with pytest.raises(ifga.InputError, match=message):
        ifga.equilibrium(settled("x^2/2 + x^4/10", 1, bath), "heom")


@slow
def test_the_correlation_of_an_exponential_operator():
    problem, arguments = WELL.replace(bath=drude(0.1, 2)), ([0, 1, 2], "exp(x)", "exp(x)")
    result = ifga.correlation(problem, *arguments, ifga.HEOM(tolerance=0.01))
    truth = ifga.correlation(problem, *arguments, "exact")
    error = (abs(result.correlation - truth.correlation) / truth.error_scale).max()
    assert error < result.error_estimate.max() < 0.01
