"""The bundled configurations, and reading a configuration by name or path."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..pipeline.errors import InputError


def example_files() -> dict[str, Path]:
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}


def find_configuration(source: str | os.PathLike[str]) -> Path:
    """A file of that name, or else the example."""
    path, examples = Path(source).expanduser(), example_files()
    if os.path.exists(path) and not (path.is_dir() and str(source) in examples):  # noqa: PTH110
        return path
    if str(source) in examples:
        return examples[str(source)]
    from ..pipeline.problem.spec import suggest

    raise InputError(f"{source} is neither a file nor an example; {suggest(source, examples)}")


def read_tables(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Path]:
    """A configuration's tables, and the folder that its file names are relative to."""
    from ..pipeline.problem.configuration import parse_toml
    from ..pipeline.problem.text import read_text

    path = find_configuration(source)
    return parse_toml(read_text(path), path.name), path.parent


def load(source: str | os.PathLike[str], settings: Iterable[str] = ()) -> dict[str, Any]:
    """The arguments of `solve` in a TOML file or a bundled example: ``solve(**load("harmonic"))``.

    ``settings`` change it as the command line's ``--set`` does, as in ``["bath.xi=3.2"]``.
    """
    from ..pipeline.problem.configuration import as_arguments, override

    tables, folder = read_tables(source)
    override(tables, [settings] if isinstance(settings, str) else settings)
    return as_arguments(tables, folder)
