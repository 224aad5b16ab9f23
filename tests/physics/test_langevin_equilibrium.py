"""Langevin's equilibrium against closed forms, Boltzmann's density and HEOM."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions, l1, report, solve, solve_like

slow = pytest.mark.slow


def equilibrium(problem, tolerance, **options):
    return quietly(ifga.equilibrium, problem, ifga.Langevin(tolerance=tolerance, **options))


def like(result, problem, method):
    window = {axis: result[axis].values for axis in problem.axes}
    return quietly(ifga.equilibrium, problem, method, output=window)


def solver_of(problem, **options):
    return Request.of(problem, None, ifga.Langevin(**options), task="equilibrium").solver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "tolerance"),
    [
        (settled("(x - 3)^2", 1, ifga.Ohmic(friction=2, omega_c=2, beta=np.inf), mass=3), 3e-3),
        (settled("x^2/2", 1, drude(1e-3, 2, counter_term=False)), 3e-3),
        (settled("x^2/2 + 2*y^2 + x*y", 0.5, [drude(0.5, 1), drude(1, 9, coupling="y")]), 2e-2),
        pytest.param(
            settled("x^2/2 + 2*y^2 + z^2 + x*y + y*z/2", 1, drude(1, 3)), 5e-2, marks=slow
        ),
    ],
    ids=["T = 0", "weak", "two temperatures", "3D"],
)
def test_a_harmonic_well_has_its_closed_form(problem, tolerance):
    result = equilibrium(problem, tolerance)
    truth = like(result, problem, "exact")
    # Chance takes one run in ten or twenty a little past its estimate.
    assert l1(result.density, truth.density) / 1.2 < result.error_estimate <= tolerance
    assert result.energy.item() == pytest.approx(truth.energy.item(), rel=tolerance)
    assert result.purity.item() == pytest.approx(truth.purity.item(), rel=2 * tolerance)
    assert report(result)["method_error"] == 0


@slow
@pytest.mark.parametrize("potential", ["(x - 1)^2 + t*x", lambda x, t: (x - 1) ** 2 + t * x])
def test_a_quench_and_a_drive_keep_the_correlations_with_the_bath(potential):
    before = ifga.Equilibrium(potential=potential)
    problem = settled("x^2/2 - x*sin(2*t)", 1, drude(1, 8), initial=before)
    result = solve(problem, [0, 1, 3], ifga.Langevin(tolerance=2e-2, burn_in=2))
    truth = solve_like(result, problem, "exact")
    assert (l1(result.density, truth.density) < result.error_estimate).all()
    assert not cautions(result)


@pytest.mark.parametrize(
    ("potential", "tolerance"),
    [
        ("40*(x^2 - 1)^2*(1 + x/3) + x/2", 5e-3),
        ("4*(x^2 - 1)^2 + (y - x^2)^2*(2 + x^2) + x/2", 3e-2),
        pytest.param("60*(x^2 - 1)^2 + x/3 + 2*y^2*exp(x) + 3*z^4 + y*z/4", 6e-2, marks=slow),
    ],
)
def test_wells_that_waiting_would_never_mix_have_boltzmanns_populations(potential, tolerance):
    potential += " + exp(-8*(x + 2))*1e3" * ("x/3)" in potential)
    result = equilibrium(settled(potential, 1e-3, drude(1e-3, 1)), tolerance)
    weights = np.exp(-result.potential)
    truth = weights / weights.integrate(weights.dims)
    assert l1(result.density, truth) < result.error_estimate <= tolerance


def test_zero_point_energy_shifts_the_populations_of_unequal_wells():
    problem = settled("min((x + 9)^2/2, 2*(x - 9)^2)", 1, drude(1e-3, 2))
    stiff = (equilibrium(problem, 1e-2).mean_x.item() + 9) / 18
    assert stiff == pytest.approx(np.sinh(1) / (np.sinh(1) + np.sinh(2)), abs=2e-3)


@pytest.mark.slow
def test_the_burn_in_reaches_a_steady_state_that_the_draw_misses_and_a_short_one_is_owned_up_to():
    # Under white noise, two baths on one coordinate act as one at their mean temperature.
    baths = [drude(0.5, 1 / 0.2, gamma=30), drude(0.5, 1 / 1.8, gamma=30)]
    problem = settled("x^4/4 + x^2/10", 1e-3, baths)
    result, hasty = equilibrium(problem, 2e-2), equilibrium(problem, 2e-2, burn_in=0.1)
    truth = np.exp(-result.potential) / np.exp(-result.potential).integrate("x")
    assert l1(result.density, truth) < result.error_estimate <= 2e-2
    assert "method.burn_in is too short" in cautions(hasty)


@slow
def test_the_forecast_of_its_own_error_errs_high_but_not_wildly():
    problem = settled("x^4/4 - x^2/2", 0.5, drude(0.2, 3))
    result = equilibrium(problem, 5e-3)
    distance = l1(result.density, like(result, problem, "heom").density)
    assert distance < report(result)["method_error"] < 10 * distance
    assert "too anharmonic" in cautions(result)


def test_motion_that_no_bath_damps_is_thermal_and_is_warned_of():
    result = equilibrium(settled("x^2/2 + y^2/2", 1, drude(1, 2)), 3e-2)
    assert result.variance_y.item() == pytest.approx(0.5 / np.tanh(1), rel=1e-2)
    assert "hardly damped" in cautions(result)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            settled("x^2/2", 1, ifga.Ohmic(xi=1, omega_c=2, beta=1, modes=9, omega_max=8)),
            "discrete modes",
        ),
        (settled("9*(x^2 - 1)^2", 0.1, [drude(1, 1), drude(1, 2)]), "single well.*heom"),
        (settled("x^2/2 + 3*step(x)", 0.1, drude(1, 1)), "jumps near"),
        (settled("x^2/2000 + 3*cos(3*x)", 0.01, drude(1, 1)), "over 64 wells"),
        (settled("(x + y)^2 + 1e6*(x - 1.3*y)^2", 1e-5, drude(1, 1)), "valley too narrow"),
    ],
)
def test_what_it_cannot_start_from_is_refused(problem, message):
    with pytest.raises(ifga.InputError, match=message):
        solver_of(problem)
