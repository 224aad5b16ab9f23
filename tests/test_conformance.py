"""What every method must do. A method joins these tests by its line in ``METHODS``."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods import METHODS, method_class
from tests.physics.systems import l1, report
from tests.runs.cases import assert_same_store, interrupt, solve, writes

EPSILON, TIMES, TOLERANCE = 1 / 16, np.array([0, 0.7, 1.5]), 5e-3
BATH = ifga.Ohmic(xi=0.3, omega_c=2, beta=1)
PROBLEM = ifga.Problem(
    potential="x^2/2", initial=ifga.Gaussian(centre=0.5), epsilon=EPSILON, bath=BATH
)
OUTPUT = {"x": (-1.5, 1.5, 97), "p": (-1.5, 1.5, 97), "regions": {"right": [0, "inf"]}}
OUTPUT |= {"momentum_density": True, "density_matrix": True, "wigner": True}
REQUIRED_OPTIONS = {"dyson": {"order": 12}}


@pytest.fixture(scope="module", params=METHODS)
def case(request):
    method = {"kind": request.param, "tolerance": TOLERANCE}
    method |= REQUIRED_OPTIONS.get(request.param, {})
    return {"problem": PROBLEM, "times": TIMES, "method": method, "output": OUTPUT}


@pytest.fixture(scope="module")
def store(case, tmp_path_factory):
    path = tmp_path_factory.mktemp("conformance") / "run.zarr"
    solve(case, store=path, cluster={"kind": "threads", "workers": 1})
    return path


def gaussian(x, mean, variance):
    mean, variance = np.broadcast_arrays(np.c_[mean], np.c_[variance])
    return np.exp(-((x.values - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def test_a_coherent_state_swings_unchanged(case):
    result = solve(case, problem=PROBLEM.replace(bath=None))
    assert l1(result.density, gaussian(result.x, np.cos(TIMES) / 2, EPSILON / 2)).max() < TOLERANCE
    momenta = gaussian(result.p, -np.sin(TIMES) / 2, EPSILON / 2)
    assert l1(result.momentum_density, momenta).max() < 2 * TOLERANCE
    assert abs(result.purity - 1).max() < 2 * TOLERANCE
    assert abs(result.energy / (1 / 8 + EPSILON / 2) - 1).max() < TOLERANCE


def test_a_bath_acts_as_in_the_closed_solution(case, store):
    result, truth = ifga.open_result(store), solve(case, method="exact")
    assert truth.purity[-1] < 0.97
    assert result.error_estimate.max() <= TOLERANCE
    assert l1(result.density, truth.density).max() < 2 * TOLERANCE
    for name in ("purity", "mean_x", "mean_p", "probability_right"):
        assert abs(result[name] - truth[name]).max() < 3 * TOLERANCE, name


def test_the_optional_variables_describe_one_state(store):
    result = ifga.open_result(store)
    diagonal = np.einsum("txx->tx", result.density_matrix.values).real
    assert l1(result.density, diagonal).max() < 2 * TOLERANCE
    assert l1(result.density, result.wigner.integrate("p")).max() < 2 * TOLERANCE
    assert l1(result.momentum_density, result.wigner.integrate("x")).max() < 2 * TOLERANCE


def test_a_resumed_run_on_more_workers_ends_with_the_same_bits(case, store, tmp_path):
    again, threads = tmp_path / "run.zarr", {"kind": "threads", "workers": 3}
    before = interrupt(case, again, lambda group, _: group.path == "state", cluster=threads)
    with writes() as after:
        solve(case, store=again, cluster=threads)
    assert before
    assert not set(before) & set(after)
    assert_same_store(again, store)


def test_its_stages_are_declared_and_finished(case, store):
    stages = ifga.status(store).stages
    solved_by = method_class(report(ifga.open_result(store))["method"]["kind"])
    own = stages.keys() - {"density-accumulation", "observables"}
    assert own
    assert own <= set(solved_by.stages)
    assert all(done == total for done, total in stages.values())


def test_it_can_be_planned(case):
    plan = ifga.plan(**case)
    assert min(plan.tasks, plan.memory, plan.disk, plan.core_seconds) > 0


def test_the_stored_configuration_gives_the_result_again(store):
    result = ifga.open_result(store)
    again = solve(ifga.load(result.attrs["configuration"]))
    assert l1(result.density, again.density).max() < TOLERANCE


def test_a_sweep_holds_the_runs_of_its_points(case, store):
    swept = solve(case, sweep={"bath.xi": [0, BATH.xi]})
    np.testing.assert_array_equal(swept.density[1], ifga.open_result(store).density)
    assert swept.purity[0, -1] - swept.purity[1, -1] > 0.02


def test_time_zero_alone_gives_the_initial_state(case):
    result = solve(case, times=[0])
    assert l1(result.density, gaussian(result.x, [0.5], EPSILON / 2)).max() < TOLERANCE


def test_an_unknown_method_is_refused():
    with pytest.raises(ifga.InputError, match="unknown kind 'magic'"):
        ifga.solve(PROBLEM, TIMES, "magic")
