"""A run gives the same bits wherever it runs, and whatever becomes of its workers."""

import logging
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import inchworm_fga as ifga
from inchworm_fga.pipeline.execution.jobs import Chunk
from inchworm_fga.pipeline.execution.progress import Progress
from inchworm_fga.pipeline.execution.runner import Runner
from inchworm_fga.pipeline.storage.array_group import ArrayGroup, Layout, Variable
from inchworm_fga.pipeline.storage.location import Location
from tests.runs.cases import (
    CASES,
    HARMONIC,
    QUICK,
    TOML,
    assert_same_store,
    interrupt,
    solve,
    writes,
)
from tests.services.dask_scheduler import tls_scheduler_with
from tests.services.processes import LOOPBACK, wait_until

slow = pytest.mark.slow
STAGES = (
    "beam-chunks",
    "landmarks",
    "pair-tiles",
    "projection",
    "density-accumulation",
    "observables",
)


@contextmanager
def users_client(**options):
    where = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": f"{LOOPBACK}:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with LocalCluster(**where | quiet | options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("name", [pytest.param(n, marks=[slow] * (n != "grid")) for n in CASES])
@pytest.mark.parametrize(
    "cluster",
    [
        {"kind": "threads", "workers": 1},
        pytest.param({"kind": "threads", "workers": 5}, marks=slow),
        pytest.param({"workers": 2, "dashboard": False}, marks=slow),
    ],
    ids=["one-thread", "five-threads", "processes"],
)
def test_the_workers_do_not_change_a_bit(reference, store, name, cluster):
    solve(CASES[name], store=store, cluster=cluster)
    assert_same_store(store, reference(name)[0])


@slow
def test_a_run_continues_on_the_users_client_and_leaves_it_running(reference, store):
    interrupt(CASES["grid"], store, lambda _, written: len(written) > 3, cluster="threads")
    with users_client(n_workers=1, threads_per_worker=3, processes=False) as client:
        solve(CASES["grid"], store=store)
        assert "projection" in client.cluster.scheduler.task_prefixes
    assert_same_store(store, reference("grid")[0])


def test_the_chunk_size_changes_only_the_rounding(reference):
    case = CASES["grid"]
    result = solve(case, method=case["method"] | {"chunk_size": 700})
    expected = ifga.open_result(reference("grid")[0])
    np.testing.assert_allclose(result["density"], expected["density"], rtol=0, atol=1e-10)


@pytest.mark.slow
def test_a_failed_run_waits_for_its_tasks_on_the_users_client(tmp_path):
    def work(fails):
        if fails:
            wait_until((tmp_path / "started").exists, "the other task")
            raise ifga.InputError("bad")
        (tmp_path / "started").touch()
        time.sleep(1)
        return {"value": 1}

    layout = Layout("test", {"value": Variable(("row",))}, {"row": 2}, {"row": 1})
    group = ArrayGroup.declare(Location.of(tmp_path / "store"), "test", layout)
    chunks = [Chunk(group, (row,), work, (row,)) for row in (0, 1)]
    with users_client(n_workers=1, threads_per_worker=2, processes=False) as client:
        with pytest.raises(ifga.InputError, match="bad"):
            Runner(client, Progress()).run(chunks)
        assert group.is_finished((0,))


@slow
def test_lambdas_reach_worker_processes():
    stiffness = 0.5
    problem = HARMONIC.replace(
        potential=lambda x: stiffness * x**2, initial=lambda x: np.exp(-8 * (x - 0.5) ** 2)
    )
    case = CASES["sweep"] | {
        "problem": problem,
        "output": {"expectations": {"cube": lambda x: x**3}},
    }
    xr.testing.assert_identical(
        solve(case, cluster={"workers": 1, "dashboard": False}), solve(case)
    )


ASSASSIN = """
import os, pathlib, signal
from distributed import WorkerPlugin

class Assassin(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        mark = pathlib.Path({marks!r}, key[0].rpartition("-")[0] or "other")
        if finish == "executing" and mark.name in {stages} and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)

def dask_setup(worker):
    worker.plugins["assassin"] = Assassin()
"""


@slow
def test_a_worker_killed_in_each_stage_costs_only_time(reference, store, tmp_path):
    (marks := tmp_path / "killed").mkdir()
    (script := tmp_path / "assassin.py").write_text(
        ASSASSIN.format(marks=str(marks), stages=STAGES)
    )
    impatient = {"distributed.deploy.lost-worker-timeout": "1ms"}  # as if restarts were slow
    with dask.config.set({"distributed.worker.preload": [str(script)]} | impatient):
        solve(CASES["grid"], store=store, cluster={"workers": 1, "dashboard": False})
    assert {mark.name for mark in marks.iterdir()} == set(STAGES)
    assert_same_store(store, reference("grid")[0])


@slow
def test_a_separate_scheduler_over_tls_with_a_worker_that_joins_late(reference, finished, tmp_path):
    with tls_scheduler_with(tmp_path, workers=1) as service, ThreadPoolExecutor() as pool:
        options = {"store": finished, "cluster": service.cluster, "overwrite": True}
        run = pool.submit(solve, CASES["grid"], **options)
        wait_until(lambda: run.done() or (finished / "receipts/beams").exists(), "the run to start")
        service.workers[0].process.kill()
        service.add_worker()
        run.result(timeout=300)
    assert_same_store(finished, reference("grid")[0])


@slow
def test_workers_that_see_only_a_copy_of_the_store_are_reported_first(finished, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "copy.zarr")

    def look_elsewhere():
        read = Location.read
        Location.read = lambda self, path: read(Location.of(copy), path)

    with users_client(n_workers=1, threads_per_worker=1) as client:
        client.run(look_elsewhere)
        with pytest.raises(ifga.InputError, match=r"(?s)shared file system.*does not find it"):
            solve(store=finished, times=[0], overwrite=True)
    with writes() as written:
        solve(QUICK, store=finished)
    assert written == []


@slow
def test_a_numba_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "run.toml").write_text(TOML.replace('"exact"', '"inchworm"\ntolerance = 0.03'))
    # Root may write anywhere, so Numba is told what it would find on a read-only file system.
    (tmp_path / "sitecustomize.py").write_text(
        "from numba.core.caching import _CacheLocator\n"
        "def refuse(self): raise PermissionError(30, 'Read-only file system')\n"
        "_CacheLocator.ensure_cache_path = refuse\n"
    )
    command = [
        sys.executable,
        "-m",
        "inchworm_fga",
        "run",
        "run.toml",
        "--no-plot",
        "--cluster=threads",
    ]
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ifga.status(tmp_path / "run.zarr").complete


@pytest.mark.slurm
def test_a_slurm_job_cancelled_mid_run_costs_only_time(reference, slurm, store):
    def cancel_mid_run():
        wait_until((store / "receipts/beams/c").exists, "the first beams", timeout=180)
        slurm.cancel(*(jobs := slurm.jobs()))
        return jobs, ifga.status(store).complete

    cluster = {"kind": "slurm", "workers": 1, "cores": 1, "memory": "2 GB", "dashboard": False}
    with ThreadPoolExecutor() as pool:
        cancelling = pool.submit(cancel_mid_run)
        solve(CASES["grid"], store=store, cluster=cluster)
    jobs, was_complete = cancelling.result()
    assert (len(jobs), was_complete, slurm.jobs()) == (1, False, [])
    assert_same_store(store, reference("grid")[0])
