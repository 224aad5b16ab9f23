"""A run whose workers, scheduler or client go wrong ends soon, says why, and leaves no trap."""

import asyncio
import logging
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import inchworm_fga as ifga
from inchworm_fga.pipeline.execution.batch_systems import SYSTEMS
from inchworm_fga.pipeline.execution.connect import job_script
from tests.runs.cases import CASES, HARMONIC, QUICK, assert_same_store, solve, writes
from tests.runs.test_workers import users_client
from tests.services.dask_scheduler import tls_scheduler_with
from tests.services.processes import LOOPBACK, wait_until

slow = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def test_a_run_ends_when_its_last_worker_is_gone_and_can_be_resumed(reference, store):
    patience = dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"})
    with users_client(n_workers=1, threads_per_worker=1, processes=False) as client, patience:

        def retire(group, written):
            if len(written) == 1:
                client.loop.add_callback(client.cluster.scale, 0)

        with writes(retire), pytest.raises(ifga.InputError, match="all workers are lost"):
            solve(CASES["grid"], store=store)
    assert any(done for done, _ in ifga.status(store).stages.values())
    solve(CASES["grid"], store=store)
    assert_same_store(store, reference("grid")[0])


@slow
def test_a_task_that_kills_every_worker_is_named(store):
    client = os.getpid()
    problem = HARMONIC.replace(potential=lambda x: x**2 if os.getpid() == client else os._exit(1))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.raises(ifga.InputError, match=r"workers died .* of [a-z-]+, .*cluster.memory"),
    ):
        solve(
            CASES["sweep"],
            problem=problem,
            sweep=None,
            store=store,
            cluster={"workers": 1, "dashboard": False},
        )
    assert not ifga.status(store).complete


@slow
@pytest.mark.parametrize(
    ("lost", "message"), [("worker", "all workers are lost"), ("scheduler", "scheduler .*lost")]
)
def test_a_separate_scheduler_or_its_workers_are_lost(store, tmp_path, lost, message):
    with tls_scheduler_with(tmp_path, workers=1) as service, ThreadPoolExecutor() as pool:
        cluster = service.cluster.replace(timeout=3)
        run = pool.submit(solve, CASES["grid"], store=store, cluster=cluster)
        wait_until(lambda: run.done() or (store / "receipts/beams").exists(), "the run to start")
        (service.workers[0] if lost == "worker" else service.scheduler).process.kill()
        with pytest.raises(ifga.InputError, match=message):
            run.result(timeout=100)
    assert not ifga.status(store).complete


KILLED_RUN = """
import os, signal, sys
import inchworm_fga as ifga
from inchworm_fga.pipeline.execution.runner import Runner
from tests.runs.cases import solve
Runner.run = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
solve(store=sys.argv[1], cluster=ifga.Cluster.model_validate_json(sys.argv[2]))
"""


@slow
def test_a_killed_run_leaves_no_plugin_to_close_new_workers(store, tmp_path):
    def ours(dask_scheduler):
        names = [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
        return [name for name in names if "inchworm" in name]

    with tls_scheduler_with(tmp_path, workers=1) as service, service.client() as client:
        command = [sys.executable, "-c", KILLED_RUN, store, service.cluster.model_dump_json()]
        assert subprocess.run(command, cwd=ROOT).returncode == -9
        store.rename(tmp_path / "gone.zarr")
        wait_until(lambda: not client.run_on_scheduler(ours), "the plugin to go", timeout=10)
        service.add_worker()
        assert client.submit(abs, -1, workers=["worker-1"]).result(timeout=30) == 1


def test_an_asynchronous_client_is_refused_in_its_loop_and_used_from_a_thread(store):
    async def in_a_notebook():
        where = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": f"{LOOPBACK}:0"}
        quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
        async with (
            LocalCluster(
                n_workers=1, processes=False, asynchronous=True, **where, **quiet
            ) as local,
            Client(local, asynchronous=True),
        ):
            with pytest.raises(ifga.InputError, match=r"asynchronous.*to_thread"):
                ifga.solve(**QUICK, store=store)
            assert not store.exists()
            ifga.solve(**QUICK, cluster="threads")
            await asyncio.to_thread(ifga.solve, **QUICK, store=store)
            return set(local.scheduler.task_prefixes)

    assert "observables" in asyncio.run(in_a_notebook())


@slow
def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text(
        "import inchworm_fga as ifga\n"
        "cluster = {'workers': 2, 'dashboard': False}\n"
        "ifga.solve(**ifga.load('closed'), store='run.zarr', cluster=cluster)\n"
    )
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert "__main__" in done.stderr.splitlines()[-1]
    assert "locked" not in done.stderr
    assert not (tmp_path / "run.zarr").exists()


@pytest.mark.parametrize(
    ("cores", "options", "expected"),
    [
        (8, {}, ["smp 8"]),
        (1, {}, []),
        (8, {"job_extra_directives": ["-V"]}, ["smp 8"]),
        (8, {"job_extra_directives": ["-pe openmp 8"]}, ["openmp 8"]),
        (8, {"job_directives_skip": ["-pe"]}, []),
    ],
)
def test_an_sge_job_asks_for_its_slots(cores, options, expected):
    script = job_script(ifga.Cluster(kind="sge", cores=cores, memory="1 GB", options=options))
    assert re.findall(r"#\$ -pe (.*)", script) == expected
    assert all(line in script for line in options.get("job_extra_directives", ()))


@pytest.mark.parametrize(
    ("kind", "answer", "has_ended"),
    [
        ("htcondor", "ClusterId = 7\nJobStatus = 1\nLastJobStatus = 5", False),
        ("htcondor", "ClusterId = 7\nJobStatus = 2\nLastJobStatus = 1", False),
        ("htcondor", "HoldReasonCode = 13\nJobStatus = 5\nLastJobStatus = 2", True),
        ("htcondor", "HoldReasonCode = 16\nJobStatus = 5", False),
        ("htcondor", "ClusterId = 7\nJobStatus = 3", True),
        ("htcondor", "", True),
        ("sge", "job_number: 7\nscheduling info: queue is full", False),
        ("sge", "job_number: 7\nerror reason    1: can't chdir to /home/me", True),
        ("sge", "Following jobs do not exist: 7", True),
    ],
)
def test_a_job_that_is_held_or_in_error_counts_as_ended(kind, answer, has_ended):
    assert bool(re.search(SYSTEMS[kind].ended, answer)) == has_ended


@pytest.mark.slurm
def test_a_run_ends_when_no_job_can_replace_the_lost_one(slurm, store, tmp_path, monkeypatch):
    def break_the_nodes():
        wait_until((store / "receipts/beams").exists, "the run to start", timeout=180)
        (tmp_path / "broken").touch()
        slurm.cancel(*slurm.jobs())

    monkeypatch.setattr("inchworm_fga.pipeline.execution.waiting._PATIENCE", 2)
    cluster = {"kind": "slurm", "workers": 1, "cores": 1, "memory": "2 GB", "dashboard": False}
    cluster["prologue"] = f"test -e {tmp_path}/broken && exit 1"
    with ThreadPoolExecutor() as pool, pytest.raises(ifga.InputError, match="all workers are lost"):  # noqa: PT012
        pool.submit(break_the_nodes)
        solve(CASES["grid"], store=store, cluster=cluster)
    assert slurm.jobs() == []
