"""The commands that compute."""

import time
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options
from .reporting import announcing_a_slow_start, reporting


def run(
    source: options.Source,
    out: Annotated[
        str | None,
        typer.Option(metavar="STORE", help="The store; by default CONFIG's name + .zarr."),
    ] = None,
    settings: options.Settings = None,
    method: options.MethodKind = None,
    overwrite: options.Overwrite = False,
    plot: Annotated[bool, typer.Option(help="Draw the result in a PNG beside the store.")] = True,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log each round's choices.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the job script, or the plan, and stop.")
    ] = False,
    cluster: options.ClusterKind = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    cores: options.Cores = None,
    memory: options.Memory = None,
    walltime: options.Walltime = None,
    queue: options.Queue = None,
    account: options.Account = None,
    interface: options.Interface = None,
    dashboard: options.Dashboard = None,
) -> None:
    """Solve a configuration, continue its unfinished store, or extend that to later times."""
    started = time.perf_counter()
    where = {"kind": cluster, "address": scheduler, "workers": workers, "dashboard": dashboard}
    job = {"cores": cores, "memory": memory, "walltime": walltime, "queue": queue}
    job |= {"account": account, "interface": interface}
    with nullcontext() if dry_run else announcing_a_slow_start():
        arguments, reference = options.configured(source, settings, method, **where, **job)
    store = f"{Path(source).stem}.zarr" if out is None else out
    if dry_run:
        _dry_run(arguments, store)
        return
    from ..pipeline.solve import solve
    from .summary import summary

    with reporting(verbose):
        result = solve(**arguments, store=store, overwrite=overwrite, progress=True)
        print(f"\n{summary(result)}\n")
        print(f"Store: {result.encoding['source']} ({time.perf_counter() - started:.1f} s)")
        if plot:
            from ..dashboards.files import beside
            from ..dashboards.snapshot import save_snapshot

            print(save_snapshot(result, beside(result.encoding["source"], ".png"), reference))


def _dry_run(arguments: dict[str, Any], store: str) -> None:
    from ..pipeline.execution.cluster import BATCH_KINDS
    from ..pipeline.execution.connect import job_script
    from ..pipeline.plan import plan as estimate

    is_batch = arguments["cluster"].kind in BATCH_KINDS
    print(job_script(arguments["cluster"]) if is_batch else estimate(**arguments, store=store))


def plan(
    source: options.Source,
    out: Annotated[str, typer.Option(metavar="STORE", help="Where the store would be.")] = ".",
    settings: options.Settings = None,
    method: options.MethodKind = None,
) -> None:
    """Estimate a run's beams, tasks, memory, disk and core-time."""
    arguments, _ = options.configured(source, settings, method)
    from ..pipeline.plan import plan as estimate

    print(estimate(**arguments, store=out))


def verify(
    store: options.Store,
    method: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="An exact method; chosen if left out."),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="STORE", help="Keep the exact run, and make it resumable.")
    ] = None,
    cluster: options.ClusterKind = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Measure a run's true error, by solving its problem again exactly."""
    from ..pipeline.verify import verify as compare
    from .summary import verification_summary

    where = options.cluster_table(kind=cluster, address=scheduler, workers=workers) or None
    with reporting():
        checked = compare(store, method, store=out, cluster=where, progress=True)
        print(f"\n{verification_summary(checked)}")


def reproduce(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="For stores, images and the page.")],
    cluster: options.ClusterKind = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Recompute every numerical figure of the paper, beside the exact answers."""
    from ..paper import reproduce as recompute

    where = options.cluster_table(kind=cluster, address=scheduler, workers=workers) or None
    with reporting():
        print(f"Page: {recompute(folder, where)}")
