"""Digests of source code, by which caches and stores tell one build from another."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

KERNELS = Path(__file__).parent


@cache
def source_digest(*folders: Path) -> str:
    """Of the Python files below these folders, as they were when first asked."""
    return _digest(
        path
        for folder in folders
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix)
        if not any(part.startswith(".") for part in path.parts[-2:])  # editors' copies
    )


@cache
def module_digest(module: Path) -> str:
    """Of one file, and of all that it reaches by relative imports."""
    reached = [module]
    for path in reached:
        reached += [each for each in _imports(path) if each not in reached]
    return _digest(reached)


@cache
def _imports(module: Path) -> list[Path]:
    found = []
    for node in ast.walk(ast.parse(module.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = module.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            found += [source.with_suffix(".py"), source / "__init__.py"]
            found += [source / f"{each.name}.py" for each in node.names]
    return [path for path in dict.fromkeys(found) if path.is_file()]


def _digest(paths: Iterable[Path]) -> str:
    contents = (path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    return hashlib.sha256(b"".join(contents)).hexdigest()
