"""The paper's examples against reference files and exact methods."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics.systems import (
    PAPER_GRID,
    WINDOW,
    cautions,
    example,
    l1,
    ohmic,
    oscillator,
    reference,
    report,
    solve,
    solve_like,
)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "name"), [(1, "order_1"), ("all", "all_orders")])
def test_the_papers_grid_gives_the_papers_curve_and_a_warning(order, name):
    times, expected = reference(f"double_well_paper_{name}")
    method = ifga.Inchworm(order=order, dt=0.05, beams=PAPER_GRID)
    with pytest.warns(ifga.AccuracyWarning) as caught:
        result = ifga.solve(example("double-well"), times, method, output=WINDOW)
    assert l1(result.density * result.trace, expected).max() < 2e-3
    assert any("method.beams.spacing" in str(warning.message) for warning in caught)
    assert any("trace" in str(w.message) and "verify" in str(w.message) for w in caught)


def test_nothing_dropped_leaves_the_papers_16641_beams():
    method = ifga.Inchworm(beams=PAPER_GRID | {"drop": 0})
    assert ifga.plan(example("double-well"), [3], method).beams == 129**2


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [(None, 0.047), ("split-step", 1.5e-3)])
def test_the_double_well_with_nothing_tuned(method, limit):
    times, expected = reference("double_well_exact")
    result = solve(example("double-well"), times, method, output=WINDOW)
    assert l1(result.density, expected).max() < limit
    assert result.error_estimate.max() <= 1e-3


def test_the_exact_method_on_two_peaks():
    times, expected = reference("two_peak_exact")
    result = ifga.solve(example("two-peak"), times, "exact", output=WINDOW)
    assert l1(result.density, expected).max() < 1e-5


@pytest.mark.slow
def test_without_a_bath_beams_equal_strang_splitting():
    beams = ifga.solve(**ifga.load("closed"))
    strang = solve_like(beams, example("closed"), ifga.SplitStep(tolerance=1e-6))
    assert l1(beams.density, strang.density).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [ifga.Inchworm(order=order) for order in (1, 3, 5, "all")] + [ifga.Dyson(order=4)],
    ids=str,
)
def test_landmarks_agree_with_all_pairs(method):
    problem = oscillator(potential="x^2/2 + x^4/4", bath=ohmic(12.8))
    method = method.replace(dt=0.25, beams={"spacing": 0.13, "drop": 0.05})
    optional = {"density_matrix": True, "momentum_density": True, "p": (-1, 1, 65)}
    few = solve(problem, [0.4, 1], method, output=WINDOW | optional)
    every = solve(problem, [0.4, 1], method.replace(pairs="all"), output=WINDOW | optional)
    assert report(few)["method"]["landmarks"] < report(few)["beams"] / 3
    assert 0 < l1(few.density, every.density).max() < 1e-3
    for name in ("trace", "mean_p", "density_matrix", "momentum_density"):
        np.testing.assert_allclose(few[name], every[name], atol=3e-3)


@pytest.mark.slow
def test_higher_orders_approach_the_sum_of_all():
    problem = oscillator(bath=ohmic(25))
    fixed = {"dt": 0.125, "beams": {"spacing": 1 / 16}, "landmarks": 12}

    def solved(method):
        return solve(problem, [2], method.replace(**fixed), output=WINDOW)

    whole = solved(ifga.Inchworm())
    for methods in (
        [ifga.Inchworm(order=order) for order in (1, 3)],
        [ifga.Dyson(order=order) for order in (2, 4, 8, 16)],
    ):
        results = [solved(method) for method in methods]
        errors = np.concatenate([l1(result.density, whole.density) for result in results])
        assert (errors[1:] < errors[:-1] / 2).all()
        stored = np.concatenate([result.truncation_error for result in results])
        np.testing.assert_allclose(stored, errors, rtol=0.05)
        assert "method.order" in cautions(results[0])


def test_other_times_do_not_change_those_in_common():
    problem, method = oscillator(potential="x^2/2 + x^4/4", bath=ohmic()), ifga.Inchworm(order=1)
    few = solve(problem, [0.777], method, output=WINDOW)
    many = solve(problem, [0, 0.013, 0.5, 0.777, 2.1], method, output=WINDOW)
    assert l1(few.density, many.density.sel(time=[0.777])).max() < 1e-3


@pytest.mark.slow
def test_the_error_of_beams_is_first_order_in_epsilon():
    epsilons, errors = 1 / np.array([32, 64, 128, 256]), []
    for epsilon in epsilons:
        problem = oscillator(potential="x^2/2 + x^4/2", epsilon=epsilon, bath=ohmic(1.6))
        beams = solve(problem, [2], ifga.Inchworm(tolerance=5e-5))
        exact = solve_like(beams, problem, ifga.SplitStep(tolerance=1e-4))
        errors.append(l1(beams.density * beams.trace, exact.density)[0])
    assert np.polyfit(np.log(epsilons), np.log(errors), 1)[0] == pytest.approx(1, abs=0.2)
