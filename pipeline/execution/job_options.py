"""A cluster's description, merged with the user's configuration into dask-jobqueue's keywords."""

import re
import shlex
import sys
from typing import Any

import dask
from distributed import Security

from ..errors import InputError
from .addresses import ANY_LOOPBACK_PORT, LOOPBACK, is_loopback
from .batch_systems import SYSTEMS
from .cluster import Cluster
from .scheduler import scheduler_options
from .ssl_errors import preloads
from .walltime import lifetime_and_stagger, walltime_seconds

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
_NOT_FOR_JOBS = ("scheduler_options", "shared_temp_directory", "silence_logs")


def batch_scheduler_options(cluster: Cluster) -> dict[str, Any]:
    """The scheduler's keywords, which always name either a host or an interface."""
    given = cluster.job_setting("scheduler_options") or {}
    theirs = {key.replace("-", "_"): value for key, value in given.items()}
    host, interface = theirs.pop("host", None), theirs.pop("interface", None)
    # The login node's interface may differ from the jobs', so the options may name its own.
    stated_here = (host or interface) and "scheduler_options" in (cluster.options or {})
    if cluster.host or (cluster.interface and not stated_here):
        host, interface = cluster.host, cluster.interface
    interface = interface or cluster.job_setting("interface")
    place = {"interface": interface} if interface and not host else {"host": host or LOOPBACK}
    dashboard = theirs.pop("dashboard_address", None)
    if cluster.dashboard is not None:
        dashboard = cluster.dashboard
    return scheduler_options(dashboard) | theirs | place | {"dashboard": False}


def on_loopback(cluster: Cluster) -> bool:
    options = batch_scheduler_options(cluster)
    return options.get("interface") in ("lo", "lo0") or is_loopback(options.get("host", ""))


def job_options(cluster: Cluster, security: Security | None) -> dict[str, Any]:
    """The keywords of each job."""
    for name, example in (("cores", "8"), ("memory", '"16 GB"')):
        if not cluster.job_setting(name):
            raise InputError(f"cluster.{name}: say what each job needs, such as {name} = {example}")
    options = {k: v for k, v in (cluster.options or {}).items() if k not in _NOT_FOR_JOBS}
    for name in ("python", "local_directory"):
        if name in options:
            options[name] = _shell_word(str(options[name]))
    if not cluster.job_setting("python"):
        options["python"] = shlex.quote(sys.executable)
    if interface := cluster.job_setting("interface"):
        options["interface"] = shlex.quote(interface)
    limits = " ".join(f"{library}_NUM_THREADS=1" for library in _THREAD_LIMITS)
    prologue = cluster.prologue
    if prologue is None:
        prologue = cluster.job_setting("job_script_prologue") or cluster.job_setting("env_extra")
    return (
        options
        | _requests(cluster)
        | {
            # The kernels release the GIL, so a job's cores share one process and its caches.
            "processes": cluster.job_setting("processes") or 1,
            "job_script_prologue": [*filter(None, prologue or ()), f"export {limits}"],
            "worker_extra_args": _worker_arguments(cluster, security),
        }
    )


def _requests(cluster: Cluster) -> dict[str, Any]:
    """What a job asks of the batch system, in that system's terms."""
    requests: dict[str, Any]
    requests = {"cores": cluster.cores, "memory": cluster.memory, "queue": cluster.queue}
    if keyword := SYSTEMS[cluster.kind].account_keyword:
        requests |= {keyword: cluster.account, "walltime": cluster.walltime}
        if cluster.kind == "sge":
            requests["job_extra_directives"] = _with_slots(cluster)
    else:
        directives = dict(cluster.job_setting("job_extra_directives") or {})
        if cluster.account:
            directives["accounting_group"] = cluster.account
        if seconds := _walltime(cluster):
            overdue = f"JobStatus == 2 && time() - EnteredCurrentStatus > {seconds}"
            directives.setdefault("periodic_remove", overdue)
        disk = cluster.job_setting("disk") or "1 GB"
        requests |= {"job_extra_directives": directives, "disk": disk}
    return {name: value for name, value in requests.items() if value is not None}


def _with_slots(cluster: Cluster) -> list[str]:
    """SGE's directives. It gives a job one core, unless a parallel environment is asked for."""
    theirs = cluster.job_setting("job_extra_directives") or cluster.job_setting("job_extra") or []
    theirs = [theirs] if isinstance(theirs, str) else list(theirs)
    stated = [*theirs, *(cluster.job_setting("job_directives_skip") or ())]
    words = " ".join([*stated, cluster.job_setting("resource_spec") or ""]).split()
    cores = cluster.job_setting("cores")
    return theirs if cores == 1 or "-pe" in words else [*theirs, f"-pe smp {cores}"]


def _walltime(cluster: Cluster) -> int | None:
    walltime = cluster.job_setting("walltime")
    return None if walltime is None else walltime_seconds(cluster.kind, str(walltime))


def _worker_arguments(cluster: Cluster, security: Security | None) -> list[str]:
    theirs = cluster.job_setting("worker_extra_args") or cluster.job_setting("extra") or []
    theirs = [theirs] if isinstance(theirs, str) else [str(argument) for argument in theirs]
    if "worker_extra_args" in (cluster.options or {}):
        theirs = [_shell_word(word) for argument in theirs for word in shlex.split(argument)]
    flags = set(re.findall(r"--[\w-]+", " ".join(theirs)))

    ours = ["--no-dashboard", "--dashboard-address", ANY_LOOPBACK_PORT]
    placed = cluster.job_setting("interface") or flags & {"--interface", "--listen-address"}
    if on_loopback(cluster) and not placed:
        ours += ["--host", LOOPBACK]
    has_lifetime = "--lifetime" in flags or dask.config.get("distributed.worker.lifetime.duration")
    if not has_lifetime and (walltime := _walltime(cluster)):
        lifetime, stagger = lifetime_and_stagger(walltime)
        ours += ["--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"]
    if security:
        files = security.get_tls_config_for_role("worker")
        for name in ("ca_file", "cert", "key"):
            if files[name]:
                ours += [f"--tls-{name.replace('_', '-')}", shlex.quote(files[name])]
        for flag, role in (("--preload", "worker"), ("--preload-nanny", "nanny")):
            ours += [word for each in preloads(role) for word in (flag, shlex.quote(each))]
    return ours + theirs  # of a repeated flag, the last counts


def _shell_word(text: str) -> str:
    """Quote all but plain variables such as $TMPDIR, whose values only the job knows."""
    parts = re.split(r"(\$\w+|\$\{\w+\})", re.sub(r"^~(?=/|$)", "$HOME", text))
    return "".join(
        f'"{part}"' if i % 2 else shlex.quote(part) for i, part in enumerate(parts) if part
    )
