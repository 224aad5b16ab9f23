"""Reading a configuration by name or path."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict, cast

from .examples import example_files
from .pipeline.errors import InputError, suggest
from .pipeline.io import toml
from .pipeline.io.text import read_text
from .pipeline.storage.stored_tables import stored_tables

if TYPE_CHECKING:
    from .dashboards.reference import Reference
    from .pipeline.methods.method import Method
    from .pipeline.physics.problem import Problem
    from .pipeline.request.output import Output
    from .pipeline.spec.arguments import Fields, TimesLike

Source = str | os.PathLike[str] | Mapping[str, object]


class Arguments(TypedDict):
    """The keyword arguments of `solve` and `plan` that a configuration gives.

    It may hold ``sweep`` and ``cluster`` too. A type checker would take them for repeated
    arguments in ``solve(**load(name), cluster=…)``, so they are not declared.
    """

    problem: Problem
    method: Method
    output: Output
    times: NotRequired[TimesLike]
    task: NotRequired[Fields]


def find_configuration(source: str | os.PathLike[str]) -> Path:
    """A file of that name, or else the example."""
    path, examples = Path(os.path.expanduser(source)), example_files()  # noqa: PTH111
    if os.path.exists(path) and not (path.is_dir() and str(source) in examples):  # noqa: PTH110
        return path
    if str(source) in examples:
        return examples[str(source)]

    raise InputError(f"{source} is neither a file nor an example; {suggest(source, examples)}")


def _text(source: Source, storage_options: Mapping[str, object] | None) -> tuple[str, Path]:
    """A configuration's text, and the path that its file names are beside."""

    if isinstance(source, Mapping):
        return json.dumps(dict(source)), Path("configuration")
    if str(source).startswith("{") and not os.path.exists(source):  # noqa: PTH110
        # A result's attribute, which is trusted no more than the store that it came from.
        return json.dumps(stored_tables(str(source), "configuration")), Path("configuration")
    if (
        not re.search(r"://|^(file|local):/", str(source))
        and not ((path := find_configuration(source)) / "zarr.json").exists()
    ):
        return read_text(path), path
    from .pipeline.storage.location import Location
    from .pipeline.storage.run_store import RunStore

    root = RunStore(Location.of(source, storage_options)).existing()
    return root.get("configuration", root["request"]), Path("configuration")


def read_configuration(
    source: Source,
    settings: list[str],
    method: str | None = None,
    storage_options: Mapping[str, object] | None = None,
) -> tuple[dict[str, Any], Reference | None]:
    """What `load` returns, and the points to draw beside the result.

    Another kind of ``method`` keeps only the tolerance of the one configured.
    """
    from .changes import apply
    from .dashboards.reference import Reference
    from .pipeline.request.configuration import as_arguments

    text, path = _text(source, storage_options)
    tables = toml.parse_configuration(text, path.name)
    changed = apply(tables, settings, method)
    with toml.citing_lines(text, changed):
        reference = Reference.of(tables.pop("reference", None))
        return as_arguments(tables, path.parent), reference


def load(
    source: Source,
    settings: Iterable[str] = (),
    *,
    storage_options: Mapping[str, object] | None = None,
) -> Arguments:
    """Read a configuration, as in ``solve(**load("harmonic"))``.

    Parameters
    ----------
    source : str, path or dict
        A TOML file, a bundled example's name, a store, or a result's ``configuration`` attribute.
    settings : iterable of str
        Changes, written as for the command line's ``--set``.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Returns
    -------
    dict
        The keyword arguments of `solve` and `plan`: ``problem``, ``method``, ``output``, either
        ``times`` or ``task``, and any ``sweep`` and ``cluster``.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> ifga.load("closed", ["problem.mass=2"])["problem"].mass
    (2.0,)
    """
    changes = [settings] if isinstance(settings, str) else list(settings)
    return cast(Arguments, read_configuration(source, changes, storage_options=storage_options)[0])
