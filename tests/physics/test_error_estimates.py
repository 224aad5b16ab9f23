"""Estimates are honest, and a missed tolerance names the setting to blame."""

import warnings

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics.family import true_and_estimated
from tests.physics.systems import (
    WINDOW,
    cautions,
    example,
    l1,
    ohmic,
    oscillator,
    report,
    solve,
    solve_like,
)

QUARTIC = "x^2/2 + x^4/2"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["inchworm", "split-step"])
def test_the_true_error_is_within_twice_the_estimate(kind):
    family = [true_and_estimated(seed, kind) for seed in range(20)]
    assert sum((true <= 2 * estimate).all() for true, estimate, _ in family) >= 19
    assert all(estimate.max() <= tolerance for _, estimate, tolerance in family)


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        (ifga.Inchworm(dt=0.5), "method.dt"),
        (ifga.Inchworm(max_steps=4), "method.max_steps"),
        (ifga.Inchworm(landmarks=4), "method.landmarks"),
        (ifga.Inchworm(max_landmarks=4), "method.max_landmarks"),
        (ifga.Inchworm(beams={"spacing": 0.2}), "method.beams.spacing"),
        (ifga.Inchworm(beams={"samples": 64}), "method.beams.samples"),
        (ifga.Inchworm(beams={"sampling": "sobol"}, max_beams=200), "method.max_beams"),
        (ifga.Inchworm(beams={"q": [0.2, 0.8]}), "method.beams.p, q"),
        (ifga.SplitStep(dt=0.4, samples=256), "method.dt"),
        (ifga.SplitStep(max_steps=5, samples=256), "method.max_steps"),
        (ifga.SplitStep(box=[-0.3, 1], samples=256), "edge of the box"),
        (ifga.SplitStep(points=12, samples=256), "method.points"),
        (ifga.SplitStep(samples=16), "method.samples"),
        (ifga.SplitStep(max_samples=16), "method.max_samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else value.kind,
)
def test_a_coarse_setting_is_named(method, setting):
    result = solve(oscillator(potential=QUARTIC, bath=ohmic(12.8)), [2], method)
    assert result.error_estimate.item() > 1e-3
    assert setting in cautions(result)


def test_a_converged_run_is_silent_and_logs_its_choices(caplog):
    with warnings.catch_warnings(), caplog.at_level("INFO", "inchworm_fga"):
        warnings.simplefilter("error")
        result = ifga.solve(oscillator(bath=ohmic(1.6)), [0, 1])
    assert "landmarks = " in caplog.text
    assert "O(ε)" in result.error_estimate.comment


@pytest.mark.parametrize("kind", ["inchworm", "split-step"])
def test_the_stored_resolution_gives_the_same_answer(kind):
    problem = oscillator(potential=QUARTIC, bath=ohmic())
    first = solve(problem, [1], kind)
    again = solve_like(first, problem, report(first)["method"])
    assert l1(first.density, again.density).max() < 1e-3
    assert report(again)["method"]["dt"] == report(first)["method"]["dt"]


def test_hopeless_variance_is_called_so():
    problem = oscillator(epsilon=1, bath=ifga.Ohmic(xi=5, omega_c=5, beta=5))
    with pytest.raises(ifga.InputError, match="variance is too large"):
        solve(problem, [6], "split-step")


def test_large_epsilon_points_to_split_step():
    result = solve(oscillator(potential=QUARTIC, epsilon=1), [1], ifga.Inchworm(tolerance=1e-2))
    assert "problem.epsilon" in cautions(result)
    assert "split-step" in cautions(result)


@pytest.mark.slow
def test_verify_separates_the_two_errors(tmp_path):
    times, store = [1, 3], tmp_path / "run.zarr"
    result = solve(example("two-peak"), times, output=WINDOW, store=store)
    checked = ifga.verify(store)
    exact = ifga.solve(example("two-peak"), times, "exact", output=WINDOW)
    assert checked.reference_method == "exact"
    np.testing.assert_allclose(checked.distance, l1(result.density, exact.density), rtol=1e-6)
    assert checked.method_error[1] == pytest.approx(0.008, abs=1e-3)
    assert checked.discretisation_error[1] < checked.method_error[1] / 10

    coarse = solve(oscillator(), times, ifga.SplitStep(dt=0.2))
    checked = ifga.verify(coarse)
    assert (checked.method_error < checked.distance / 3).all()


@pytest.mark.slow
def test_verify_follows_a_sweep_and_needs_the_problem_for_functions():
    problem = oscillator(potential=lambda x: x**2 / 2 + x**4 / 4, bath=ohmic())
    result = solve(problem, [0.5], sweep={"method.order": [1, "all"], "bath.xi": [0, 12.8]})
    with pytest.raises(ifga.InputError, match="pass the original problem"):
        ifga.verify(result)
    with pytest.raises(ifga.InputError, match="not the one that was solved"):
        ifga.verify(result, problem=problem.replace(mass=2))
    checked = ifga.verify(result, problem=problem)
    assert checked.reference_method == "split-step"
    assert checked.distance.sizes == {"order": 2, "xi": 2, "time": 1}
    assert checked.distance.max() < 5e-3
