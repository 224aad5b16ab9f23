"""The eigenbasis at long times and weak friction, and the escape from a metastable well."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.heom import long_times
from inchworm_fga.pipeline.methods.heom.graph import DensityGraph
from inchworm_fga.pipeline.methods.heom.system import evolving_system
from inchworm_fga.pipeline.request.request import Request

from .golden_rule import QUARTIC, TRANSMON, golden_populations
from .systems import damped_oscillator, l1, report, solve, solve_like


def heom(tolerance=1e-3, **options):
    return ifga.HEOM(tolerance=tolerance, representation="eigenbasis", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("friction", "beta", "end"),
    [(0.1, 2, 6e4), (1e-6, 2, 1e7), pytest.param(1e-3, np.inf, 1e5, marks=pytest.mark.slow)],
)
def test_an_oscillator_at_any_time_meets_the_closed_form(friction, beta, end):
    problem = damped_oscillator(friction, ifga.DrudeLorentz, beta)[0]
    result = solve(problem, np.geomspace(0.3, end, 25), heom(3e-3))
    errors = l1(result.density, solve_like(result, problem, "exact").density)
    assert "slow modes" in report(result)["errors"]
    assert np.max(errors) < min(3e-3, 2 * result.error_estimate.max())


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "end"), [(QUARTIC, 3e4), (TRANSMON, 1e5)])
def test_a_level_decays_by_the_golden_rule(problem, end):
    times = np.linspace(0, end, 5)
    result = solve(problem, times, heom(3e-3), output={"populations": 3})
    assert 0.01 < result.population[-1, 1] < 0.4
    np.testing.assert_allclose(result.population, golden_populations(problem, times, 3), atol=2e-3)


def test_the_forecast_does_not_depend_on_the_time():
    long, longer = (Request.of(QUARTIC, [end], heom()).solver.cost(True) for end in (1e4, 1e7))
    assert longer.core_seconds < 1.3 * long.core_seconds


@pytest.mark.parametrize("most", [1022, 14])
def test_slow_modes_meet_the_steps_with_an_absorber(most, monkeypatch):
    """With few strides in a model, it takes several models in a row."""
    problem = ifga.Problem(
        potential="x^2/2 - x^3/6",
        initial=ifga.Gaussian(centre=0),
        epsilon=0.5,
        boundary=ifga.Absorbing(x=(-np.inf, 3)),
        bath=ifga.DrudeLorentz(friction=0.1, gamma=2, beta=3),
    )
    method = heom(states=16, depth=2, exponentials=2)
    planner = Request.of(problem, np.geomspace(1, 150, 9), method).solver.planner
    run = planner.run(planner.first())
    system = evolving_system(run.basis.solve(), run.basis.potential)
    monkeypatch.setattr(long_times, "most_strides", lambda values: most)
    continued, stepped = run.advance(system), replace(run, slow=None).advance(system)
    assert run.slow.span < 100
    assert 0.1 < stepped["absorbed"][-1, 0] < 0.99
    for name in ("reduced", "absorbed"):
        np.testing.assert_allclose(continued[name], stepped[name], atol=1e-3)


def test_a_hop_that_is_lost_in_the_errors_is_not_taken_for_equilibrium():
    """At 16 T, the particle takes some 1e8 to cross, and truncation alone lets it cross sooner."""
    bath = ifga.DrudeLorentz(friction=0.05, gamma=2, beta=4)
    start = ifga.Gaussian(centre=-4, width=0.6)
    problem = ifga.Problem(potential="-x^2/2 + x^4/64", initial=start, epsilon=1, bath=bath)
    method = heom(1e-2, form="velocity", depth=2)
    with pytest.raises(ifga.InputError, match="does not converge"):
        solve(problem, [1e9], method)


def cubic(friction, temperature, sign=1, cube=1 / (3 * 12**0.5)):
    bath = ifga.DrudeLorentz(friction=friction, gamma=5, temperature=temperature)
    return ifga.Problem(potential=f"x^2/2 - {sign * cube}*x^3", epsilon=1, bath=bath)


@pytest.mark.slow
def test_escape_at_weak_friction_in_the_cold_is_that_of_the_resonance():
    """5.83e-6 is from complex scaling, without a bath."""
    result = ifga.rate(cubic(1e-4, 0.05, sign=-1), method=heom(0.15))
    assert result.rate.item() == pytest.approx(5.83e-6, rel=result.error_estimate.item())
    assert result.reverse_rate == 0
    assert 100 < result.gap < 1000


@pytest.mark.slow
def test_thermal_escape_is_the_same_in_both_representations():
    problem, other = cubic(0.1, 0.3), ifga.HEOM(tolerance=0.03, representation="phase-space")
    rates = [ifga.rate(problem, method=method).rate.item() for method in (heom(0.03), other)]
    assert rates[0] == pytest.approx(rates[1], rel=0.03)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (cubic(0.1, 0.05, cube=1 / 15), "lost"),
        (
            cubic(0.1, 0.3).replace(potential="x^2*exp(-x^2/2) + 0.2*tanh(x)^2 + exp(-3*x - 6)"),
            "does not fall",
        ),
        (cubic(0.1, 0.3).replace(potential="x^2/2 - x^3/10 + y^2"), "one dimension"),
    ],
)
def test_an_escape_that_it_cannot_resolve_is_refused(problem, reason):
    with pytest.raises(ifga.InputError, match=reason):
        ifga.rate(problem, method=heom(0.03))


def test_runs_that_relax_at_different_times_do_not_agree():
    def relaxing(lifetime):
        run = SimpleNamespace(slow=SimpleNamespace(span=10), slow_value=lambda *_: lifetime)
        return SimpleNamespace(run=run, group=None)

    graph = DensityGraph(SimpleNamespace(times=np.array([1e3, 1e9])), None, None)
    assert not graph._forgotten([relaxing(1e5), relaxing(1.1e5)]).any()
    assert graph._forgotten([relaxing(1e5), relaxing(3e5)]) == pytest.approx([0, 0.366], abs=1e-3)


def test_a_correlation_function_after_a_quench_goes_on_by_slow_modes():
    problem, times = damped_oscillator(0.2, ifga.DrudeLorentz, 2)[0], [0, 3, 20, 1e4]
    found, expected = (ifga.correlation(problem, times, method=m) for m in (heom(1e-2), "exact"))
    np.testing.assert_allclose(found.correlation, expected.correlation, atol=3e-3)


@pytest.mark.slow
def test_the_correlation_function_of_a_steep_operator():
    problem = damped_oscillator(0.05, ifga.DrudeLorentz, 2)[0].replace(initial=None)
    found, expected = (
        ifga.correlation(problem, [0, 0.5, 3], a="exp(3*x)", b="exp(3*x)", method=m).correlation
        for m in (heom(3e-2), "exact")
    )
    assert abs(found - expected).max() < 3e-2 * abs(expected[0])
