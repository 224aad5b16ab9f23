"""Langevin trajectories against the closed solution, HEOM, split-step and Boltzmann's density."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.request.request import Request
from tests.physics.anharmonic import anharmonic
from tests.physics.systems import cautions, coupled_well, l1, oscillator, report, solve, solve_like

CAT = "exp(-((x - 0.4)^2 + {0})/(2*epsilon)) + exp(-((x + 0.4)^2 + {1})/(2*epsilon))"
slow = pytest.mark.slow


def ohmic(friction, beta=2, **fields):
    return ifga.Ohmic(friction=friction, beta=beta, **({"omega_c": 2} | fields))


def solver_of(problem, times, **options):
    return Request.of(problem, times, ifga.Langevin(**options)).solver


def case(name, problem, times, tolerance, marks=()):
    return pytest.param(problem, times, tolerance, id=name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "times", "tolerance"),
    [
        case("cat", oscillator(initial=CAT.format(0, 0), bath=ohmic(0.002, 20)), [1.55], 2e-2),
        case("2D", coupled_well(2, 300), [0, 3], 3e-2),
        case(
            "strong, cold and relaxed",
            oscillator(epsilon=0.1, mass=2, bath=ohmic(3, np.inf, start="relaxed")),
            [0.3, 4],
            1e-2,
        ),
        case(
            "pulse and two baths",
            oscillator(
                potential="(1 + sin(2*t)/5)*x^2/2 + 100*x*step(t - 1)*step(1.003 - t)",
                bath=[ohmic(0.2, coupling="x + 0.3", counter_term=False), ohmic(0.1, 30)],
            ),
            [2, 4],
            1e-2,
            slow,
        ),
        case(
            "Drude at T = 0",
            oscillator(epsilon=1, bath=ifga.DrudeLorentz(friction=1, gamma=2, beta=np.inf)),
            [0.3, 1, 4],
            5e-3,
            slow,
        ),
        case(
            "lines",
            oscillator(bath=ifga.Modes(frequencies=[0.7, 2], couplings=[0.2, 0.3], beta=20)),
            [1, 10],
            5e-3,
            slow,
        ),
        case(
            "eigenstate",
            oscillator(initial=ifga.Eigenstate(n=5), epsilon=1, bath=ohmic(0.02)),
            [1, 3],
            1e-2,
            slow,
        ),
        case(
            "2D cat",
            coupled_well(2, 3).replace(initial=CAT.format("(y - 0.2)^2", "(y + 0.2)^2")),
            [1.4],
            3e-2,
            slow,
        ),
        case("3D", coupled_well(3, 1).replace(epsilon=1 / 4), [1, 4], 3e-2, slow),
        case(
            "3D cat",
            coupled_well(3, 0.1).replace(initial=CAT.format(*["y^2 + z^2"] * 2), epsilon=1 / 32),
            [1.5],
            5e-2,
            slow,
        ),
    ],
)
def test_it_equals_the_closed_solution_within_its_estimate(problem, times, tolerance):
    result = solve(problem, times, ifga.Langevin(tolerance=tolerance))
    truth = solve_like(result, problem, ifga.Exact(tolerance=tolerance / 10))
    assert (l1(result.density, truth.density) < result.error_estimate).all()
    assert result.error_estimate.max() <= tolerance
    assert report(result)["method_error"] == 0
    assert not cautions(result)
    np.testing.assert_allclose(result.energy, truth.energy, rtol=tolerance)
    is_measured = np.isfinite(result.purity) | (len(problem.axes) == 1)
    np.testing.assert_allclose(result.purity[is_measured], truth.purity[is_measured], rtol=0.1)


@slow
def test_it_relaxes_to_boltzmanns_density_in_a_three_dimensional_anharmonic_well():
    potential = "(x^2 - 1)^2/4 + y^2/2 + z^4/4 + x*y/3 + y^2*z^2/2"
    baths = [ifga.DrudeLorentz(friction=1, gamma=4, beta=2, coupling=axis) for axis in "xyz"]
    start = ifga.Gaussian(centre=[1, 0, 0.5], width=0.02)
    problem = ifga.Problem(potential=potential, initial=start, epsilon=1e-3, bath=baths)
    result = solve(problem, [30], "langevin")
    weights = np.exp(-2 * result.potential)
    assert l1(result.density, weights / weights.integrate(["x", "y", "z"])) < result.error_estimate
    assert result.error_estimate < 3e-2


@pytest.mark.parametrize("kind", ["callable", "scalar callable", "table", "driven callable"])
def test_callables_and_tables_move_as_their_expression_does(kind):
    x, bath = np.linspace(-4, 4, 201), ohmic(0.3, 8, coupling="sin(x)", counter_term=False)
    forms = {
        "callable": lambda x: x**4 + x,
        "scalar callable": lambda x: float(x) ** 4 + float(x),
        "table": ifga.Table(rows=np.c_[x, x**4 + x]),
        "driven callable": lambda x, t: x**4 + x + t,
    }
    problem, method = oscillator(potential="x^4 + x", bath=bath), ifga.Langevin(samples=1, dt=0.02)
    given = problem.replace(potential=forms[kind], bath=bath.replace(coupling=lambda x: np.sin(x)))
    ends = []
    for each in (problem, given):
        solver = Request.of(each, [2], method.replace(exponentials=4)).solver
        tracer = solver.preparation.tracer(solver.times, solver.first())
        ends += tracer.trace(tracer.draw([0], 0, 1024))
    np.testing.assert_allclose(*ends, atol=2e-3)


@pytest.mark.parametrize("potential", ["x^2/2 + step(-x)/9", lambda x: x * x / 2 + (x < 0) / 9])
def test_a_jump_is_refused_and_a_kink_is_not(potential):
    with pytest.raises(ifga.InputError, match=r"potential: jumps near \(.*heom or split-step"):
        solver_of(oscillator(potential=potential), [3])
    assert solver_of(oscillator(potential="abs(x)"), [3]).method_error > 0.05


@pytest.mark.slow
def test_a_long_step_a_poor_fit_and_a_small_budget_are_each_owned_up_to():
    problem = oscillator(bath=ohmic(0.2, 30))
    truth = solve(problem, [6], "exact")
    for key, value in {"dt": 0.3, "exponentials": 1, "max_seconds": 0.02}.items():
        method = ifga.Langevin(**{"tolerance": 3e-3, "max_samples": 10**5, key: value})
        result = solve_like(truth, problem, method)
        assert 3e-3 < l1(result.density, truth.density) < 1.5 * result.error_estimate
        assert f"method.{key}" in cautions(result)


@pytest.mark.slow
def test_trajectories_that_run_away_are_warned_of():
    problem = oscillator(potential="x^2/2 - x^3/2", bath=ohmic(0.3, 20))
    result = solve(problem, [10], ifga.Langevin(samples=10_000))
    assert "run off" in cautions(result)
    assert 1 - result.trace.item() <= result.error_estimate.item()


def test_a_steep_wall_does_not_spoil_the_energy():
    problem = oscillator(potential="x^-12 + x^2/2", initial=ifga.Gaussian(centre=2.5), epsilon=0.01)
    result = solve(problem, [0, 1.3, 5], ifga.Langevin(tolerance=1e-2))
    np.testing.assert_allclose(result.energy, result.energy[0].item(), rtol=2e-2)


def test_noisy_moments_of_a_state_with_kinks_are_warned_of():
    problem = oscillator(initial="step(0.5 - abs(x))*cos(pi*x)", epsilon=0.1)
    result = solve(problem, [0.1], ifga.Langevin(tolerance=1e-2, samples=2**15))
    assert "Variances and the energy are uncertain" in cautions(result)


def test_a_billion_trajectories_make_a_modest_graph():
    cost = solver_of(coupled_well(3, 300), np.linspace(0, 20, 11), samples=10**9).cost(False)
    assert cost.samples >= 10**9
    assert 1000 < cost.tasks < 5000
    assert cost.disk < 1e10
    assert cost.memory < 5e8


KNOWN_LOW = pytest.mark.xfail(strict=True, reason="half the error, for a weak nonlinear coupling")
SEEDS = [3, *(pytest.param(seed, marks=slow) for seed in (0, 4, 6, 8, 12))]


@pytest.mark.parametrize("seed", [*SEEDS, pytest.param(392, marks=[slow, KNOWN_LOW])])
def test_the_forecast_of_its_own_error_errs_high_but_not_wildly(seed):
    problem, times = anharmonic(seed)
    truth = solve(
        problem, times, {"kind": "heom" if problem.bath else "split-step", "tolerance": 1e-2}
    )
    result = solve_like(truth, problem, ifga.Langevin(samples=2**16, tolerance=1e-2))
    distance, forecast = l1(result.density, truth.density).max(), report(result)["method_error"]
    assert distance < forecast < 10 * distance
    assert "too anharmonic" in cautions(result)
