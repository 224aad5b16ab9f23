"""A one-node Slurm on loopback, with a configuration and a munge key of its own."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from .processes import daemon, free_ports, wait_until

_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "sinfo", "squeue")
_CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=debug Nodes=localhost Default=YES State=UP
PartitionName=closed Nodes=localhost State=DOWN
"""


@dataclass
class Slurm:
    """One node of 4 cores and 16 GB. Jobs run in the queue `debug`, and wait in `closed`."""

    env: dict[str, str]
    pids: list[int]

    def run(self, *command):
        env = os.environ | self.env
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=60).stdout

    def jobs(self, states="PENDING,RUNNING"):
        return self.run("squeue", "-h", "-o", "%i", "-t", states).split()

    def cancel(self, *jobs):
        if jobs:
            self.run("scancel", *jobs)

    def clear(self):
        self.cancel(*self.jobs())
        wait_until(lambda: not self.jobs("PENDING,RUNNING,COMPLETING"), "Slurm's jobs to end")


@contextmanager
def one_node_slurm():
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if missing := [name for name in _PROGRAMS if not shutil.which(name, path=path)]:
        raise RuntimeError(f"{', '.join(missing)} not found: apt-get install slurm-wlm munge")
    if os.geteuid() != 0:
        raise RuntimeError("Slurm's daemons need root; deselect these tests with -m 'not slurm'")
    with ExitStack() as stack:
        # Not pytest's folder, whose paths can be too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        (folder / "state").mkdir()
        (folder / "spool").mkdir()
        (folder / "munge.key").touch(mode=0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "slurm.conf").write_text(
            _CONFIGURATION.format(folder=folder, ports=free_ports(2))
        )
        slurm = Slurm({"SLURM_CONF": str(folder / "slurm.conf")}, [])

        def start(*command, prefix=()):
            env = os.environ | slurm.env | {"PATH": path}
            log = folder / f"{command[0]}.log"
            started = stack.enter_context(daemon([*prefix, *command], log, env))
            slurm.pids.append(started.process.pid)
            return started

        folder.chmod(0o755)  # munged insists that its socket be reachable
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        munged = start("munged", "-F", *(f"--{k}={folder}/munge.{v}" for k, v in files.items()))
        munged.wait_until((folder / "munge.socket").exists, "munged")
        start("slurmctld", "-D", prefix=_as_localhost())
        slurmd = start("slurmd", "-D", "-N", "localhost", prefix=_as_localhost())
        slurmd.wait_until(lambda: "idle" in slurm.run("sinfo", "-h", "-o", "%T").split(), "slurmd")
        stack.callback(slurm.clear)
        yield slurm


def _as_localhost():
    """Slurm listens where the machine's name points, so that name must mean loopback."""
    if socket.gethostbyname(socket.gethostname()).startswith("127."):
        return []
    return ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]


@pytest.fixture(scope="session")
def slurm_service():
    with one_node_slurm() as service:
        yield service


@pytest.fixture
def slurm(slurm_service, monkeypatch, tmp_path):
    """Slurm with an empty queue, named in the environment. Job logs go to `tmp_path`."""
    monkeypatch.setenv("SLURM_CONF", slurm_service.env["SLURM_CONF"])
    monkeypatch.chdir(tmp_path)
    yield slurm_service
    slurm_service.clear()
