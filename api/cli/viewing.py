"""The commands that only read."""

from pathlib import Path
from typing import Annotated

import typer

from ..examples import example_files
from ..pipeline.errors import InputError, suggest
from . import options
from .reporting import reporting


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
) -> None:
    """List the bundled examples, or print one to edit."""
    texts = {key: file.read_text("utf-8") for key, file in example_files().items()}
    if name is None:
        for key, text in texts.items():
            print(f"{key:<{2 + max(map(len, texts))}}{text.splitlines()[0].lstrip('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"there is no example {name!r}; {suggest(name, texts)}")


def status(store: options.Store) -> None:
    """Show each stage's progress, during a run or after it."""
    from ..pipeline.results.status import status as read

    print(read(store))


def explore(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Stores to compare.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 0,
    address: Annotated[
        str, typer.Option(help="Where to listen. There is no password.")
    ] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Browse stores in an interactive page."""
    from ..dashboards.explore.server import serve

    serve(stores, address, port, browser)


def report(
    store: options.Store,
    out: Annotated[Path | None, typer.Option(help="By default the store's name + .html.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a store's plots as one HTML file that works offline."""
    from ..dashboards import report as write

    print(f"Report: {write(store, out, overwrite=overwrite)}")


def export(
    store: options.Store,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .nc or .csv.")],
    variables: Annotated[
        list[str] | None, typer.Option("--variable", metavar="NAME", help="Only this; repeatable.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a result as netCDF or CSV."""
    from ..pipeline.results.export import export as write

    with reporting():
        write(store, path, variables, overwrite=overwrite)
        print(f"Wrote {path}")
