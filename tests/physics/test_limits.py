"""What a method cannot reach is refused, and beams foretell their own error."""

import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from inchworm_fga.pipeline.methods.auto.default import SMALL_ERROR
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import example, l1, oscillator, report, solve, solve_like

QUARTIC = "x^2/2 + x^4/2"


def damped(friction, epsilon=1):
    return oscillator(epsilon=epsilon, bath=ifga.DrudeLorentz(friction=friction, gamma=2, beta=2))


def solver(problem, time, kind):
    return Request.of(problem, [0, time], kind).solver


@pytest.mark.parametrize("kind", ["inchworm", "split-step"])
@pytest.mark.parametrize(
    ("problem", "time", "cure"),
    [
        (damped(0.1), 20, "heom"),
        (damped(1), 10, "heom"),
        (damped(0.1, 1 / 64), 20, "langevin"),
        (oscillator(potential=QUARTIC), 1e6, "auto"),
    ],
)
def test_the_hopeless_is_refused_before_any_work(problem, time, cure, kind):
    with pytest.raises(UnsuitableMethodError, match=cure):
        solver(problem, time, kind)


def test_a_variance_that_explodes_unforeseen_is_refused_too(tmp_path):
    solver(damped(1), 1.2, "split-step")
    with pytest.raises(UnsuitableMethodError, match="variance is too large"):
        ifga.solve(damped(1), [1.2], "split-step", store=tmp_path / "run.zarr")
    assert ifga.solve(damped(1), [1.2], "exact", store=tmp_path / "run.zarr").trace.item() > 0.999


def test_split_step_refuses_a_wavelength_that_no_grid_holds():
    with pytest.raises(UnsuitableMethodError, match="inchworm"):
        solver(oscillator(epsilon=1e-9), 1, "split-step")


def test_split_steps_cost_grows_with_its_variance():
    short, long = (solver(damped(0.1), time, "split-step").cost(False) for time in (1, 10))
    assert short.error == 0 < long.error
    assert long.samples > 30 * short.samples


@pytest.mark.parametrize("name", ["closed", "harmonic", "two-peak", "double-well"])
def test_the_papers_examples_are_left_to_beams(name):
    assert (
        solver(example(name), ifga.load(name)["times"][-1], "inchworm").method_error < SMALL_ERROR
    )


@pytest.mark.parametrize(
    ("problem", "time", "reference"),
    [
        (damped(0.02), 4, "exact"),
        (damped(0.004, 1 / 32), 5, "exact"),
        (oscillator(potential=QUARTIC, epsilon=1 / 16), 4, "split-step"),
        (oscillator(potential="-x^2 + 2*x^4", epsilon=1 / 24), 2, "split-step"),
    ],
)
def test_beams_foretell_their_error(problem, time, reference):
    result = solve(problem, [time / 2, time], ifga.Inchworm(tolerance=3e-3))
    error = l1(result.density, solve_like(result, problem, reference).density).max()
    assert error < report(result)["method_error"] < 7 * error
