"""Langevin's rounds: what each knob does, what a time limit leaves, and what the pilot foresees."""

import math

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.kernels.progress import Stopped, watched
from inchworm_fga.pipeline.execution.clock import OutOfTime
from inchworm_fga.pipeline.methods.langevin import dynamics
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions, l1, oscillator, report, solve, solve_like

WELL = oscillator(bath=drude(0.3, 2))


def distance_from_exact(result, problem=WELL):
    return l1(result.density, solve_like(result, problem, "exact").density)


def test_given_samples_are_all_run_though_fewer_meet_the_tolerance():
    result = solve(WELL, [1], ifga.Langevin(tolerance=0.2, samples=600_000))
    assert list(ifga.rounds(result).samples) == [2**15, 2**19, 600_064]
    assert distance_from_exact(result) < result.error_estimate < 1e-2


def test_a_round_that_is_cut_short_leaves_the_one_before_whole(monkeypatch):
    read = dynamics.LangevinDynamics.read

    def out_of_time_in_the_second_round(self, settings, *sums):
        if settings.count > self.first_count:
            raise OutOfTime
        return read(self, settings, *sums)

    first = solve(WELL, [1], ifga.Langevin(tolerance=0.2, samples=2**15))
    monkeypatch.setattr(dynamics.LangevinDynamics, "read", out_of_time_in_the_second_round)
    cut = solve(WELL, [1], ifga.Langevin(tolerance=0.2, samples=2**17, max_seconds=1000))
    np.testing.assert_array_equal(cut.density, first.density)
    assert "Only 32,768 of method.samples were run" in cautions(cut)


def test_boxes_too_narrow_are_widened(monkeypatch):
    monkeypatch.setattr("inchworm_fga.pipeline.methods.langevin.histograms._MARGIN", 0.5)
    result = solve(WELL, [1], ifga.Langevin(tolerance=3e-2))
    assert ifga.rounds(result)["box error"].iloc[0] > 3e-2
    assert distance_from_exact(result) < result.error_estimate <= 3e-2


def test_bins_too_coarse_are_refined(monkeypatch):
    monkeypatch.setattr(dynamics, "_FIRST_BINS", (8,))
    result = solve(WELL, [1], ifga.Langevin(tolerance=2e-2))
    assert ifga.rounds(result)["smoothing error"].iloc[0] > 2e-2
    assert distance_from_exact(result) < result.error_estimate <= 2e-2


@pytest.mark.slow
def test_a_poor_first_fit_gains_exponentials(monkeypatch):
    monkeypatch.setattr("inchworm_fga.pipeline.methods.langevin.preparation._MISFITS", np.r_[100])
    problem = oscillator(bath=ifga.Ohmic(friction=0.2, omega_c=2, beta=30))
    result = solve(problem, [6], ifga.Langevin(tolerance=2e-2))
    assert ifga.rounds(result).exponentials.iloc[0] == 1 < report(result)["method"]["exponentials"]
    # Chance takes one run in twenty a little past its estimate.
    assert distance_from_exact(result, problem) / 1.2 < result.error_estimate <= 2e-2


def test_one_long_stretch_of_steps_has_many_checkpoints():
    solver = Request.of(WELL, [1e5], ifga.Langevin(samples=1)).solver
    tracer, seen = solver.preparation.tracer(solver.times, solver.first()), []

    def stop_at_the_third(*_):
        seen.append(None)
        if len(seen) == 3:
            raise Stopped

    trajectories = tracer.start(tracer.draw([0], 0, 128))
    with watched(stop_at_the_third), pytest.raises(Stopped):
        trajectories.advance(1e5, 10**6)


@pytest.mark.parametrize(
    "task",
    [{"kind": "dynamics", "times": [3]}, {"kind": "correlation", "times": [0, 3]}],
    ids=lambda task: task["kind"],
)
def test_the_pilot_foresees_the_trajectories_that_a_run_takes(task):
    problem = settled("x^2/2 + x^4/10", 0.05, drude(0.3, 2), initial=ifga.Gaussian(centre=0.1))
    method = ifga.Langevin(tolerance=2e-2)
    cost = Request.of(problem, None, method, task=task).solver.cost(thorough=True)
    run = ifga.solve if task["kind"] == "dynamics" else ifga.correlation
    taken = report(quietly(run, problem, task["times"], method=method))["method"]["samples"]
    assert abs(math.log(cost.samples / taken)) < math.log(3)


def test_a_run_too_long_for_a_pilot_is_costed_without_one_and_owns_up_to_its_budget(monkeypatch):
    monkeypatch.delattr(dynamics, "pilot")
    problem = oscillator(potential="x^2/2 + 0.1*x^4", bath=drude(1e-4, 1))
    cost = Request.of(problem, [62_832], "langevin").solver.cost(thorough=True)
    assert 100 < cost.core_seconds < 300
    assert cost.error > 5e-3  # the default tolerance is 1e-3
