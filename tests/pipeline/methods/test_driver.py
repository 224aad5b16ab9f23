"""The refinement loop alone, on made-up methods whose errors and costs are known."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inchworm_fga.pipeline.execution.clock import Clock, OutOfTime
from inchworm_fga.pipeline.methods.accuracy import ErrorSource, missed_tolerance
from inchworm_fga.pipeline.methods.controller import Knob
from inchworm_fga.pipeline.methods.driver import Scheme, Trial, forecast, in_memory, refine
from inchworm_fga.pipeline.methods.workspace import Workspace
from inchworm_fga.pipeline.storage.location import Location


@dataclass(frozen=True)
class Resolution:
    steps: int = 4
    samples: int = 64


class StoppedClock(Clock):
    spent = 0.0


class MadeUp(Scheme):
    """Errors of a/steps² and b/√samples, at a millisecond for each step of each sample.

    Its clock moves by that cost times ``slowness``, so no test waits.
    """

    def __init__(self, tolerance, a=1.0, b=0.1, fixed=0.0, clock=None, slowness=1.0):
        self.tolerance, self.a, self.b, self.fixed = tolerance, a, b, fixed
        self.clock, self.slowness, self.ran = clock or StoppedClock(), slowness, []

    def first(self):
        return Resolution()

    def errors(self, settings):
        return {
            "step": self.a / settings.steps**2,
            "sampling": self.b / math.sqrt(settings.samples),
            "model": self.fixed,
        }

    def run(self, settings):
        kept = [self.seconds(each) for each in self.ran if each.steps == settings.steps]
        needed = self.slowness * (self.seconds(settings) - max(kept, default=0))
        self.clock.spent = min(self.clock.spent + needed, self.clock.deadline + 1e-6)
        self.clock.check()
        self.ran.append(settings)
        errors = {name: ErrorSource(value, "") for name, value in self.errors(settings).items()}
        yield from ()
        return Trial(settings, len(self.ran), errors, vars(settings))

    def knobs(self, trial):
        return [
            Knob("step", lambda s: replace(s, steps=2 * s.steps), 1 / 4, most_steps=3),
            Knob(
                "sampling",
                lambda s: replace(s, samples=2 * s.samples),
                2**-0.5,
                most_steps=6,
                rank=1,
                keeps_work=True,
            ),
        ]

    def seconds(self, settings):
        return 1e-3 * settings.steps * settings.samples


@pytest.fixture
def timed(tmp_path):
    def solve(limit, *arguments, kind=MadeUp, **keywords):
        workspace = Workspace(Location.of(tmp_path, None), "", clock=StoppedClock(limit))
        scheme = kind(*arguments, clock=workspace.clock, **keywords)
        return in_memory(refine(scheme, workspace)), scheme, workspace

    return solve


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@given(powers(-4, -1), powers(-2, 1), powers(-3, 0))
def test_the_tolerance_is_met_at_close_to_the_least_cost(tolerance, a, b):
    scheme = MadeUp(tolerance, a, b)
    best = in_memory(refine(scheme))
    every = [Resolution(4 * 2**i, 64 * 2**j) for i in range(12) for j in range(26)]
    enough = [s for s in every if math.hypot(*scheme.errors(s).values()) <= tolerance]
    assert best.settings in enough
    assert scheme.seconds(best.settings) <= 4 * min(map(scheme.seconds, enough))


def test_a_first_guess_that_suffices_is_the_only_round():
    scheme = MadeUp(0.1)
    assert in_memory(refine(scheme)).answer == 1


def test_only_what_limits_the_error_is_refined():
    assert in_memory(refine(MadeUp(1e-3, b=1e-5))).settings == Resolution(32, 64)
    assert in_memory(refine(MadeUp(1e-3, a=1e-5))).settings == Resolution(4, 16384)


def test_samples_are_not_spent_on_a_step_that_will_be_discarded():
    scheme = MadeUp(1e-4)
    best = in_memory(refine(scheme))
    assert {each.samples for each in scheme.ran if each.steps != best.settings.steps} == {64}


def test_an_irreducible_error_ends_the_refinement_of_the_others():
    best = in_memory(refine(MadeUp(1e-6, fixed=0.01)))
    assert 0.01 < best.error < 0.0112
    assert best.settings.samples < 2000


def test_an_order_that_is_not_reached_costs_rounds_and_not_the_tolerance():
    class FirstOrder(MadeUp):
        def errors(self, settings):
            return {"step": 1 / settings.steps}

    assert in_memory(refine(FirstOrder(1e-4))).settings.steps == 16384


def test_an_error_that_never_falls_ends_in_a_warning():
    class Stuck(MadeUp):
        def errors(self, settings):
            return {"step": 0.5}

    (warning,) = missed_tolerance(in_memory(refine(Stuck(1e-3))).errors, 1e-3)
    assert "refining does not reduce it (step: 0.5)" in warning


def test_an_obstacle_is_never_run_into_and_becomes_the_advice():
    class Small(MadeUp):
        def obstacle(self, settings):
            return "too many steps: end sooner" if settings.steps > 16 else ""

    best = in_memory(refine(Small(1e-4, b=0)))
    assert (best.settings.steps, best.errors["step"].advice) == (16, "too many steps: end sooner")


def test_a_failed_round_falls_back_on_the_one_before():
    class Unstable(MadeUp):
        def errors(self, settings):
            return {"step": 0.1 if settings.steps == 4 else math.nan}

    assert in_memory(refine(Unstable(1e-3))).settings == Resolution()


def test_a_method_may_start_again_where_no_knob_helps():
    class Restarting(MadeUp):
        def errors(self, settings):
            return {"step": math.inf if settings.steps == 4 else 0.0}

        def instead(self, trial):
            yield from ()
            return Resolution(steps=5)

    assert in_memory(refine(Restarting(1e-3))).settings.steps == 5


def test_each_time_is_held_to_the_tolerance_by_itself():
    class TwoTimes(MadeUp):
        def errors(self, settings):
            return {"step": np.array([1 / settings.steps**2, 0]), "model": np.array([0, 9.9e-4])}

    best = in_memory(refine(TwoTimes(1e-3)))
    assert (best.settings.steps, best.error) == (32, 9.9e-4)


def test_one_round_forecasts_where_the_loop_ends():
    scheme = MadeUp(1e-3)
    route = forecast(scheme, in_memory(scheme.run(scheme.first())))
    assert route.error <= 1e-3
    assert route.seconds == pytest.approx(scheme.seconds(in_memory(refine(scheme)).settings), 0.6)


def test_every_round_is_recorded(timed):
    best, scheme, workspace = timed(math.inf, 1e-3)
    assert [each["settings"] for each in workspace.rounds] == [vars(s) for s in scheme.ran]
    assert workspace.rounds[0]["errors"] == {"step": 1 / 16, "sampling": 0.1 / 8, "model": 0}
    assert workspace.rounds[-1]["error"] == best.error
    assert sum(each["seconds"] for each in workspace.rounds) == pytest.approx(workspace.clock.spent)


@pytest.mark.parametrize("slowness", [0.01, 1, 3, 30])
@pytest.mark.parametrize("limit", [20, 300])
def test_a_time_limit_holds_however_wrong_the_forecast(timed, limit, slowness):
    best, scheme, workspace = timed(limit, 1e-6, slowness=slowness)
    assert limit / 8 < workspace.clock.spent <= limit + 1e-3
    assert best.settings == scheme.ran[-1]
    assert best.error == pytest.approx(math.hypot(*scheme.errors(best.settings).values()))
    assert f"method.max_seconds = {limit}" in missed_tolerance(best.errors, 1e-6)[0]


def test_a_short_limit_starts_from_a_coarser_guess(timed):
    class Eager(MadeUp):
        def first(self):
            return Resolution(4, 2**20)

        def coarser(self, settings):
            return replace(settings, samples=max(settings.samples // 2, 64))

    _, scheme, _ = timed(10, 1e-6, kind=Eager)
    assert scheme.ran[0] == Resolution(4, 512)


def test_a_first_round_that_outlasts_the_limit_is_an_error(timed):
    with pytest.raises(OutOfTime):
        timed(10, 1e-3, slowness=1000)


@pytest.mark.parametrize(
    ("tolerance", "rival", "makes_way"), [(1e-4, 1e-3, True), (1e-4, 1, False), (1e-2, 0, False)]
)
def test_it_makes_way_only_for_a_rival_that_beats_what_the_time_allows(
    tolerance, rival, makes_way, tmp_path
):
    workspace = Workspace(Location.of(tmp_path, None), "", clock=StoppedClock(20))
    workspace.is_outdone = lambda error: error > rival
    best = in_memory(refine(MadeUp(tolerance, clock=workspace.clock), workspace))
    assert (best.answer == 1) == makes_way
    assert ("max_seconds" in best.errors["step"].advice) or not makes_way
