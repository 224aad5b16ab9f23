"""Runs whose steps are out of reach are refused, and long ones return to Python often."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.kernels.langevin import ensemble
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, settled

WELLS = settled("5*(x^2 - 1)^2", 0.3, drude(1, 1), initial=ifga.Gaussian(centre=1))
TASKS = [
    {"kind": "dynamics", "times": [10]},
    {"kind": "equilibrium"},
    {"kind": "correlation", "times": [0, 10]},
    {"kind": "spectrum", "frequencies": [1]},
    {"kind": "rate"},
]


def solver_of(problem, task, **options):
    return Request.of(problem, None, ifga.Langevin(**options), task=task).solver


@pytest.mark.parametrize("task", TASKS, ids=lambda task: task["kind"])
def test_a_friction_that_leaves_too_short_a_step_is_refused_by_its_bath(task):
    problem = WELLS.replace(bath=[drude(1, 1), drude(1e6, 1, gamma=1e5)])
    with pytest.raises(ifga.InputError, match=r"bath\.1: its friction .* steps"):
        solver_of(problem, task, samples=1000)


def test_the_same_friction_is_accepted_for_a_short_run():
    problem = WELLS.replace(bath=drude(1e6, 1, gamma=1e5))
    assert solver_of(problem, {"kind": "dynamics", "times": [1e-3]}).guess.dt < 1e-5


@pytest.mark.parametrize(
    ("end", "options", "field"), [(1e12, {}, "times"), (1, {"dt": 1e-30}, r"method\.dt")]
)
def test_giving_samples_does_not_lift_the_limit_on_steps(end, options, field):
    with pytest.raises(ifga.InputError, match=f"{field}: a trajectory would take"):
        solver_of(WELLS, {"kind": "dynamics", "times": [end]}, samples=1000, **options)


@pytest.mark.parametrize("most", [37, 1000])
def test_short_compiled_calls_give_the_same_trajectories(most, monkeypatch):
    problem = WELLS.replace(potential="x^4 + x*sin(t)", bath=[drude(1, 1), drude(2, 3)])
    solver = solver_of(problem, {"kind": "dynamics", "times": [4]}, dt=0.01)
    tracer = solver.preparation.tracer(solver.times, solver.first())
    sizes, compiled = [], ensemble._advance

    def counted(*arguments):
        sizes.append(arguments[-3] * arguments[-1].shape[1])
        compiled(*arguments)

    (whole,) = tracer.trace(tracer.draw([0], 0, 640))
    monkeypatch.setattr(ensemble, "_STEPS_IN_A_CALL", most)
    monkeypatch.setattr(ensemble, "_advance", counted)
    (parted,) = tracer.trace(tracer.draw([0], 0, 640))
    assert max(sizes) <= most < sum(sizes)
    np.testing.assert_allclose(parted, whole, atol=1e-9)
