"""Classical noise against classical results, and the warnings about either noise."""

import numpy as np
import pytest
from scipy.special import i0

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions, l1, report, solve, solve_like

slow = pytest.mark.slow
CLASSICAL = ifga.Langevin(noise="classical", tolerance=3e-2)
COLD_WELL = settled("x^2/2", 1, drude(0.5, 4))
HYDROGEN = ifga.Problem(
    units="molecular",
    potential="0.06*(1 - cos(2*pi*x/2.5))",
    mass="1 amu",
    initial=ifga.Gaussian(width=0.25),
    bath=ifga.DrudeLorentz(friction="20 1/ps", gamma="200 1/ps", temperature="300 K"),
)
LEAK = "Zero-point energy leaks"


def susceptibility(omega):
    """Of `COLD_WELL`. It is the same in classical and in quantum mechanics."""
    return 1 / (1 - omega**2 - 1j * omega * 0.5 * 2 / (2 - 1j * omega))


def diffusion(result):
    return (result.variance_x.diff("time") / result.time.diff("time")).item() / 2


def hopping_of(problem, duration):
    request = Request.of(problem, [duration], ifga.Langevin(tolerance=0.05))
    return request.solver.own_error.hopping


def test_a_cold_packet_relaxes_to_equipartition_and_the_forecast_covers_what_that_lacks():
    problem = COLD_WELL.replace(mass=2, initial=ifga.Gaussian(centre=1, width=0.7))
    result = solve(problem, [0, 30], CLASSICAL)
    truth = solve_like(result, problem, "exact")
    assert result.variance_x[0] == pytest.approx(truth.variance_x[0].item(), rel=1e-2)
    assert result.variance_x[1] == pytest.approx(1 / 4, rel=3e-2)
    assert result.energy[1] == pytest.approx(1 / 4, rel=3e-2)
    distance = l1(result.density, truth.density).max()
    assert distance < report(result)["method_error"] < 3 * distance
    assert "Classical noise leaves out zero-point motion" in cautions(result)


def test_its_equilibrium_is_boltzmanns_however_cold_and_unequal_the_wells():
    problem = settled("min((x + 4)^2/2, 2*(x - 4)^2 + 0.1)", 1, drude(0.3, 3))
    result = quietly(ifga.equilibrium, problem, CLASSICAL)
    weights = np.exp(-3 * result.potential)
    assert l1(result.density, weights / weights.integrate("x")) < 3e-3
    # Zero-point energy empties the stiff well, whose classical population is 0.27.
    stiff = np.exp(-0.3) * np.sinh(1.5) / np.sinh(3)
    assert report(result)["method_error"] > 2 * (0.27 - stiff / (1 + stiff))


@slow
def test_its_correlation_function_is_the_classical_one():
    times, omega = np.array([0, 1, 2.5]), np.linspace(1e-6, 60, 60_001)
    waves = np.cos(np.outer(times, omega)) * susceptibility(omega).imag / omega
    plain = 2 / np.pi * np.trapezoid(waves, omega) / 4
    for operator, truth in {"x": plain, "x^2": 2 * plain**2 + plain[0] ** 2}.items():
        method = CLASSICAL.replace(tolerance=0.1)
        result = quietly(ifga.correlation, COLD_WELL, times, operator, operator, method)
        assert (
            abs(result.correlation.real - truth) < result.error_estimate * result.error_scale
        ).all()
        quantum = ifga.correlation(COLD_WELL, times, operator, operator, "exact").correlation
        missed = abs(result.correlation - quantum).max() / result.error_scale
        assert missed < report(result)["method_error"] < 3 * missed
        assert "real part of the correlation function" in cautions(result)


@slow
def test_detailed_balance_makes_its_harmonic_spectrum_the_quantum_one():
    omega = np.array([-1, 0.3, 0.8, 1, 1.3, 2])
    result = ifga.spectrum(COLD_WELL, omega, method=CLASSICAL)
    truth = susceptibility(omega).imag * (1 + 1 / np.tanh(2 * omega))
    assert (abs(result.spectrum - truth) / result.error_scale).max() < result.error_estimate.max()
    assert report(result)["method_error"] == 0


@pytest.mark.slow
def test_an_overdamped_particle_diffuses_as_lifson_and_jackson_say_at_any_epsilon():
    bath = drude(8, 1, gamma=200, start="relaxed")
    problem = settled("-cos(x)", 3, bath, initial=ifga.Gaussian(width=1))
    result = solve(problem, [30, 150], CLASSICAL.replace(tolerance=0.06))
    assert diffusion(result) == pytest.approx(1 / (8 * i0(1) ** 2), rel=4e-2)
    assert "at the classical rate" in cautions(result)


@pytest.mark.slow
def test_the_leak_in_hydrogens_diffusion_is_warned_of_at_about_its_size():
    leaky, plain = (
        solve(HYDROGEN, [1000, 6000], ifga.Langevin(tolerance=0.3, noise=noise))
        for noise in ("quantum", "classical")
    )
    assert 1.4 < diffusion(leaky) / diffusion(plain) < 1.7
    for words in (LEAK, "about 1.7 times", "diffusion coefficient", 'noise="classical"'):
        assert words in cautions(leaky)
    assert (
        l1(leaky.density, plain.density.interp_like(leaky).fillna(0)).max()
        < report(leaky)["method_error"]
    )
    assert LEAK not in cautions(plain)


@slow
def test_auto_passes_the_warning_on_and_counts_the_leak_in_its_estimate():
    result = solve(HYDROGEN, [10_000], ifga.Auto(tolerance=0.2, max_seconds=20))
    assert result.method_choice.startswith("langevin")
    assert LEAK in cautions(result)
    assert (
        result.error_estimate.item() > 0.25
    )  # between two Gaussians, if one has 1.7 times the variance


@pytest.mark.parametrize("task", [ifga.correlation, pytest.param(ifga.spectrum, marks=slow)])
def test_a_correlation_function_and_a_spectrum_name_what_the_leak_spoils(task):
    problem = settled("3*(x^2/9 - 1)^2", 1, drude(1, 1.2, gamma=5))
    result = quietly(task, problem, [0.5, 5], method=ifga.Langevin(tolerance=0.2))
    assert LEAK in cautions(result)
    assert ("slow decay" if task is ifga.correlation else "peak at ω = 0") in cautions(result)


@pytest.mark.parametrize("rest", ["", " + 0*y", " + 4*y^2"])
def test_the_forecasts_are_those_of_an_oscillator_whatever_uncoupled_axes_there_are(rest):
    # The well and the barrier both have ω = 1, and the barrier is 3 high.
    problem = settled("1.5*(1 - cos(x/sqrt(1.5)))" + rest, 1, drude(0.01, 1.5))
    start = ifga.Gaussian(centre=[0, 0] if rest else 0)
    hopping = hopping_of(problem.replace(initial=start), 1000)
    assert hopping.quantum == pytest.approx(np.sinh(0.75) / np.sin(0.75), rel=2e-2)
    # Its orbits are slower than those at the very bottom.
    assert 1.5 < hopping.leak < np.exp(4.5 * (1 - np.tanh(0.75) / 0.75))


@pytest.mark.parametrize(
    ("potential", "boundary", "can_leave"),
    [
        ("x^2/2 + x^4/10", None, False),
        ("x^2/2", ifga.Wall(x=(-2, 2)), False),
        ("x^2/2 - x^3/10", ifga.Absorbing(x=(-np.inf, 6)), True),
        ("2*(1 - exp(-x/2))^2", None, True),
        ("1 - cos(x)", ifga.Periodic(x=("-pi", "3*pi")), True),
    ],
)
def test_only_a_well_that_can_be_left_has_a_leak(potential, boundary, can_leave):
    problem = settled(potential, 1, drude(0.3, 2, coupling="sin(x)"), initial=ifga.Gaussian())
    hopping = hopping_of(problem.replace(boundary=boundary) if boundary else problem, 100)
    assert (hopping.spread_error(hopping.leak) > 0.1) == can_leave


def test_classical_noise_needs_a_temperature():
    with pytest.raises(ifga.InputError, match=r"method\.noise: .*zero temperature"):
        ifga.equilibrium(COLD_WELL.replace(bath=drude(1, np.inf)), CLASSICAL)
