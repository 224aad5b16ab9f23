"""The bundled configurations, and reading a configuration by name or path."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..pipeline.errors import InputError

Source = str | os.PathLike[str] | Mapping[str, Any]


def example_files() -> dict[str, Path]:
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}


def find_configuration(source: str | os.PathLike[str]) -> Path:
    """A file of that name, or else the example."""
    path, examples = Path(os.path.expanduser(source)), example_files()  # noqa: PTH111
    if os.path.exists(path) and not (path.is_dir() and str(source) in examples):  # noqa: PTH110
        return path
    if str(source) in examples:
        return examples[str(source)]
    from ..pipeline.problem.spec import suggest

    raise InputError(f"{source} is neither a file nor an example; {suggest(source, examples)}")


def read_tables(source: Source) -> tuple[dict[str, Any], Path]:
    """A configuration's tables, and the folder that its file names are relative to."""
    from ..pipeline.problem.configuration import parse_configuration
    from ..pipeline.problem.text import read_text
    from ..pipeline.storage.location import Location, is_url
    from ..pipeline.storage.run_store import RunStore

    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source)), Path()
    if str(source).startswith("{") and not os.path.exists(source):  # noqa: PTH110
        return parse_configuration(str(source), "the configuration"), Path()
    if not is_url(str(source)):
        path = find_configuration(source)
        if not (path / "zarr.json").exists():
            return parse_configuration(read_text(path), path.name), path.parent
    root = RunStore(Location.of(source)).existing()
    return parse_configuration(root.get("configuration", root["request"]), "the store"), Path()


def load(source: Source, settings: Iterable[str] = ()) -> dict[str, Any]:
    """The arguments of `solve` in a configuration, as in ``solve(**load("harmonic"))``.

    ``source`` is a TOML file, a bundled example, a store, or a result's ``configuration``
    attribute. ``settings`` change it as the command line's ``--set`` does: ``["bath.xi=3.2"]``.
    """
    from ..pipeline.problem.configuration import as_arguments, override

    tables, folder = read_tables(source)
    override(tables, [settings] if isinstance(settings, str) else settings)
    return as_arguments(tables, folder)
