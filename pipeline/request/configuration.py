"""TOML configurations, read into the same objects that Python users build."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import FieldError, suggest, within
from ..methods import METHODS, method_class
from ..methods.method import as_method
from ..physics.baths.bath import rivals_of
from ..physics.problem import Problem
from ..spec.fields import listed
from ..spec.keys import sweep_path
from ..tasks import DEFAULT_TASK, TASKS
from .output import Output
from .request import KIND, Request
from .sweeps import swept_values

_PLANCK = ("epsilon", "hbar")
_OF_THE_PROBLEM = ("bath", "units")
_TABLES = ("units", "problem", "bath", "task", "method", "output", "sweep", "cluster")


def _beside(value: Any, folder: Path, name: str = "") -> Any:
    """``value``, with the files of its tables looked for in ``folder``."""
    if isinstance(value, list):
        return [_beside(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: folder / os.path.expanduser(item)  # noqa: PTH111 (Path's raises on "~name")
        if key == "file" and isinstance(item, str) and name != "expectations"
        else _beside(item, folder, key)
        for key, item in value.items()
    }


def other_names(key: str) -> tuple[str, ...]:
    """The keys that say what ``key`` says."""
    return _PLANCK if key in _PLANCK else rivals_of(key)


def _supply(table: Any, path: list[str], value: Any) -> None:
    """Give a swept key a value where it has none, so that it need not be written twice."""
    key, *rest = path
    if isinstance(table, list):
        for position, item in enumerate(table):
            if not key.isdecimal():
                _supply(item, path, value)
            elif key == str(position) and rest:
                _supply(item, rest, value)
    elif isinstance(table, dict) and not key.isdecimal():
        if not rest:
            if not table.keys() & {key, *other_names(key)}:
                table[key] = value
        elif key in table or not rest[0].isdecimal():
            _supply(table.setdefault(key, {}), rest, value)


def _supply_kind(method: dict[str, Any], swept: Sequence[Any]) -> None:
    """The first of the swept kinds that has all the options given."""
    for kind in (each for each in swept if isinstance(each, str) and each in METHODS):
        if method.keys() <= method_class(kind).model_fields.keys():
            method.setdefault("kind", kind)


def _task_arguments(task: dict[str, Any], output: dict[str, Any]) -> dict[str, Any]:
    """``times`` for dynamics, which takes them out of ``output``, and else ``task``."""
    if task and "kind" not in task:
        raise FieldError("task.kind", f"is required; use one of {', '.join(TASKS)}")
    if task.keys() - {"kind"} or task.get("kind", DEFAULT_TASK) != DEFAULT_TASK:
        if "times" in output:
            raise FieldError("output.times", "put it under [task], if that has times at all")
        return {"task": task}
    if "times" not in output:
        misspelt = [key for key in output if key not in Output.model_fields]
        hint = f" (is '{misspelt[0]}' meant to be 'times'?)" if misspelt else ""
        raise FieldError("output.times", f"is required; add times = [0, 1] under [output]{hint}")
    return {"times": output.pop("times")}


def as_arguments(tables: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """The keyword arguments of ``solve`` that the tables describe. ``cluster`` stays a mapping."""
    for name, table in tables.items():
        if name not in _TABLES:
            home = [
                t
                for t, spec in (("problem", Problem), ("output", Output))
                if name in spec.model_fields
            ]
            cure = f"put it under [{home[0]}]" if home else suggest(name, _TABLES)
            raise FieldError(name, f"unknown table; {cure}")
        if not isinstance(table, dict) and not (name == "bath" and isinstance(table, list)):
            raise FieldError(name, f"must be a table: a line [{name}], with its keys below")
    read = {name: _beside(table, folder) for name, table in tables.items()}
    with within("sweep"):
        sweep = swept_values(read.get("sweep", {}))
    if KIND in sweep:
        _supply_kind(read.setdefault("method", {}), listed(sweep[KIND]))
    for key, values in sweep.items():
        path = sweep_path(key)
        for first in listed(values)[:1]:
            _supply(read, path[1:] if path[1:2] == ["bath"] else path, first)

    output = read.get("output", {})
    arguments = _task_arguments(read.get("task", {}), output)
    try:
        apart = {name: read[name] for name in _OF_THE_PROBLEM if name in read}
        for name in apart.keys() & read.get("problem", {}).keys():
            raise FieldError(name, "is given under [problem] as well; keep one of them")
        arguments["problem"] = Problem(**(read.get("problem", {}) | apart))
    except FieldError as error:
        raise (
            error if error.field.startswith(_OF_THE_PROBLEM) else error.within("problem")
        ) from None
    with within("method"):
        arguments["method"] = as_method(read.get("method"))
    with within("output"):
        arguments["output"] = Output(**output)
    # So that its errors, too, can cite a line.
    Request.of(**({"times": None} | arguments), sweep=sweep)
    optional = {"sweep": sweep, "cluster": read.get("cluster")}
    return arguments | {name: table for name, table in optional.items() if table}
