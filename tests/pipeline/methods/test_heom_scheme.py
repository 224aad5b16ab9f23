"""HEOM's scheme on made-up answers, whose limit is 0, so that no hierarchy is run."""

import math
from functools import cache

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.driver import in_memory, refine
from inchworm_fga.pipeline.methods.heom.scheme import GROWS, HierarchyScheme
from inchworm_fga.pipeline.request.request import Request
from tests.physics.systems import FRICTION_WELL


@cache
def planner_of(**options):
    method = ifga.HEOM(representation="eigenbasis", **options)
    return Request.of(FRICTION_WELL, [0, 1], method).solver.planner


class MadeUpGraph:
    runs_each = 1

    def __init__(self, planner, answer):
        self.planner, self.answer, self.ran = planner, answer, set()

    def distances(self, pairs):
        self.ran.update(settings for pair in pairs for settings in pair)
        yield from ()
        return [np.array([abs(self.answer(a) - self.answer(b))]) for a, b in pairs]

    def chosen(self, settings):
        return vars(settings)


def refined(answer, **options):
    """The best trial, its true error, and the settings that were run."""
    graph = MadeUpGraph(planner := planner_of(**options), answer)
    best = in_memory(refine(HierarchyScheme(graph, planner.first(), lambda _: {})))
    return best, abs(sum(weight * answer(s) for s, weight in best.answer.items())), graph.ran


def converging(basis=0.0, depth=0.0, step=0.0, per_tier=0.6):
    """With these errors at the first guess."""
    first = planner_of().first()
    return lambda s: (
        basis * (first.states / s.states) ** 4
        + depth * per_tier ** (s.depth - first.depth)
        + step * 1.6 ** (-4 * s.shortenings)
    )


def test_a_good_first_guess_takes_one_run_for_each_source():
    best, error, ran = refined(converging(1e-4, 1e-4, 1e-4))
    assert (best.settings, len(ran)) == (planner_of().first(), 1 + len(best.errors))
    assert best.errors.keys() == {"basis", "bath fit", "depth", "weak depth", "time step"}
    assert error < 1e-4  # a third of the plain run's, since the answer includes each change


@pytest.mark.parametrize(
    ("errors", "field"), [("basis", "states"), ("depth", "depth"), ("step", "shortenings")]
)
def test_only_the_limiting_setting_is_refined_and_the_estimate_covers_it(errors, field):
    best, error, _ = refined(converging(**{errors: 0.05}))
    first = vars(planner_of().first())
    assert {name for name, value in vars(best.settings).items() if value != first[name]} == {field}
    assert best.error / 10 < error < best.error <= 1e-3


def test_a_slow_convergence_is_measured():
    best, error, _ = refined(converging(depth=0.02, per_tier=0.85))
    assert error < best.error <= 1e-3


def test_a_change_that_came_from_too_little_depth_is_measured_again_and_not_refined():
    plain, first = converging(depth=0.1), planner_of().first()
    best, error, _ = refined(lambda s: plain(s) * (1 + 0.3 * (s.states > first.states)))
    assert best.settings.states == first.states
    assert error < best.error <= 1e-3


def test_an_error_that_depth_has_hidden_is_found_once_the_answer_has_moved():
    shallow, deep, first = converging(depth=0.3), converging(0.02, 0.3), planner_of().first()
    best, error, _ = refined(lambda s: deep(s) if s.depth > first.depth + 2 else shallow(s))
    assert best.settings.states > first.states
    assert error < 1e-3


def test_a_fixed_setting_is_measured_and_named_but_not_refined():
    best, error, _ = refined(converging(depth=0.01), depth=3)
    assert best.settings.depth == 3
    assert best.errors["depth"].worst == pytest.approx(error, rel=0.2)
    assert "method.depth is too coarse" in best.errors["depth"].advice


def test_a_budget_ends_the_refinement_and_becomes_the_advice():
    best, error, ran = refined(converging(basis=0.2), max_states=24)
    assert 1e-3 < error < best.error
    assert max(each.states for each in ran) <= 1.5 * 24 + 2
    assert "method.max_states = 24" in best.errors["basis"].advice


@pytest.mark.parametrize("failure", [lambda s: math.nan, lambda s: 0.01 * s.depth])
@pytest.mark.parametrize("form", ["position", "position-damped"])
def test_a_form_that_grows_or_stalls_gives_way_to_one_that_converges(form, failure):
    good = converging(depth=3e-3)
    best, error, _ = refined(lambda s: good(s) if s.form == form else failure(s))
    assert best.settings.form == form
    assert error < best.error <= 1e-3


def test_a_growth_is_first_blamed_on_the_step():
    best, _, ran = refined(lambda s: 0.0 if s.shortenings else math.nan)
    assert (best.settings.shortenings, {each.form for each in ran}) == (1, {"velocity"})


def test_a_late_growth_leaves_the_best_finite_round():
    plain, first = converging(depth=0.05), planner_of().first()
    best, error, _ = refined(lambda s: plain(s) if s.depth <= first.depth + 4 else math.nan)
    assert 1e-3 < error < best.error < 0.02
    assert best.errors["depth"].advice == GROWS


def test_a_growth_in_every_form_has_no_answer():
    assert refined(lambda s: math.nan)[0].error == math.inf


def test_a_round_below_the_first_guess_does_not_count_on_fast_convergence():
    planner = planner_of()
    graph = MadeUpGraph(planner, answer := converging(depth=0.01, per_tier=0.75))
    scheme = HierarchyScheme(graph, planner.first(), lambda _: {})
    coarse = scheme.coarser(scheme.first())
    assert scheme.seconds(coarse) < scheme.seconds(scheme.first())
    trial = in_memory(scheme.run(coarse))
    assert sum(weight * answer(s) for s, weight in trial.answer.items()) < trial.error
    assert in_memory(scheme.instead(trial)) is None  # its large changes are no fault of the form


def test_a_growth_below_the_first_guess_leads_back_to_that_guess():
    planner = planner_of()
    graph = MadeUpGraph(planner, lambda s: math.nan if s.depth < planner.first().depth else 0.0)
    best = in_memory(refine(HierarchyScheme(graph, planner.coarser(planner.first()), lambda _: {})))
    assert (best.settings, best.error) == (planner.first(), 0)
