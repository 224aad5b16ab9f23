"""The reactive flux against published rates, Grote and Hynes' theory, and plain waiting."""

import numpy as np
import pytest
from scipy.optimize import brentq

import inchworm_fga as ifga
from tests.physics.settled import DW1_CLASSICAL, drude, dw1, quietly, settled
from tests.physics.systems import cautions, report, solve

slow = pytest.mark.slow


def rate(problem, tolerance=None, dividing=None, **options):
    return quietly(ifga.rate, problem, dividing, ifga.Langevin(tolerance=tolerance, **options))


@pytest.mark.parametrize("friction", [pytest.param(0.1, marks=slow), 1, 2])
def test_dw1_has_the_published_classical_rates_and_says_that_they_are_classical(friction):
    problem, unit = dw1(friction)
    with pytest.warns(ifga.AccuracyWarning, match="rate is the classical one"):
        result = ifga.rate(problem, method="langevin")
    assert result.rate.item() / unit == pytest.approx(DW1_CLASSICAL[friction], rel=0.05)
    assert result.error_estimate <= 1e-2
    if wolynes := {1: 1.55, 2: 1.16}.get(friction):
        factor = report(result)["quantum_factor"]
        assert factor * result.transmission.item() == pytest.approx(wolynes, rel=0.03)
        assert report(result)["method_error"] == pytest.approx(factor - 1, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2, pytest.param(3, marks=slow)])
def test_a_high_barrier_has_the_transmission_of_grote_and_hynes(dimension):
    extra = ["", " + (y - 0.6*x)^2", " + (y - 0.6*x)^2 + (z - y/2)^2/2"][dimension - 1]
    mass, frictions = np.array([2, 1, 0.5])[:dimension], np.array([1.5, 0.7, 1])[:dimension]
    baths = [drude(g, 1, 3, coupling=axis) for g, axis in zip(frictions, "xyz", strict=False)]
    result = rate(settled("x^4/960 - x^2/2" + extra, 1e-2, baths, mass=mass.tolist()), 2e-2)
    ties = np.array([[-0.6 * 2**0.5, 2**0.5, 0], [0, -0.5, 1]])[: dimension - 1, :dimension]
    hessian = ties.T @ ties - np.diag([1, 0, 0][:dimension])
    drags = mass * frictions * 3
    growth = brentq(
        lambda s: np.linalg.det(hessian + np.diag(mass * s**2 + drags * s / (s + 3))), 0, 2
    )
    # The flux through the plane, over that through the surface across the unstable mode.
    crossing = np.sqrt(-np.linalg.det(hessian[1:, 1:]) * mass[0] / np.linalg.det(hessian))
    assert abs(result.transmission / (growth * crossing) - 1) < result.error_estimate + 0.01
    assert result.gap > 1e20
    assert not cautions(result)


@pytest.mark.slow
def test_the_rates_in_a_tilted_well_are_those_at_which_its_populations_relax():
    problem = settled("3.5*(x^2 - 1)^2 + 0.6*x", 1e-2, drude(2, 1, 8))
    result = rate(problem, 2e-2)
    start = problem.replace(initial=ifga.Gaussian(centre=1), bath=drude(2, 1, 8, start="relaxed"))
    waited = solve(start, [4, 24], ifga.Langevin(tolerance=2e-2, samples=2**17))
    x = np.linspace(-3, 3, 60_001)
    weights = np.exp(-3.5 * (x**2 - 1) ** 2 - 0.6 * x)
    left = weights[x < result.dividing.item()].sum() / weights.sum()
    excess = waited.mean_x.values - weights @ x / weights.sum()
    total = np.log(excess[0] / excess[1]) / 20
    assert result.rate.item() == pytest.approx(total * (1 - left), rel=0.04)
    assert result.reverse_rate.item() == pytest.approx(total * left, rel=0.04)
    assert result.reactant_population.item() == pytest.approx(left, rel=1e-3)


def test_the_rate_does_not_depend_on_where_near_the_top_the_plane_lies():
    problem = settled("8*(x^2 - 1)^2", 1e-2, drude(3, 1, 8))
    top, beside = (rate(problem, 3e-2, dividing) for dividing in (0, 0.2))
    assert beside.tst_rate > 1.5 * top.tst_rate
    assert abs(beside.rate / top.rate - 1) < np.hypot(top.error_estimate, beside.error_estimate)


@pytest.mark.parametrize(
    ("potential", "epsilon", "options", "message"),
    [
        ("(x^2 - 1)^2/2", 1e-2, {}, "gap too small"),
        ("9*(x^2 - 1)^2", 3, {}, "tunnelling dominates"),
        ("9*(x^2 - 1)^2", 1e-2, {"duration": 0.2}, "raise method.duration"),
        ("25*x^2*(x^2 - 1.5)^2 + x^2/9", 1e-2, {"dividing": 0.707}, "a third well"),
    ],
)
def test_a_rate_that_is_uncertain_is_warned_of(potential, epsilon, options, message):
    result = rate(settled(potential, epsilon, drude(3, 1, 8)), 5e-2, **options)
    assert message in cautions(result)


@pytest.mark.parametrize("baths", [drude(1, np.inf), [drude(1, 1), drude(1, 2)]])
def test_a_classical_rate_needs_one_temperature_above_zero(baths):
    with pytest.raises(ifga.InputError, match=r"classical one.*use heom"):
        rate(settled("9*(x^2 - 1)^2", 0.1, baths))
