"""Steady states, rates and long times in phase space, against what shares nothing with them."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import inchworm_fga as ifga
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from tests.physics.path_integral import path_integral_density
from tests.physics.settled import drude, settled
from tests.physics.systems import cautions, l1, report
from tests.physics.wolynes import OVER_WOLYNES, deep_wells, wolynes_rate

slow = pytest.mark.slow
WELL = settled("(x - 0.5)^2", 0.1, drude(0.6, 1), mass=1.5)
CUBIC = "x^2/2 - x^3/(3*sqrt(12))"
TILTED = Polynomial([0, 0.15, -1.2, 0, 1 / 8]), "x^4/8 - 1.2*x^2 + 0.15*x"


def on_grid(tolerance=None, **options):
    return ifga.HEOM(representation="phase-space", tolerance=tolerance, **options)


def assert_exact(result, problem, times):
    truth = ifga.solve(problem, times, "exact", output={"x": result.x.values})
    assert (l1(result.density, truth.density) <= result.error_estimate + 1e-5).all()
    assert not cautions(result)


def test_an_anharmonic_equilibrium_is_that_of_the_path_integral():
    bath = drude(0.5, 1)
    result = ifga.equilibrium(settled("0.2*x - x^2/2 + 0.1*x^4", 1, bath), on_grid(2e-3))
    potential, x = Polynomial([0, 0.2, -0.5, 0, 0.1]), result.x.values
    classical = np.exp(-potential(x)) / np.trapezoid(np.exp(-potential(x)), x)
    assert l1(result.density, path_integral_density(potential, bath, x)) < 1e-3
    assert l1(result.density, classical) > 2e-2


@pytest.mark.slow
def test_a_quench_starts_in_one_steady_state_and_ends_in_another():
    problem, times = WELL.replace(initial=ifga.Equilibrium(potential="2*x^2")), [0, 1, 40, 1e7]
    assert_exact(ifga.solve(problem, times[:3], on_grid(3e-3)), problem, times[:3])
    late = ifga.solve(problem, times, on_grid(3e-3))
    truth = ifga.equilibrium(WELL, "exact", output={"x": late.x.values}).density
    assert l1(late.density[-1], truth) <= late.error_estimate[-1] <= 3e-3


@pytest.mark.slow
def test_late_times_follow_a_ringing_packet_between_the_strides():
    problem = WELL.replace(initial=ifga.Gaussian(centre=4), bath=drude(0.2, 2))
    times = [10, 31.4, 32, 45.1, 300]
    assert_exact(ifga.solve(problem, times, on_grid(3e-3)), problem, times)


@pytest.mark.slow
@pytest.mark.parametrize(("a", "b"), [("x", "p"), ("x^2", "x^2 + x")])
def test_correlations_and_spectra_have_their_closed_forms(a, b):
    times, omega = [0, 0.13, 2.5, 7, 1e3], [-1, 0, 0.9, 2.2, 80]
    for task, name, points in (
        (ifga.correlation, "correlation", times),
        (ifga.spectrum, "spectrum", omega),
    ):
        found, truth = (task(WELL, points, a=a, b=b, method=m) for m in (on_grid(3e-3), "exact"))
        error = abs(found[name] - truth[name]) / truth.error_scale
        assert error.max() <= found.error_estimate.max() <= 3e-3


@slow
def test_an_anharmonic_correlation_is_that_in_the_eigenbasis():
    problem, times = settled("0.2*x - x^2/2 + 0.1*x^4", 1, drude(0.5, 1)), np.linspace(0, 20, 9)
    methods = on_grid(3e-3), ifga.HEOM(representation="eigenbasis", tolerance=3e-3)
    found, other = (ifga.correlation(problem, times, a="p", method=each) for each in methods)
    assert (abs(found.correlation - other.correlation) / other.error_scale).max() < 2e-3


@pytest.mark.parametrize("epsilon", [0.02, pytest.param(0.5, marks=slow)])
def test_a_deep_double_well_has_nearly_wolynes_rate(epsilon):
    problem, formula = deep_wells(epsilon)
    result = ifga.rate(problem, method=on_grid())
    assert result.rate.item() / formula == pytest.approx(OVER_WOLYNES[epsilon], rel=0.01)
    assert result.reverse_rate == result.rate
    assert not cautions(result)


@pytest.mark.slow
def test_unequal_wells_keep_detailed_balance_and_relax_at_their_rates():
    problem = settled(TILTED[1], 0.02, drude(0.8, 2))
    rates = ifga.rate(problem, method=on_grid())
    x = np.linspace(-5, 5, 10001)
    weights = np.exp(-2 * TILTED[0](x))
    left = weights[x < rates.dividing.item()].sum() / weights.sum()
    assert rates.reactant_population.item() == pytest.approx(left, abs=1e-3)
    total, output = (rates.rate + rates.reverse_rate).item(), {"regions": {"left": ["-inf", 0.06]}}
    start = problem.replace(initial=ifga.Gaussian(centre=2.1, width=0.1))
    found = ifga.solve(start, [1 / total, 2 / total], on_grid(1e-2), output=output)
    first, second = left - found.probability_left.values
    assert np.log(first / second) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("potential", "frequency", "height"),
    [
        (CUBIC, 1, 2),
        ("-cos(x) + 0.5*x", 0.75**0.25, np.sqrt(3) - np.pi / 3),  # open on the left, with a back
    ],
)
def test_escape_has_nearly_wolynes_rate(potential, frequency, height):
    problem = settled(potential, 0.01, drude(0.6, 12 / height, gamma=4))
    result = ifga.rate(problem, method=on_grid())
    # A barrier of 12 T lowers the rate by about 5/(36 × 12), and recrossings a little more.
    ratio = result.rate.item() / wolynes_rate(problem, frequency, frequency, height)
    assert 0.975 < ratio < 0.995
    assert result.reverse_rate == 0
    assert not cautions(result)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (settled(CUBIC, 1, drude(0.1, 20)), "tunnels"),
        (settled(CUBIC, 0.02, drude(0.1, 20)), "rounding"),
        (settled("3*(1 - exp(-x))^2 + exp(-2*(x - 4)^2)", 0.02, drude(1, 3)), "return"),
        (settled("x^2*(x^2 - 4)^2/4 + 0.3*x", 0.02, drude(1, 2)), "more wells"),
        (settled("(x^2 - 2)^2 + y^2", 0.1, [drude(1, 1), drude(1, 1, coupling="y")]), "two dim"),
    ],
)
def test_a_rate_that_the_grid_cannot_give_is_refused(problem, reason):
    with pytest.raises(UnsuitableMethodError, match=reason):
        ifga.rate(problem, dividing=1.2 if reason == "more wells" else None, method=on_grid())


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (WELL.replace(initial=ifga.Gaussian()), "does not start"),
        (settled("3*(1 - exp(-x))^2", 0.1, drude(1, 3)), "leave its well"),
        (settled("x^2 + 5*exp(-((x - 0.3)/2e-5)^2)", 0.01, drude(1, 1)), "narrower"),
        (settled("x^2 + y^2 + x*y", 0.1, drude(1, 1)), "no bath of its own"),
        (settled("x^2 + (y^2 - 2)^2", 0.1, [drude(1, 1), drude(1, 1, coupling="y")]), "several"),
    ],
)
def test_a_steady_state_that_the_grid_cannot_hold_is_refused(problem, reason):
    with pytest.raises(UnsuitableMethodError, match=reason):
        ifga.correlation(problem, [0, 1], method=on_grid())


def test_a_small_epsilon_goes_to_phase_space_by_itself():
    result = ifga.equilibrium(WELL.replace(epsilon=0.01), "heom")
    assert report(result)["method"]["representation"] == "phase-space"
