"""Beams and split-step on the refinement loop: their rounds, time limits and quick refusals."""

from unittest import mock

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from inchworm_fga.pipeline.execution.clock import Clock
from inchworm_fga.pipeline.methods.beams.refinement import BeamRefinement
from inchworm_fga.pipeline.methods.beams.trajectories import BeamTracer
from inchworm_fga.pipeline.methods.split_step.calibration import Calibration
from inchworm_fga.pipeline.methods.split_step.sampling import NoiseSampling
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import (
    cautions,
    example,
    l1,
    ohmic,
    oscillator,
    report,
    solve,
    solve_like,
)
from tests.runs.cases import CASES, writes

LIMIT = 1000.0
OPEN = oscillator(bath=ohmic(12.8))
ROUGH = ifga.Inchworm(tolerance=1e-2)


def solve_until(is_late, **arguments):
    """The time limit passes as soon as a chunk is written of which ``is_late(path)``."""
    passed = []

    def after(group, _):
        passed.extend([2 * LIMIT] * is_late(group.path))

    with mock.patch.object(Clock, "spent", property(lambda _: sum(passed))), writes(after):
        return solve(**arguments)


def starting_coarse(scheme):
    """As if its first guess were far too slow for any time limit."""
    return mock.patch.object(scheme, "seconds", return_value=10 * LIMIT)


@pytest.mark.parametrize("method", [ifga.Inchworm(), ifga.Dyson(order=2), ifga.SplitStep()])
def test_no_time_limit_leaves_no_mark_on_the_request(method):
    assert "max_seconds" not in str(Request.of(OPEN, [1], method).description)
    assert method.time_limit == np.inf
    assert method.replace(max_seconds=3).time_limit == 3


def test_split_step_calibrates_and_then_only_adds_samples():
    rounds = ifga.rounds(solve(**CASES["split-step"]))
    sampling = rounds.dropna(subset="samples")
    assert 1 < len(sampling) < len(rounds)
    assert sampling.dt.nunique() == 1
    assert rounds.dt.iloc[-1] < rounds.dt.iloc[0]
    assert sampling.samples.is_monotonic_increasing


@pytest.mark.slow
def test_beams_that_run_out_of_time_keep_their_last_whole_round(tmp_path):
    method, store = ifga.Inchworm(beams={"sampling": "sobol"}, tolerance=1e-6), tmp_path / "r.zarr"
    seen = []

    def is_late(path):
        seen.append(path)
        return path == "beams" and any(each.startswith("work/state") for each in seen)

    arguments = {"problem": OPEN, "times": [1], "store": store}
    result = solve_until(is_late, method=method.replace(max_seconds=LIMIT), **arguments)
    assert "method.max_seconds" in cautions(result)
    beams = ifga.open_result(store, "beams")
    assert beams.sizes["beam"] == report(result)["beams"]
    assert (beams.weight > 0).all()
    converged = solve_like(result, OPEN, ifga.Inchworm(tolerance=1e-5))
    assert l1(result.density, converged.density).item() < 2 * result.error_estimate.item()


@pytest.mark.parametrize("last", ["landmarks-first", "beams"])
def test_a_limit_leaves_beams_a_looser_result_while_they_set_up_for_a_tight_one(last, tmp_path):
    seen, store = [], tmp_path / "r.zarr"

    def is_late(path):
        seen.append(path)
        return path.endswith(last) and any(each.startswith("work/state") for each in seen)

    method = ifga.Inchworm(tolerance=1e-9, max_seconds=LIMIT)
    result = solve_until(is_late, problem=OPEN, times=[1], method=method, store=store)
    assert "method.max_seconds" in cautions(result)
    rough = solve_like(result, OPEN, ROUGH)
    # Only the initial state's grid follows the tight tolerance.
    np.testing.assert_allclose(result.error_estimate, rough.error_estimate, rtol=1e-2)
    assert l1(result.density, rough.density).item() < 1e-7
    assert ifga.open_result(store, "beams").sizes["beam"] >= report(result)["beams"]


def test_with_time_enough_beams_go_on_to_a_tight_tolerance():
    result = solve(OPEN, [1], ifga.Inchworm(tolerance=1e-5, max_seconds=LIMIT))
    assert ifga.rounds(result).error.iloc[0] > 1e-5 >= result.error_estimate.item()


def test_all_pairs_that_run_out_of_time_leave_the_landmarks_result():
    case = CASES["all-pairs"]
    limited = case | {"method": case["method"] | {"max_seconds": LIMIT}}
    result = solve_until(lambda path: "all-beams" in path, **limited)
    assert "landmarks stand in for all" in cautions(result)
    landmarks = solve(**case | {"method": case["method"] | {"pairs": "landmarks"}})
    np.testing.assert_array_equal(result.density, landmarks.density)


@pytest.mark.slow
def test_the_coarsest_beams_have_an_honest_estimate():
    problem, method = example("two-peak"), ifga.Inchworm(order=1, beams={"spacing": 1 / 32})
    with starting_coarse(BeamRefinement):
        rough = solve(problem, [4], method.replace(max_seconds=LIMIT))
    fine = solve_like(rough, problem, method)
    first, usual = (ifga.rounds(each).iloc[0] for each in (rough, fine))
    assert first.landmarks < usual.landmarks
    assert first["dt"] > usual["dt"]
    assert l1(rough.density, fine.density).item() < 2 * rough.error_estimate.item()


def test_the_coarsest_split_step_has_an_honest_estimate():
    with starting_coarse(Calibration), starting_coarse(NoiseSampling):
        rough = solve(OPEN, [4], ifga.SplitStep(max_seconds=LIMIT, max_samples=32))
    assert report(rough)["method"]["samples"] == 32
    exact = solve_like(rough, OPEN, "exact")
    assert l1(rough.density, exact.density).item() < 2 * rough.error_estimate.item()


def test_samples_that_were_asked_for_are_all_taken_after_a_coarse_start():
    with starting_coarse(NoiseSampling):
        result = solve(OPEN, [1], ifga.SplitStep(samples=200, tolerance=0.1, max_seconds=LIMIT))
    assert list(ifga.rounds(result).samples.dropna()) == [48, 96, 192, 200]


@pytest.mark.parametrize(
    "potential", ["-exp(x^2)", "-x^4", "-exp(x^2) + x*cos(t)", "y^2 - exp(x^2)"]
)
def test_split_step_refuses_a_runaway_before_any_work(potential):
    problem = ifga.Problem(potential=potential, initial=ifga.Gaussian(), epsilon=1)
    with pytest.raises(ifga.InputError, match=r"potential: falls so steeply.*absorbing"):
        _ = Request.of(problem, [0, 2], "split-step").solver


@pytest.mark.parametrize(
    "fields",
    [
        {"potential": "-5*step(x)"},
        {"potential": "x^2/2 + exp(50*(x - 1))"},
        {"potential": "-x^4", "boundary": {"kind": "absorbing", "x": [-3, 3]}},
    ],
)
def test_paths_that_are_lost_at_a_jump_a_wall_or_an_edge_are_no_runaways(fields):
    problem = ifga.Problem(initial=ifga.Gaussian(centre=-0.3, momentum=1), epsilon=0.1, **fields)
    solver = Request.of(problem, [0, 20], "split-step").solver
    assert np.isfinite(solver.forecast.lost_at).mean() > 0.1


def test_beams_refuse_a_long_damped_run_before_they_trace_any_pilot():
    problem = oscillator(bath=ifga.DrudeLorentz(friction=5e-4, gamma=2, beta=2))
    with (
        mock.patch.object(BeamTracer, "trace", side_effect=AssertionError),
        pytest.raises(UnsuitableMethodError, match="the trace would fall"),
    ):
        _ = Request.of(problem, [0, 1e4], "inchworm").solver
