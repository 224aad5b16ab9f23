"""A cluster starts the next round while the client waits for this one."""

import itertools
import logging
import threading
import time

import pytest
import xarray as xr
from distributed import Client

import inchworm_fga as ifga
from inchworm_fga.kernels.progress import Stopped, checkpoint
from inchworm_fga.pipeline.execution import activity
from inchworm_fga.pipeline.execution.clock import Clock
from inchworm_fga.pipeline.execution.graph import TaskGraph
from inchworm_fga.pipeline.execution.jobs import Ahead, Chunk, Step
from inchworm_fga.pipeline.execution.progress import Progress
from inchworm_fga.pipeline.execution.runner import Runner
from inchworm_fga.pipeline.methods.langevin import sampling
from inchworm_fga.pipeline.points import advance
from inchworm_fga.pipeline.storage.array_group import ArrayGroup, Layout, Variable
from inchworm_fga.pipeline.storage.location import Location
from tests.services.processes import LOOPBACK

_calls = []
_second_has_begun, _endless_has_ended = threading.Event(), threading.Event()


def _first():
    return {"value": float(_second_has_begun.wait(20))}


def _second():
    _calls.append("second")
    _second_has_begun.set()
    return {"value": 2.0}


def _endless():
    _second_has_begun.set()
    try:
        for _ in range(2000):
            checkpoint()
            time.sleep(0.01)
        return {"value": 3.0}
    finally:
        _endless_has_ended.set()


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "set_as_default": False, "dashboard_address": f"{LOOPBACK}:0"}
    with Client(
        n_workers=1,
        threads_per_worker=128,
        memory_limit=0,
        host=LOOPBACK,
        protocol="tcp",
        **options,
    ) as client:
        yield client


@pytest.fixture
def group(tmp_path):
    _calls.clear(), _second_has_begun.clear(), _endless_has_ended.clear()
    layout = Layout("work", {"value": Variable(("row",))}, {"row": 2}, {"row": 1})
    return ArrayGroup.declare(Location.of(tmp_path), "work", layout)


def test_the_next_round_begins_before_this_one_ends_and_runs_once(client, group):
    second = Chunk(group, (1,), _second, ())
    ahead = Ahead("second", lambda: [second])

    def rounds():
        yield [Chunk(group, (0,), _first, ()), ahead]
        yield [second, ahead]

    advance(Runner(client, Progress()), [(rounds(), Clock())])
    assert group.read("value").tolist() == [1, 2]
    assert _calls == ["second"]


def test_nothing_starts_ahead_while_this_round_fills_the_cores(client, group):
    ahead = Ahead("second", lambda: pytest.fail("there is no idle core"))
    Runner(client, Progress(), cores=1).run([Chunk(group, (1,), _second, ()), ahead])
    assert _calls == ["second"]


@pytest.mark.parametrize("ending", ["goes on without it", "returns", "fails"])
def test_a_round_that_is_not_asked_for_is_stopped_quietly(client, group, ending, caplog):
    def rounds():
        endless = Ahead("endless", lambda: [Chunk(group, (1,), _endless, ())])
        yield [Chunk(group, (0,), _first, ()), endless]
        if ending == "fails":
            raise ZeroDivisionError
        if ending == "goes on without it":
            yield []
            assert _endless_has_ended.wait(10)

    logging.getLogger("distributed.worker").addHandler(caplog.handler)
    try:
        advance(Runner(client, Progress()), [(rounds(), Clock())])
    except ZeroDivisionError:
        assert ending == "fails"
    finally:
        assert _endless_has_ended.wait(10)
        time.sleep(0.05)
        logging.getLogger("distributed.worker").removeHandler(caplog.handler)
    assert [group.is_finished((row,)) for row in (0, 1)] == [True, False]
    assert "Compute Failed" not in caplog.text


def test_a_worker_that_has_not_heard_of_a_stop_writes_nothing_from_a_stopped_task(
    group, monkeypatch
):
    step = Step("sum", float, ())
    graph = TaskGraph([Chunk(group, (0,), lambda total: {"value": total or 0.0}, (step,))])
    monkeypatch.setattr(activity, "_stopped", {graph.token})
    values = {key: task() for key, task in graph.tasks.items() if not task.dependencies}
    monkeypatch.setattr(activity, "_stopped", set())
    (last,) = graph.targets
    assert isinstance(graph.tasks[last](values), Stopped)
    assert not group.is_finished((0,))


@pytest.mark.parametrize("parts", [1, 2, 7, 40])
def test_chunks_cover_their_range_and_shrink(parts):
    lanes = sampling.LANES
    ends = sampling._ends(3 * lanes, 1003 * lanes, parts)
    sizes = [(b - a) / lanes for a, b in itertools.pairwise(ends)]
    assert (ends[0], ends[-1], len(sizes)) == (3 * lanes, 1003 * lanes, parts)
    assert all(size == int(size) >= 1 for size in sizes)
    assert sizes[-1] <= 1 + 1000 / parts**2


@pytest.mark.slow
def test_overlapping_rounds_and_stored_sums_do_not_change_a_bit(client, monkeypatch):
    problem = ifga.Problem(
        potential="x^2/2 + x^4/10",
        initial=ifga.Gaussian(centre=0.5),
        epsilon=1 / 64,
        bath=ifga.DrudeLorentz(friction=0.2, gamma=2, beta=5),
    )
    monkeypatch.setattr(sampling, "chunks_of_a_group", lambda *_: 10)
    method, started = ifga.Langevin(samples=2**20, tolerance=0.03), []
    alone = ifga.solve(problem, [0, 1], method)
    start = Runner._start_ahead
    monkeypatch.setattr(Runner, "_start_ahead", lambda *a: (started.append(a[-1].name), start(*a)))
    with client.as_current():
        overlapped = ifga.solve(problem, [0, 1], method)
    assert started[-1].endswith("-32768-65536")
    xr.testing.assert_identical(overlapped, alone)

    monkeypatch.setattr(sampling, "_READ_AGAIN", 10)
    xr.testing.assert_equal(ifga.solve(problem, [0, 1], method), alone)
