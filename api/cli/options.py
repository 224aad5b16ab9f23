"""Options that several commands share, and their effect on a configuration."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..loading import read_configuration
from ..pipeline.methods import METHODS

if TYPE_CHECKING:
    from ..dashboards.reference import Reference

Source = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, an example's name, or a store.")
]
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in bath.xi=3.2; repeatable."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run wrote.")]


def _text(flag: str, metavar: str, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=description)


MethodKind = Annotated[str | None, _text("--method", "KIND", f"One of {', '.join(METHODS)}.")]
ClusterKind = Annotated[
    str | None, _text("--cluster", "KIND", "local, threads, slurm, pbs, sge, lsf or htcondor.")
]
Scheduler = Annotated[str | None, _text("--scheduler", "ADDRESS", "Use a running scheduler.")]
Workers = Annotated[int | None, _text("--workers", "N", "Local processes, or most jobs at once.")]
Cores = Annotated[int | None, _text("--cores", "N", "Cores of each job.")]
Memory = Annotated[str | None, _text("--memory", "SIZE", "Memory of each job, such as 16GB.")]
Walltime = Annotated[str | None, _text("--walltime", "TIME", "Walltime of each job.")]
Queue = Annotated[str | None, _text("--queue", "NAME", "Queue or partition of the jobs.")]
Account = Annotated[str | None, _text("--account", "NAME", "Account that the jobs are charged to.")]
Interface = Annotated[str | None, _text("--interface", "NAME", "Network that jobs reach us on.")]
Dashboard = Annotated[str | None, _text("--dashboard", "PORT", "The dashboard's port, or 'off'.")]


def cluster_table(configured: Any = None, **flags: Any) -> dict[str, Any]:
    """The ``[cluster]`` table with flags applied. Another kind of cluster starts it afresh."""
    given = {name: value for name, value in flags.items() if value is not None}
    if "address" in given:
        given.setdefault("kind", "scheduler")
    if given.get("dashboard") == "off":
        given["dashboard"] = False
    elif str(given.get("dashboard")).isdecimal():
        given["dashboard"] = int(given["dashboard"])
    table = configured or {}
    kind = table.get(
        "kind", "scheduler" if table.keys() & {"address", "scheduler_file"} else "local"
    )
    return (table if given.get("kind", kind) == kind else {}) | given


def configured(
    source: str, settings: list[str] | None, method: str | None, **flags: Any
) -> "tuple[dict[str, Any], Reference | None]":
    """As `read_configuration`. The default cluster here is local, for its dashboard."""
    from ..pipeline.execution.cluster import Cluster

    arguments, reference = read_configuration(source, settings or [], method)
    cluster = Cluster.of(cluster_table(arguments.get("cluster"), **flags))
    return arguments | {"cluster": cluster}, reference
