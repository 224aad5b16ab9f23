"""Work stops at a deadline or an interrupt, a run says how far it is, and its rounds are kept."""

import itertools
import json
import threading
import time

import numpy as np
import pytest
import xarray as xr

import inchworm_fga as ifga
from inchworm_fga.kernels import compilation
from inchworm_fga.kernels.progress import checkpoint
from inchworm_fga.pipeline import points
from inchworm_fga.pipeline.execution import clock as clocks
from inchworm_fga.pipeline.execution import progress
from inchworm_fga.pipeline.execution.activity import CLIENT, activities, tracked
from inchworm_fga.pipeline.execution.clock import Clock, OutOfTime, at_most
from inchworm_fga.pipeline.execution.jobs import Chunk, Step
from inchworm_fga.pipeline.execution.runner import Runner
from inchworm_fga.pipeline.execution.worker_news import hearing_workers
from inchworm_fga.pipeline.methods.exact import flow
from inchworm_fga.pipeline.methods.workspace import Workspace
from inchworm_fga.pipeline.storage.array_group import ArrayGroup, Layout, Variable
from inchworm_fga.pipeline.storage.listing import Listing
from inchworm_fga.pipeline.storage.location import Location
from tests.runs.cases import CASES, QUICK, solve
from tests.runs.test_workers import users_client
from tests.services.processes import wait_until


def layout(rows):
    return Layout("test", {"value": Variable(("row",))}, {"row": rows}, {"row": 1})


@pytest.fixture
def group(tmp_path):
    return ArrayGroup.declare(Location.of(tmp_path / "store"), "test", layout(2))


def endless(*_):
    while True:
        checkpoint("counting", 0.25)
        time.sleep(0.01)


def ending_in(seconds):
    clock = Clock(seconds)
    clock.deadline = seconds
    return clock


def run_until_late(chunks, client=None):
    runner = Runner(client, progress.Progress())
    runner.progress.clocks = [ending_in(0.3)]
    with pytest.raises(OutOfTime):
        runner.run(chunks)


def is_idle():
    return not activities()


def test_a_task_ends_at_a_checkpoint(group):
    run_until_late([Chunk(group, (1,), endless, ())])
    wait_until(is_idle, "the task's end")
    assert not group.is_finished((1,))


def test_a_task_without_checkpoints_is_left_behind_and_writes_nothing(group):
    released = threading.Event()
    run_until_late([Chunk(group, (0,), lambda: {"value": released.wait()}, ())])
    released.set()
    wait_until(is_idle, "the task's end")
    assert not group.is_finished((0,))


@pytest.mark.slow
def test_workers_are_heard_and_stopped(group):
    shown = progress.Progress()
    shown.clocks = [clock := ending_in(600)]

    def end_once_heard():
        wait_until(lambda: "counting 25%" in shown.news(), "the worker's news")
        clock.deadline = 0

    with users_client(n_workers=1, threads_per_worker=1) as client, hearing_workers(client, shown):
        threading.Thread(target=end_once_heard).start()
        with pytest.raises(OutOfTime):
            Runner(client, shown).run([Chunk(group, (0,), endless, ())])
        assert client.submit(len, "free").result(timeout=60) == 4


def test_one_point_running_out_of_time_does_not_end_another(group):
    seen = []

    def late():
        try:
            yield [Chunk(group, (0,), endless, ())]
        except OutOfTime:
            seen.append("late")

    def patient():
        yield [Chunk(group, (1,), lambda: {"value": 7} if seen else endless(), ())]
        seen.append(group.read("value", (1,)).item())

    jobs = [(late(), ending_in(0.2)), (patient(), Clock())]
    points.advance(Runner(None, progress.Progress()), jobs)
    assert seen == ["late", 7]


@pytest.fixture
def slow_levels(monkeypatch):
    """From the given level on, the closed solution's flow never ends."""

    def from_level(level):
        rows = flow.Flow.rows
        monkeypatch.setattr(
            flow.Flow, "rows", lambda own, at: endless() if own.level >= level else rows(own, at)
        )

    return from_level


@pytest.mark.slow
@pytest.mark.parametrize("sweep", [None, {"mass": [1, 1.001]}])
def test_a_limit_gives_the_best_result_so_far(slow_levels, sweep):
    true = solve(CASES["exact"], sweep=sweep)
    slow_levels(2)
    method = CASES["exact"]["method"] | {"max_seconds": 1}
    result = solve(
        CASES["exact"], method=method, sweep=sweep, cluster={"kind": "threads", "workers": 1}
    )
    assert "method.max_seconds = 1 allows no more" in result.attrs["warnings"]
    distance = abs(result.density - true.density).integrate("x").max()
    assert 0 < distance < result.error_estimate.max()
    assert set(ifga.rounds(result).flow) == {"modes-1"}


def test_a_limit_too_short_for_any_result_is_named_and_leaves_no_store(
    slow_levels, monkeypatch, tmp_path
):
    slow_levels(0)
    monkeypatch.setattr(clocks, "_LEAST_WAIT", 0)
    with pytest.raises(ifga.InputError, match=r"method\.max_seconds: 0\.5 is too short"):
        solve(QUICK, method=ifga.Exact(max_seconds=0.5), store=tmp_path / "run.zarr")
    assert not (tmp_path / "run.zarr").exists()


def test_a_discarded_round_leaves_the_kept_groups_whole(tmp_path):
    workspace = Workspace(Location.of(tmp_path), "")
    workspace.kept("grown", layout(1)).write((0,), {"value": 3})
    earlier = dict(workspace.groups)
    workspace.kept("grown", layout(3)).write((2,), {"value": 4})
    workspace.kept("new", layout(1))
    workspace.revert(earlier)
    grown = ArrayGroup.open(workspace.location, "grown")
    assert (grown.read("value").tolist(), grown.is_whole(Listing())) == ([3], True)
    assert list(workspace.groups) == ["grown"]
    assert not (tmp_path / "grown/value/c/2").exists()


def test_a_block_is_left_at_its_own_limit_only():
    steps = itertools.count()
    with at_most(0.05):
        with at_most(600):
            endless()
        next(steps)
    assert next(steps) == 0


def test_compilation_is_shown_and_not_counted(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(compilation, "_finished", [])
    clock = Clock()
    now[0] += 2
    compilation.begin()
    now[0] += 30
    news = progress.Progress().news()
    compilation.end()
    assert (clock.spent, news.split(",")[0]) == (pytest.approx(2), "compiling")


def test_the_news_has_the_work_in_hand_the_error_and_the_time_left():
    shown, clock = progress.Progress(), Clock()
    shown.clocks, clock.end, clock.news = [clock], 300.4, "error 1.0e-02 after round 1"
    with tracked("test"):
        checkpoint("fitting the bath", 0.5)
        assert shown.news() == "fitting the bath 50%, error 1.0e-02 after round 1, about 300 s left"
    clock.limit = 60.4
    assert shown.news().endswith("about 60 s left")


def test_a_log_shows_progress_before_any_task(capsys):
    with progress.showing_progress(True):
        wait_until(lambda: "setting up" in capsys.readouterr().out, "the first line")


@pytest.mark.slow
def test_the_rounds_are_in_the_store_and_their_seconds_are_not_compared(tmp_path):
    stored, again = solve(CASES["exact"], store=tmp_path / "run.zarr"), solve(CASES["exact"])
    xr.testing.assert_identical(stored, again)
    record = ifga.rounds(tmp_path / "run.zarr")
    assert record.equals(ifga.rounds(stored))
    assert len(record) > 1
    assert (np.diff(record["bath modes error"]) < 0).all()
    assert (ifga.rounds(again).seconds > 0).all()
    (report,) = json.loads(stored.attrs["points"])
    assert record["bath modes error"].iloc[-1] == report["errors"]["bath modes"]
    ifga.export(stored, tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as saved:
        assert ifga.rounds(saved).seconds.isna().all()


def test_what_the_client_did_before_is_no_news_while_tasks_run():
    def stepping():
        checkpoint("stepping")
        seen.append(shown.news())

    shown, seen = progress.Progress(), []
    with tracked(CLIENT):
        checkpoint("fitting the bath")
        Runner(None, shown).run([Step("steps", stepping, ())])
    assert seen == ["stepping"]
