"""What every method must do. A method joins these tests by its line in ``METHODS``."""

from functools import cache

import numpy as np
import pytest
import qutip
from scipy.special import ndtr

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods import METHODS, method_class
from inchworm_fga.pipeline.request.request import Request
from tests.physics.heom import heom_density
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


@pytest.fixture(
    scope="module", params=[k for k in METHODS if "dynamics" in method_class(k).solvers]
)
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


@cache
def normal_modes():
    """The means (2, times) and covariances (2, 2, times) of x and p, beside 600 oscillators."""
    omega = (np.arange(600) + 0.5) / 25
    density = np.pi / 2 * EPSILON**2 * BATH.xi * omega * np.exp(-omega / BATH.omega_c)
    couplings = np.sqrt(2 / np.pi * density * omega / 25)
    forces = np.diag(np.r_[1 + np.sum(couplings**2 / omega**2), omega**2])
    forces[0, 1:] = forces[1:, 0] = -couplings
    squares, modes = np.linalg.eigh(forces)
    phases = np.outer(TIMES, np.sqrt(squares))
    cos, sin, slope = (
        modes[0] * part @ modes.T
        for part in (np.cos(phases), np.sin(phases) / squares**0.5, -np.sin(phases) * squares**0.5)
    )
    flow = np.array([np.c_[cos, sin], np.c_[slope, cos]])
    energies = np.r_[1, omega / np.tanh(BATH.beta * EPSILON * omega / 2)] * EPSILON / 2
    variances = np.r_[energies / np.r_[1, omega**2], energies]
    return flow[..., 0] / 2, np.einsum("atn,n,btn->abt", flow, variances, flow)


def test_a_bath_acts_as_its_normal_modes_do(store):
    result, (means, covariances) = ifga.open_result(store), normal_modes()
    truth = {
        "purity": EPSILON / 2 / np.sqrt(np.linalg.det(covariances.T)),
        "mean_x": means[0],
        "mean_p": means[1],
        "probability_right": ndtr(means[0] / np.sqrt(covariances[0, 0])),
    }
    assert truth["purity"][-1] < 0.97
    assert result.error_estimate.max() <= TOLERANCE
    assert l1(result.density, gaussian(result.x, means[0], covariances[0, 0])).max() < 2 * TOLERANCE
    for name, values in truth.items():
        assert abs(result[name] - values).max() < 3 * TOLERANCE, name


@cache
def by_qutip(kappa):
    """An anharmonic problem, and its density in the window by QuTiP's hierarchy."""
    bath = ifga.DrudeLorentz(reorganisation=kappa, gamma=2, beta=1)
    problem = PROBLEM.replace(potential="x^2/2 + x^4/4", initial="exp(-8*(x - 0.5)^2)", bath=bath)
    drude = qutip.DrudeLorentzEnvironment(T=1 / EPSILON, lam=kappa / EPSILON, gamma=2)
    terms, rest = drude.approximate("pade", Nk=0, compute_delta=True)
    x = np.linspace(*OUTPUT["x"])
    return problem, heom_density(problem, TIMES[1:], x, terms, 16, 3, terminator=rest)


@pytest.mark.parametrize("kappa", [0, pytest.param(2e-3, marks=pytest.mark.slow)])
def test_an_anharmonic_well_is_within_the_errors_that_are_reported(case, kappa):
    problem, truth = by_qutip(kappa)
    changes = {"problem": problem, "times": TIMES[1:], "output": {"x": OUTPUT["x"]}}
    if case["method"]["kind"] == "exact":
        with pytest.raises(ifga.InputError, match="quadratic"):
            solve(case, **changes)
        return
    result = solve(case, **changes)
    distance = l1(result.density, truth).max()
    own = Request.of(problem, TIMES[1:], case["method"]).solver.method_error
    assert distance < 2 * TOLERANCE + own
    # The quartic term moves the density by far more than any method may be off.
    harmonic = gaussian(result.x, np.cos(TIMES[1:]) / 2, EPSILON / 2)
    assert distance < l1(result.density, harmonic).max() / 4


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


def test_it_can_be_planned(case, forecasts_only):
    plan = ifga.plan(**case)
    finer = ifga.plan(**case | {"times": np.linspace(0, TIMES[-1], 7)})
    assert 0 < plan.disk < finer.disk
    assert min(plan.tasks, plan.memory) > 0
    # A plan's time has a floor, so the solver's own forecast is asked for.
    problem = PROBLEM.replace(potential="x^2/2 + x*sin(t)/10")
    short, long = (
        Request.of(problem, stretch * TIMES, case["method"]).solver.cost(thorough=False)
        for stretch in (1, 4)
    )
    is_closed_form = case["method"]["kind"] == "exact"  # whose cost need not grow
    assert 0 < short.core_seconds < (np.inf if is_closed_form else long.core_seconds)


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
