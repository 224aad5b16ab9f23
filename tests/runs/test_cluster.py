"""Describing clusters, starting and stopping them, and checking their workers."""

import datetime
import logging
import os
import shlex
import shutil
import signal
import socket
import stat
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

import dask
import psutil
import pytest
from distributed import default_client

from inchworm_fga.pipeline.errors import InputError
from inchworm_fga.pipeline.execution import jobqueue, probe
from inchworm_fga.pipeline.execution.cluster import BATCH_KINDS, Cluster
from inchworm_fga.pipeline.execution.connect import connect, job_script
from inchworm_fga.pipeline.execution.job_options import batch_scheduler_options
from inchworm_fga.pipeline.execution.preflight import check_workers, checked_workers
from inchworm_fga.pipeline.execution.walltime import lifetime_and_stagger, walltime_seconds
from tests.services.dask_scheduler import tls_scheduler_with
from tests.services.processes import LOOPBACK, free_ports, listening_hosts, wait_until

JOB = {"cores": 1, "memory": "1 GB"}

REFUSE_ALL_BUT_LOOPBACK = """
import os, sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.bind") and isinstance(arguments[1], tuple):
        if arguments[1][0] != "127.0.0.1":
            os.write(2, f"refused {event} {arguments[1]}".encode())
            raise PermissionError(event)
sys.addaudithook(refuse)
"""
PRELUDE = """
import sys, time
from inchworm_fga.pipeline.execution.cluster import Cluster
from inchworm_fga.pipeline.execution.connect import connect
"""


def run_python(code, tmp_path):
    """Output of a fresh interpreter in which, children included, only loopback is allowed."""
    (tmp_path / "sitecustomize.py").write_text(REFUSE_ALL_BUT_LOOPBACK)
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        return page.read().decode()


def worker_words(script):
    return shlex.split(script.strip().splitlines()[-1])


def enter(cluster):
    with connect(cluster):
        pass


class TestDescription:
    def test_an_address_implies_a_scheduler(self):
        assert Cluster().kind == "local"
        assert Cluster(address="tcp://localhost:1").kind == "scheduler"
        assert Cluster(scheduler_file=Path("s.json")).kind == "scheduler"

    def test_it_survives_its_stored_form(self):
        cluster = Cluster(kind="pbs", walltime=datetime.time(1, 30), account=42, prologue="a\nb")
        assert (cluster.walltime, cluster.account) == ("01:30:00", "42")
        assert Cluster(**cluster.model_dump(mode="json")) == cluster

    @pytest.mark.parametrize(
        ("fields", "message"),
        [
            ({"kind": "slrum"}, "did you mean 'slurm'"),
            ({"worker": 2}, "did you mean 'workers'"),
            ({"workers": 0}, "workers: must be greater"),
            ({"queue": "long"}, "queue: does not apply to kind 'local', only to slurm"),
            ({"kind": "threads", "dashboard": False}, "dashboard: does not apply"),
            ({"kind": "htcondor", "queue": "long"}, "queue: does not apply"),
            ({"address": "localhost:1", "workers": 2}, "workers: does not apply"),
            ({"address": "localhost:1", "scheduler_file": "s"}, "not both"),
            ({"address": "localhost:1", "tls_key": "k"}, "tls_ca: is required"),
            ({"memory": 16}, "with its unit"),
            ({"memory": "0 GB"}, "with its unit"),
            ({"dashboard": 70000}, "dashboard: expected a port"),
            ({"kind": "slurm", "host": "0.0.0.0"}, "jobs cannot connect"),
            ({"kind": "slurm", "queue": "long\necho"}, "one line"),
            ({"kind": "slurm", "account": "a --exclusive"}, "one word"),
            ({"kind": "slurm", "options": {"job_extra_directives": ["a\nb"]}}, "line breaks"),
            ({"kind": "slurm", "options": {"n-workers": 2}}, "'workers' instead"),
            ({"kind": "lsf", "walltime": "01:00:00"}, "walltime: lsf expects H:M"),
            ({"kind": "pbs", "walltime": 30}, "as 30 s"),
        ],
    )
    def test_bad_input_is_refused(self, fields, message):
        with pytest.raises(InputError, match=message):
            Cluster(**fields)

    def test_resources_are_known_before_starting(self):
        assert Cluster(workers=3, memory="2 GB").worker_memory() == 2e9
        assert Cluster(workers=4, processes=False, memory="2 GB").worker_memory() == 5e8
        assert 0 < Cluster(workers=3).worker_memory() <= psutil.virtual_memory().total / 3
        assert Cluster(kind="threads", workers=3).total_cores() == 3
        assert Cluster(address="localhost:1").total_cores() is None
        with dask.config.set({"jobqueue.pbs.cores": 8, "jobqueue.pbs.memory": "16 GB"}):
            cluster = Cluster(kind="pbs", workers=10)
            assert (cluster.total_cores(), cluster.worker_memory()) == (80, 2e9)

    @pytest.mark.parametrize(
        ("kind", "walltime", "seconds"),
        [
            ("slurm", "90", 5400),
            ("slurm", "10:30", 630),
            ("slurm", "2-03", 183600),
            ("slurm", "1-00:30", 88200),
            ("slurm", "1-01:01:01", 90061),
            ("slurm", "UNLIMITED", None),
            ("pbs", "90", 90),
            ("sge", "100:00:00", 360000),
            ("lsf", "10:30", 37800),
        ],
    )
    def test_walltimes_read_as_their_system_reads_them(self, kind, walltime, seconds):
        assert walltime_seconds(kind, walltime) == seconds

    @pytest.mark.parametrize("walltime", [60, 600, 3600, 604800])
    def test_workers_retire_inside_the_walltime(self, walltime):
        lifetime, stagger = lifetime_and_stagger(walltime)
        assert walltime / 2 < lifetime - stagger < lifetime + stagger <= walltime - 20


class TestJobScript:
    @pytest.mark.parametrize("kind", BATCH_KINDS)
    def test_it_needs_no_batch_system_and_no_port(self, kind, monkeypatch):
        monkeypatch.setenv("PATH", "")
        monkeypatch.setattr(socket, "socket", None)
        walltime = "1:00" if kind == "lsf" else "1:00:00"
        cluster = Cluster(kind=kind, walltime=walltime, account="phys", prologue="ml gcc", **JOB)
        script = job_script(cluster)
        for text in ("phys", "ml gcc", "OPENBLAS_NUM_THREADS=1", "--lifetime 3060s", "tcp://"):
            assert text in script
        assert f"--dashboard-address {LOOPBACK}:0 --host {LOOPBACK}" in script

    @pytest.mark.parametrize("place", [{"interface": "ib0"}, {"host": "login1"}])
    def test_beyond_loopback_there_is_tls_and_the_dashboard_stays(self, place):
        cluster = Cluster(kind="slurm", **place, **JOB)
        assert {"tls://SCHEDULER:PORT", "--tls-key"} <= set(worker_words(job_script(cluster)))
        assert "--host" not in job_script(cluster)
        options = batch_scheduler_options(cluster)
        assert options.items() >= {**place, "dashboard_address": f"{LOOPBACK}:8787"}.items()
        assert "tls" not in job_script(cluster.replace(tls=False))

    def test_the_users_configuration_fills_in_the_rest(self):
        theirs = {
            "cores": 8,
            "memory": "8 GB",
            "processes": 2,
            "queue": "theirs",
            "interface": "ib0",
            "job-script-prologue": ["ml python"],
            "local-directory": "$TMPDIR",
            "worker-extra-args": ["--lifetime", "5m"],
        }
        with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in theirs.items()}):
            script = job_script(Cluster(kind="slurm"))
            assert "-p ours" in job_script(Cluster(kind="slurm", queue="ours"))
        for text in (
            "-p theirs",
            "ml python",
            "--nworkers 2",
            "--interface ib0",
            " $TMPDIR",
            "tls",
        ):
            assert text in script
        assert script.count("--lifetime") == 1

    def test_text_stays_text_in_the_shell(self, tmp_path):
        folder = "it's a (scratch); `folder`"
        options = {"python": "echo", "local_directory": f"$SCRATCH/{folder}"}
        script = job_script(Cluster(kind="slurm", options=options, **JOB))
        env = os.environ | {"SCRATCH": "/a  b"}
        output = subprocess.check_output(["bash", "-c", script], env=env, cwd=tmp_path, text=True)
        assert f"--local-directory /a  b/{folder} " in output

    @pytest.mark.parametrize(
        ("fields", "message"),
        [
            ({}, "has no job script"),
            ({"kind": "slurm", "cores": 1}, "cluster.memory"),
            ({"kind": "slurm", "options": {"gpus": 1}, **JOB}, "cluster.options.*gpus"),
        ],
    )
    def test_bad_input_is_refused(self, fields, message):
        with pytest.raises(InputError, match=message):
            job_script(Cluster(**fields))


class TestThisMachine:
    def test_each_step_imports_only_what_it_needs_and_is_quiet(self, tmp_path):
        code = """
cluster = Cluster()
print("dask" in sys.modules)
with connect(None) as client:
    print(client, "distributed" in sys.modules)
import signal, socket, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
with socket.create_server(("127.0.0.1", 0)) as taken:
    try:
        with connect(Cluster(dashboard=taken.getsockname()[1])) as client:
            client.submit(int, "not a number").exception()
            busy = client.map(time.sleep, [0.1] * 100, pure=False)
            interrupt = [threading.get_ident(), signal.SIGINT]
            threading.Timer(0.2, signal.pthread_kill, interrupt).start()
            client.gather(busy)
    except KeyboardInterrupt:
        print(client.status, "bokeh" in sys.modules)
import inchworm_fga.pipeline.execution.jobqueue
print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
        assert run_python(code, tmp_path) == ["False", "None", "False", "closed", "False", "True"]

    def test_threads_have_no_client(self):
        with connect(Cluster(kind="threads", workers=3)) as client:
            assert (client, dask.config.get("num_workers")) == (None, 3)

    def test_the_default_is_one_worker_in_this_process_with_a_dashboard(self):
        with connect(Cluster(dashboard=0)) as client:
            assert client.submit(os.getpid).result() == os.getpid()
            assert list(client.nthreads().values()) == [Cluster().total_cores()]
            assert "bokeh" in fetch(client.dashboard_link).lower()
            assert listening_hosts() == {LOOPBACK}
            with pytest.raises(ValueError, match="No clients"):
                default_client()
            check_workers(client, lambda: True, "run.zarr")
        assert client.status == "closed"

    def test_the_users_client_is_used_and_left_open(self):
        with connect(Cluster(dashboard=False, tls=True)) as theirs, theirs.as_current():
            assert (theirs.dashboard_link, theirs.scheduler.address[:4]) == ("", "tls:")
            with connect(None) as client:
                assert client is theirs
            assert theirs.submit(abs, -1).result() == 1

    @pytest.mark.slow
    def test_processes_stay_on_loopback_and_outlast_deaths(self, tmp_path):
        code = f"""
import os, pathlib, psutil
from inchworm_fga.pipeline.execution.preflight import check_workers
def die_four_times(tally=pathlib.Path({str(tmp_path / "deaths")!r})):
    with tally.open("a") as file:
        file.write("x")
    return len(tally.read_text()) > 4 or os._exit(1)
with connect(Cluster(workers=2)) as client:
    check_workers(client, lambda: True, "run.zarr")
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    print(*client.nthreads().values(), *{{c.laddr.ip for p in family for c in p.net_connections()}})
    print(client.submit(die_four_times).result())
    client.wait_for_workers(2, timeout=60)
"""
        assert run_python(code, tmp_path) == ["1", "1", LOOPBACK, "True"]


class TestRunningScheduler:
    def test_an_unreachable_one_is_reported_quickly(self):
        with socket.socket() as reserved:
            reserved.bind((LOOPBACK, 0))
            address = f"{LOOPBACK}:{reserved.getsockname()[1]}"
            with pytest.raises(InputError, match=f"cannot reach .* tcp://{address}"):
                enter(Cluster(address=address, timeout=0.2))

    @pytest.mark.parametrize(
        ("fields", "message"),
        [
            ({"kind": "scheduler"}, "needs an address"),
            ({"scheduler_file": "absent.json", "timeout": 0.1}, "No such file"),
            ({"address": "tls://localhost:1"}, "needs tls_ca"),
            ({"address": "tls://localhost:1", "tls_ca": "no", "tls_cert": "no"}, "no file"),
            ({"address": "tls://localhost:1", "tls_ca": __file__, "tls_cert": __file__}, "PEM"),
        ],
    )
    def test_bad_input_is_refused(self, fields, message):
        with pytest.raises(InputError, match=message):
            enter(Cluster(**fields))

    @pytest.mark.slow
    def test_it_is_reached_over_tls_and_left_running(self, tls_scheduler):
        by_address = tls_scheduler.cluster
        by_file = by_address.replace(address=None, scheduler_file=tls_scheduler.scheduler_file)
        for cluster in (by_address, by_file):
            with connect(cluster) as client:
                check_workers(client, lambda: True, "run.zarr")
                assert client.submit(os.getpid).result() != os.getpid()
        assert listening_hosts() == {LOOPBACK}
        with pytest.raises(InputError, match="TLS files"):
            enter(Cluster(address=by_address.address.removeprefix("tls://"), timeout=1))


def other_installation(folder, how):
    """The environment of a worker whose package is missing, or has other source."""
    folder = folder / how
    (folder / "inchworm_fga").mkdir(parents=True)
    (folder / "inchworm_fga/__init__.py").write_text("raise ImportError" * (how == "missing"))
    if how == "edited":
        pipeline = Path(probe.__file__).parents[1]
        for source in (pipeline, pipeline.with_name("kernels")):
            shutil.copytree(source, folder / "inchworm_fga" / source.name)
        (folder / "inchworm_fga/kernels/patch.py").write_text("fixed = True")
    return {"PYTHONPATH": str(folder)}


@pytest.mark.slow
class TestPreflight:
    def test_all_unfit_workers_are_reported_together(self, tmp_path):
        def sees_store():
            if os.environ.get("STORE") == "forbidden":
                raise PermissionError("secret-key")
            return "STORE" not in os.environ

        with tls_scheduler_with(tmp_path, workers=1) as service, service.client() as client:
            for how in ("missing", "edited"):
                service.add_worker(other_installation(tmp_path, how), wait=False)
            for store in ("absent", "forbidden"):
                service.add_worker({"STORE": store}, wait=False)
            client.wait_for_workers(5, timeout=90)
            with pytest.raises(InputError) as refusal:
                check_workers(client, sees_store, "run.zarr")
            workers = client.scheduler_info(n_workers=-1)["workers"]
        fit, missing, edited, absent, forbidden = sorted(workers, key=lambda w: workers[w]["name"])
        message = str(refusal.value)
        packages, stores = message.split("run.zarr")
        assert f"{missing} does not have inchworm-fga" in packages
        assert f"{edited} has inchworm-fga" in packages
        assert f"{absent} does not find it" in stores
        assert f"{forbidden} cannot open it (PermissionError)" in stores
        assert f"{fit} " not in message
        assert "secret" not in message

    def test_it_waits_for_a_first_worker_and_turns_unfit_latecomers_away(self, tmp_path, caplog):
        with tls_scheduler_with(tmp_path, workers=0) as service, service.client() as client:
            first = service.add_worker(wait=False)
            with checked_workers(client, lambda: True, "run.zarr"):
                pids = client.map(lambda _: time.sleep(0.1) or os.getpid(), range(100))
                late = service.add_worker(other_installation(tmp_path, "missing"), wait=False)
                late.process.wait(60)
                assert set(client.gather(pids)) == {first.process.pid}
                wait_until(lambda: "does not have inchworm-fga" in caplog.text, "the warning")
            service.add_worker(other_installation(tmp_path, "edited"))
            client.wait_for_workers(2, timeout=60)


def test_a_missing_batch_system_is_reported(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="qsub, which is not on PATH"):
        enter(Cluster(kind="pbs", **JOB))


@pytest.mark.slurm
class TestSlurm:
    def test_jobs_scale_up_over_tls_and_leave_nothing_behind(self, slurm, tmp_path, capfd):
        shared = tmp_path / "shared folder"
        shared.mkdir()
        options = {"shared_temp_directory": str(shared)}
        with connect(Cluster(kind="slurm", workers=2, tls=True, options=options, **JOB)) as client:
            check_workers(client, tmp_path.exists, "run.zarr")
            assert client.scheduler.address.startswith(f"tls://{LOOPBACK}")
            assert client.submit(os.getenv, "NUMBA_NUM_THREADS").result() == "1"
            modes = sorted(stat.S_IMODE(path.stat().st_mode) for path in shared.rglob("*"))
            assert modes == [0o600, 0o600, 0o700]
            busy = client.map(time.sleep, [0.5] * 500, pure=False)
            client.wait_for_workers(2, timeout=60)
            assert len(slurm.jobs()) == 2
            assert listening_hosts() == {LOOPBACK}
            assert not all(task.done() for task in busy)
        assert (slurm.jobs(), list(shared.iterdir()), capfd.readouterr().err) == ([], [], "")

    @pytest.mark.parametrize("processes", [1, 2])
    def test_a_cancelled_job_costs_only_time(self, slurm, processes):
        job = {"cores": processes, "memory": "2 GB", "options": {"processes": processes}}
        with connect(Cluster(kind="slurm", workers=1, **job)) as client:
            tasks = client.map(lambda n: time.sleep(0.3) or n, range(20))
            tasks[0].result()
            slurm.cancel(*slurm.jobs())
            assert [task.result(timeout=90) for task in tasks] == list(range(20))

    def test_a_job_is_replaced_before_its_walltime(self, slurm, monkeypatch):
        lifetime = "inchworm_fga.pipeline.execution.job_options.lifetime_and_stagger"
        monkeypatch.setattr(lifetime, lambda walltime: (4, 1))
        with connect(Cluster(kind="slurm", workers=1, **JOB)) as client:
            jobs, deadline = set(), time.monotonic() + 90
            while len(jobs) < 2 and time.monotonic() < deadline:
                jobs.add(client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result(timeout=60))
            assert len(jobs) == 2

    def test_a_waiting_job_is_explained_replaced_and_cancelled(self, slurm, caplog, monkeypatch):
        def cancel_then_interrupt():
            try:
                first = wait_until(slurm.jobs, "a job")
                slurm.cancel(*first)
                replacements.extend(wait_until(slurm.jobs, "its replacement"))
            finally:
                os.kill(os.getpid(), signal.SIGINT)

        replacements = []
        monkeypatch.setattr(jobqueue, "_FIRST_NOTICE", 0)
        threading.Thread(target=cancel_then_interrupt).start()
        with caplog.at_level(logging.WARNING), pytest.raises(KeyboardInterrupt):
            enter(Cluster(kind="slurm", queue="closed", **JOB))
        assert "listens on loopback" in caplog.text
        assert (len(replacements), slurm.jobs()) == (1, [])

    @pytest.mark.parametrize(
        ("fields", "message"),
        [
            ({"queue": "nowhere"}, "(?s)rejected the job.*invalid partition"),
            ({"prologue": "exit 1"}, "3 jobs ended before their workers connected"),
            ({"queue": "closed", "timeout": 1}, "no job connected in 1 s"),
            ({"interface": "absent0"}, "this machine has no 'absent0'"),
        ],
    )
    def test_jobs_that_cannot_start_are_reported(self, slurm, fields, message):
        with pytest.raises(InputError, match=message):
            enter(Cluster(kind="slurm", **fields, **JOB))
        assert slurm.jobs() == []


@pytest.mark.s3
def test_workers_find_the_s3_service_through_the_environment(s3):
    import fsspec

    url = s3.url("run.zarr/zarr.json")
    with fsspec.open(url, "w", **s3.storage_options) as file:
        file.write("{}")
    with connect(Cluster(workers=1, dashboard=free_ports(1)[0])) as client:
        check_workers(client, lambda: fsspec.filesystem("s3").exists(url), url)
        with pytest.raises(InputError, match="does not find it"):
            check_workers(client, lambda: fsspec.filesystem("s3").exists(url + "~"), url)
