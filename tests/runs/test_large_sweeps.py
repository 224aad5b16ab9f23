"""On a cluster, each point of a large sweep is one task."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline import points
from tests.runs.cases import QUICK, assert_same_store, solve, writes
from tests.runs.test_workers import users_client

SWEEP = QUICK | {"sweep": {"bath.xi": np.linspace(0.1, 1, 6)}}


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(points, "_POINTS_IN_A_GRAPH", 4)
    monkeypatch.setattr(points, "_CHECKED_FIRST", 2)
    with users_client(n_workers=1, threads_per_worker=2, processes=False) as client:
        yield client


@pytest.mark.slow
def test_it_resumes_to_the_bits_of_shared_graphs(client, store, tmp_path):
    def fail(group, written):
        if len(written) >= 12:  # a point takes seven, so five remain: too many for one graph
            raise ZeroDivisionError

    with writes(fail) as first, pytest.raises(ZeroDivisionError):
        solve(SWEEP, store=store)
    with writes() as second:
        solve(SWEEP, store=store)
    assert set(first).isdisjoint(second)
    stages = set(client.cluster.scheduler.task_prefixes)
    assert "points" in stages
    assert "linear-flow" not in stages
    solve(SWEEP, store=tmp_path / "threads.zarr", cluster="threads")
    assert_same_store(store, tmp_path / "threads.zarr")


def test_a_point_that_only_a_worker_checks_is_named(client, store):
    potentials = [f"{k}*x^2" for k in (1, 2, 3)] + ["x^4", "4*x^2", "5*x^2"]
    with pytest.raises(ifga.InputError, match=r"at potential_ = x\^4"):
        solve(sweep={"potential": potentials}, store=store)
    del potentials[3]
    assert solve(sweep={"potential": potentials}, store=store).sizes["potential_"] == 5


def test_the_dearest_points_start_first(monkeypatch):
    monkeypatch.setattr(points, "_POINTS_IN_A_GRAPH", 4)
    started, timed_rounds = [], points.timed_rounds
    monkeypatch.setattr(
        points, "timed_rounds", lambda *a: started.append(a[1][0]) or timed_rounds(*a)
    )
    problem = ifga.Problem(potential="x^4", initial=ifga.Gaussian(), epsilon=1)
    steps = np.array([0.004, 0.002, 0.008, 0.001, 0.003, 0.01])
    with users_client(n_workers=1, threads_per_worker=1, processes=False):
        ifga.solve(problem, [1], "split-step", sweep={"method.dt": steps})
    assert started == steps.argsort().tolist()
