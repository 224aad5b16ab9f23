"""The automatic choice: what it takes, when it moves on, what it says, and the default method."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.loading import read_configuration
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from inchworm_fga.pipeline.methods.auto.candidates import candidates
from inchworm_fga.pipeline.methods.auto.default import with_default_method
from inchworm_fga.pipeline.methods.heom.solver import HierarchySolver
from inchworm_fga.pipeline.request.request import Request
from tests.physics.friction_family import trial
from tests.physics.systems import (
    cautions,
    damped_oscillator,
    l1,
    oscillator,
    report,
    solve,
    solve_like,
)
from tests.runs.cases import assert_same_store, attribute, interrupt, writes

DRUDE = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
QUARTIC = oscillator(potential="x^2/2 + x^4/10", epsilon=1, bath=DRUDE)
DAMPED, _ = damped_oscillator(0.1, ifga.Ohmic, 1)


def chosen(result):
    return report(result)["method"]["kind"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "duration", "tolerance", "kind"),
    [
        (DAMPED, 20, 1e-3, "exact"),
        (QUARTIC, 20, 1e-3, "heom"),
        (QUARTIC.replace(epsilon=1e-3), 10, 2e-2, "langevin"),
    ],
    ids=["linear", "quantum", "classical"],
)
def test_it_takes_what_suits_and_says_so_in_a_line(problem, duration, tolerance, kind, caplog):
    with caplog.at_level("INFO", "inchworm_fga"):
        result = solve(problem, [0, duration], ifga.Auto(tolerance=tolerance))
    assert chosen(result) == kind
    assert kind in str(ifga.plan(problem, [0, duration], ifga.Auto(tolerance=tolerance)))
    assert result.method_choice.startswith(f"{kind}: ")
    assert "\n" not in result.method_choice
    assert result.method_choice in caplog.text
    assert result.error_estimate.max() <= tolerance
    assert not cautions(result)


@pytest.mark.slow
def test_where_none_suffices_it_counts_the_methods_own_error():
    problem = QUARTIC.replace(epsilon=1 / 8, potential="-x^2 + 2*x^4")
    result = solve(problem, [0, 30], ifga.Auto(tolerance=1e-4, max_seconds=3))
    truth = solve_like(result, problem, ifga.HEOM(tolerance=1e-2))
    assert "none meets the tolerance" in result.method_choice
    assert "method.max_seconds" in cautions(result)
    assert 0.01 < l1(result.density, truth.density)[1] < 2 * result.error_estimate[1]
    assert result.error_estimate[0] < result.error_estimate[1] / 2


@pytest.fixture
def failing_heom(monkeypatch):
    """It gives up only at the end, when its work is in the store."""
    rounds = HierarchySolver.rounds

    def failing(self, workspace):
        yield from rounds(self, workspace)
        raise UnsuitableMethodError("method.kind", "gave up")

    monkeypatch.setattr(HierarchySolver, "rounds", failing)


@pytest.mark.slow
def test_it_moves_on_from_a_failure_and_resumes_past_it(failing_heom, tmp_path):
    case = {"problem": QUARTIC, "times": [0, 8], "method": ifga.Auto(tolerance=1e-2)}
    result = solve(**case, store=tmp_path / "whole.zarr")
    assert chosen(result) != "heom"
    assert "heom failed" in result.method_choice
    again = tmp_path / "again.zarr"
    before = interrupt(case, again, lambda group, _: group.path == "state")
    with writes() as after:
        solve(**case, store=again)
    assert not set(before) & set(after)
    assert_same_store(again, tmp_path / "whole.zarr")


def test_a_fault_of_the_problem_is_not_blamed_on_the_methods():
    with pytest.raises(ifga.InputError, match=r"^initial: cannot be normalised"):
        solve(QUARTIC.replace(initial="exp(x)"), [0, 1], "auto")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_it_is_within_twice_its_error_of_an_independent_method(seed):
    assert trial(seed).is_honest


@pytest.mark.parametrize("name", ["harmonic", "two-peak", "double-well", "double-slit"])
def test_with_no_method_named_the_papers_examples_keep_their_beams(name):
    arguments = ifga.load(name)
    request = Request.of(arguments["problem"], arguments["times"])
    assert with_default_method(request).method == ifga.Inchworm()


def test_with_no_method_named_friction_goes_to_auto(tmp_path, caplog):
    store = tmp_path / "run.zarr"
    result = solve(DAMPED, [0, 20], store=store)
    assert "No method was named" in caplog.text
    assert attribute(result, "request")["method"] == {"kind": "auto"}
    assert l1(result.density, solve_like(result, DAMPED, "exact").density).max() < 1e-3
    with writes() as again:
        solve(DAMPED, [0, 20], store=store)
    assert not again
    with pytest.raises(ifga.StoreError, match=r"method\.kind"):
        solve(DAMPED, [0, 20], "inchworm", store=store)


@pytest.mark.parametrize(
    ("table", "is_named"), [({}, False), ({"tolerance": 0.01}, False), ({"order": 1}, True)]
)
def test_a_tolerance_alone_names_no_method(table, is_named):
    tables = Request.of(DAMPED, [0, 20]).description | {"method": table}
    assert ifga.load(tables)["method"].is_named == is_named
    assert read_configuration(tables, [], "inchworm")[0]["method"].is_named


@pytest.mark.slow
def test_methods_are_compared_in_one_result(tmp_path):
    problem, store = oscillator(epsilon=0.5, bath=DRUDE), tmp_path / "run.zarr"
    tables = Request.of(problem, [0, 1]).description
    tables |= {"method": {"tolerance": 5e-3, "depth": 4}, "sweep": {"method.kind": ["heom"]}}
    solve(**ifga.load(tables), store=store)
    tables["sweep"]["method.kind"] = ["exact", "heom", "auto"]
    result = solve(**ifga.load(tables), store=store)
    methods = [point["method"] for point in attribute(result, "points")]
    assert result.kind.values.tolist() == ["exact", "heom", "auto"]
    assert [method["kind"] for method in methods] == ["exact", "heom", "exact"]
    assert methods[1]["depth"] == 4
    assert {method["tolerance"] for method in methods} == {5e-3}
    assert 0 < l1(result.density.sel(kind="heom"), result.density.sel(kind="exact")).max() < 5e-3
    assert ifga.verify(result).distance.sizes == {"kind": 3, "time": 2}


@pytest.mark.parametrize(
    ("method", "kinds", "message"),
    [
        (ifga.Inchworm(order=1), ["heom", "exact"], "method.order: is an option of no swept"),
        (None, ["heom", "hoem"], "did you mean 'heom'"),
    ],
)
def test_a_sweep_over_methods_ignores_nothing(method, kinds, message):
    with pytest.raises(ifga.InputError, match=message):
        solve(QUARTIC, [0, 1], method, sweep={"method.kind": kinds})


@pytest.mark.slow
def test_verify_takes_heom_under_friction_and_measures_langevins_error(tmp_path):
    result = solve(QUARTIC, [0, 8], ifga.Langevin(tolerance=5e-3))
    checked = ifga.verify(result, store=tmp_path / "check.zarr")
    assert checked.reference_method == "heom"
    assert 3e-3 < checked.method_error[1] < report(result)["method_error"]
    with writes() as again:
        np.testing.assert_array_equal(
            ifga.verify(result, store=tmp_path / "check.zarr").distance, checked.distance
        )
    assert not again


def test_beams_that_are_sure_to_be_far_off_trace_no_pilots(monkeypatch):
    problem = QUARTIC.replace(epsilon=1 / 8, potential="-x^2 + 2*x^4")
    monkeypatch.delattr("inchworm_fga.pipeline.methods.beams.preparation.survey")
    found, refusals = candidates(Request.of(problem, [0, 30], "auto"), 1e-3)
    assert "would be off by over" in str(refusals["inchworm"])
    assert "heom" in [each.kind for each in found]


@pytest.mark.parametrize("potential", ["x^2/2 + x^4/2", "-x^2 + 2*x^4", "1 - cos(2*x)"])
def test_the_quick_bound_on_beams_is_below_their_forecast(potential):
    request = Request.of(QUARTIC.replace(potential=potential, bath=None), [0, 2], "inchworm")
    assert 0 < request.solver.least_error(request) <= request.solver.method_error
