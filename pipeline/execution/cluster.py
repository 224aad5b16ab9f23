"""Where a run happens: the ``[cluster]`` table. Describing a cluster starts nothing."""

import datetime
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StrictBool, field_validator, model_validator

from ..errors import FieldError, suggest, within
from ..quantities.conversion import System
from ..quantities.dimensions import TIME
from ..quantities.measures import Measure
from ..spec.arguments import Fields, Takes, default
from ..spec.base import Spec
from ..spec.fields import Count, Positive
from .addresses import dashboard_address, is_wildcard
from .walltime import walltime_seconds

MAIN_GUARD = 'put the script\'s work under `if __name__ == "__main__":`'
BATCH_KINDS = ("slurm", "pbs", "sge", "lsf", "htcondor")
DEFAULT_JOBS = 4  # few, since a user who names no number may share the queue

_TLS_FILES = ("tls_ca", "tls_cert", "tls_key")
_STARTED = {"workers", "memory", "dashboard", "tls"}
_BATCH = _STARTED | {*_TLS_FILES, "cores", "walltime", "queue", "account", "interface", "host"}
_BATCH |= {"prologue", "options", "timeout"}
_FIELDS = {
    "threads": {"workers"},
    "local": _STARTED | {"processes"},
    "scheduler": {*_TLS_FILES, "address", "scheduler_file", "timeout"},
    **dict.fromkeys(BATCH_KINDS, _BATCH),
    "htcondor": _BATCH - {"queue"},
}
_OPTIONS_WITH_A_FIELD = {
    **{name: name for name in _BATCH},
    "job_script_prologue": "prologue",
    "n_workers": "workers",
    "dashboard_address": "dashboard",
    "protocol": "tls",
    "security": "tls",
}


def _line(value: Any) -> Any:
    # TOML reads an unquoted 01:30:00 as a time of day, and an account may be all digits.
    if isinstance(value, PurePath | datetime.time) or type(value) is int:
        value = str(value)
    if isinstance(value, str) and not value.isprintable():
        raise ValueError(f"must be one line without control characters, but is {value!r:.60}")
    return value


def _word(value: Any) -> Any:
    value = _line(value)
    if isinstance(value, str) and not re.fullmatch(r"[\w\[][\w.,:@/+=*\[\]-]*|::1?", value):
        raise ValueError(f"must be one word without spaces or quotes, but is {value!r:.60}")
    return value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, str | PurePath):
        yield str(value)


Line = Annotated[str, BeforeValidator(_line)]
Word = Annotated[str, BeforeValidator(_word)]
_File = Takes[str | PurePath | None, Line | None]


class Cluster(Spec):
    """Where to compute. What is left out comes from your Dask and dask-jobqueue configuration.

    Parameters
    ----------
    kind
        ``"local"``: a Dask cluster on this machine. ``"threads"``: Dask's threads, with no
        dashboard. ``"scheduler"``: a running one, implied by ``address`` or ``scheduler_file``.
        ``"slurm"``, ``"pbs"``, ``"sge"``, ``"lsf"``, ``"htcondor"``: batch jobs, on demand.
    workers
        On this machine, how many cores to use (all). In a batch system, the most jobs at once (4).
    processes
        Whether each local core gets a process rather than a thread. True if ``workers`` is given.
    address, scheduler_file
        Where the running scheduler is.
    tls
        Whether to encrypt. By default, whenever the scheduler listens beyond loopback.
    tls_ca, tls_cert, tls_key
        PEM files. A cluster that we start makes temporary ones without them.
    cores, memory, walltime, queue, account
        What each job asks for. On this machine, ``memory`` limits each worker process.
    interface, host
        Where the scheduler listens for jobs. Without either it listens on loopback only.
    prologue
        Shell lines that each job runs before its worker.
    options
        Further keywords of dask-jobqueue's cluster classes.
    dashboard
        A port on loopback, ``"host:port"``, or false.
    timeout
        Seconds to wait for a running scheduler (5), for the first job (no limit), or for a worker
        once all are lost (60, or as long as a job is queued).

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> ifga.Cluster(kind="slurm", workers=10, cores=8, memory="16 GB").workers  # starts nothing
    10
    """

    kind: Literal["threads", "local", "scheduler", "slurm", "pbs", "sge", "lsf", "htcondor"] = (
        "local"
    )
    workers: Count | None = None
    processes: StrictBool | None = None
    address: Word | None = None
    scheduler_file: _File = default(None)
    tls: StrictBool | None = None
    tls_ca: _File = default(None)
    tls_cert: _File = default(None)
    tls_key: _File = default(None)
    cores: Count | None = None
    memory: Line | None = None
    walltime: Takes[str | int | datetime.time | None, Word | None] = default(None)
    queue: Word | None = None
    account: Takes[str | int | None, Word | None] = default(None)
    interface: Word | None = None
    host: Word | None = None
    prologue: Takes[Sequence[str] | None, tuple[str, ...] | None] = default(None)
    options: Takes[Fields | None, dict[str, Any] | None] = default(None)
    dashboard: StrictBool | int | str | None = None
    timeout: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _infer_kind(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        remote = fields.get("address") or fields.get("scheduler_file")
        kind = fields.get("kind", "scheduler" if remote else "local")
        if not isinstance(kind, str) or kind not in _FIELDS:
            raise FieldError("kind", f"unknown kind {kind!r}; {suggest(kind, _FIELDS)}")
        return fields | {"kind": kind} if remote else fields

    @field_validator("prologue", mode="before")
    @classmethod
    def _split_lines(cls, value: Any) -> Any:
        return value.splitlines() if isinstance(value, str) else value

    @field_validator("memory")
    @classmethod
    def _check_memory(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"(?i)(?=.*[1-9])\d*\.?\d+ ?[kmgt]i?b?", value):
            raise ValueError(f"expected a size with its unit, such as '16 GB', not {value!r}")
        return value

    @field_validator("timeout")
    @classmethod
    def _in_seconds(cls, value: float | None) -> float | None:
        return System.of("m", "s", "J").number(value, TIME) if isinstance(value, Measure) else value

    @field_validator("dashboard")
    @classmethod
    def _check_dashboard(cls, value: bool | int | str | None) -> bool | int | str | None:
        dashboard_address(value)
        return value

    @field_validator("host")
    @classmethod
    def _check_host(cls, value: str | None) -> str | None:
        if value is not None and is_wildcard(value):
            raise ValueError(f"jobs cannot connect to {value}; give this machine's name or address")
        return value

    @field_validator("options")
    @classmethod
    def _check_options(cls, value: dict[str, Any] | None) -> dict[str, Any] | None:
        if value is None:
            return None
        options = {key.replace("-", "_"): option for key, option in value.items()}
        for key, option in options.items():
            if key in _OPTIONS_WITH_A_FIELD:
                raise FieldError(key, f"set the cluster's '{_OPTIONS_WITH_A_FIELD[key]}' instead")
            if not all(text.isprintable() for text in _texts(option)):
                raise FieldError(key, "must not hold line breaks or control characters")
        return options

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        given = [name for name, value in self if name != "kind" and value is not None]
        for name in given:
            if name not in _FIELDS[self.kind]:
                kinds = ", ".join(kind for kind, fields in _FIELDS.items() if name in fields)
                raise FieldError(name, f"does not apply to kind '{self.kind}', only to {kinds}")
        for first, second in (("address", "scheduler_file"), ("interface", "host")):
            if first in given and second in given:
                raise FieldError(second, f"give either {first} or {second}, not both")
        missing = [name for name in _TLS_FILES if name not in given]
        # The certificate's file may hold its key as well.
        if missing not in ([], ["tls_key"], list(_TLS_FILES)):
            raise FieldError(missing[0], "is required with the other TLS files")
        if self.tls is False and self.tls_ca:
            raise FieldError("tls", "is false, but TLS files are given; leave out one or the other")
        if self.walltime is not None:
            walltime_seconds(self.kind, self.walltime)
        return self

    @classmethod
    def of(cls, value: Any) -> "Cluster | None":
        """From itself, from its kind or from a mapping."""
        if value is None or isinstance(value, cls):
            return value
        with within("cluster"):
            if not isinstance(value, str | dict):
                raise FieldError(
                    "", "expected a Cluster or a dict; an active Client is used as it is"
                )
            return cls(**({"kind": value} if isinstance(value, str) else value))

    def worker_memory(self) -> int | None:
        """Bytes available to each worker thread, if that is known before starting."""
        from dask.utils import parse_bytes

        if self.kind == "scheduler":
            return None
        if self.kind in BATCH_KINDS:
            memory, cores = self.job_setting("memory"), self.job_setting("cores")
            return parse_bytes(memory) // cores if memory and cores else None
        processes, threads = self.local_layout()
        if self.memory:
            return parse_bytes(self.memory) // threads
        from distributed.system import MEMORY_LIMIT

        return MEMORY_LIMIT // (processes * threads)

    def total_cores(self) -> int | None:
        """The most cores at work at once, if that is known before starting."""
        if self.kind == "scheduler":
            return None
        if self.kind in BATCH_KINDS:
            cores = self.job_setting("cores")
            return cores * (self.workers or DEFAULT_JOBS) if cores else None
        processes, threads = self.local_layout()
        return processes * threads

    @property
    def uses_processes(self) -> bool:
        """Whether the workers on this machine are processes of their own."""
        chosen = self.workers is not None if self.processes is None else self.processes
        return self.kind == "local" and chosen

    def local_layout(self) -> tuple[int, int]:
        """The number of workers on this machine, and of threads in each."""
        from dask.system import CPU_COUNT

        cores = self.workers or CPU_COUNT
        return (cores, 1) if self.uses_processes else (1, cores)

    def job_setting(self, name: str) -> Any:
        """A dask-jobqueue setting: from a field, the options, or the user's configuration."""
        import dask

        options = self.options or {}
        for value in (getattr(self, name, None), options.get(name)):
            if value is not None:
                return value
        return dask.config.get(f"jobqueue.{options.get('config_name', self.kind)}.{name}", None)


ClusterLike = Cluster | str | Fields
"""A cluster, its kind, or its fields."""
