"""TOML configurations, read into the same objects that Python users build."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from .methods import as_method
from .output import Output
from .problem import Problem
from .request import flatten
from .spec import FieldError, listed, suggest, within

_TABLES = ("problem", "bath", "method", "output", "sweep", "cluster")
_STRINGS_AND_COMMENTS = r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#.*'
# Numbers as Fortran, word processors and people write them, where TOML would refuse them.
_LOOSE_NUMBER = r"(?<=[=\[,\s])[-+−]?(?:\d+\.?\d*|\.\d+)(?:[dDeE][-+−]?\d+)?(?=\s*(?:[,\]}#\n]|$))"
_DECIMAL_COMMA = r"(?<==)[ \t]*[-+−]?\d+,\d+(?:[dDeE][-+−]?\d+)?(?=[ \t]*(?:#|\n|$))"


def _tidy(match: re.Match[str]) -> str:
    text = match.group()
    if text[0] in "\"'#":
        return text
    if text[0] in "“”„\u00a0":
        return " " if text == "\u00a0" else f'"{text[1:-1]}"'
    number = text.strip().lower().translate(str.maketrans("−d,", "-e."))
    return number if number.lstrip("+-").isdecimal() else repr(float(number))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of a configuration, or an error that quotes the line at fault."""
    forms = (_STRINGS_AND_COMMENTS, '[“„][^“”"\\n]*[”“]', "\u00a0", _DECIMAL_COMMA, _LOOSE_NUMBER)
    try:
        return tomllib.loads(re.sub("|".join(forms), _tidy, text))
    except RecursionError:
        raise InputError(f"{name}: tables or lists are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found.group(1)) - 1] if found else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{name} is not valid TOML: {error}\n    {line.strip():.200}\nPut expressions and text "
            'in quotes ("1/64"), decimals with a point, commas in lists, and # before comments.'
        ) from None


def _table_at(tables: Any, path: list[str]) -> Any:
    for key in path:
        if isinstance(tables, list) and key.isdecimal() and int(key) < len(tables):
            tables = tables[int(key)]
        elif isinstance(tables, dict):
            tables = tables.setdefault(key, {})
    return tables if isinstance(tables, dict) else None


def override(tables: dict[str, Any], settings: Iterable[str]) -> None:
    """Apply settings of the form ``table.key=value``. A value that is not TOML is text."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        *path, last = key.strip().split(".", 1 if key.startswith("sweep.") else -1)
        table = _table_at(tables, path)
        if not equals or not path or table is None:
            raise InputError(f"cannot set {setting!r}; write table.key=value, such as bath.xi=1.6")
        try:
            table[last] = parse_toml(f"value = {text}", key)["value"]
        except InputError:
            table[last] = text


def _beside(value: Any, folder: Path) -> Any:
    """``value``, with the files of its tables looked for in ``folder``."""
    if isinstance(value, list):
        return [_beside(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: folder / Path(item).expanduser()
        if key == "file" and isinstance(item, str)
        else _beside(item, folder)
        for key, item in value.items()
    }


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
    sweep = flatten(read.get("sweep", {}))
    for key, values in sweep.items():  # what is swept need not be given twice
        *path, last = key.split(".")
        table = _table_at(read, path) if path and path[0] in _TABLES else None
        if table is not None and listed(values):
            table.setdefault(last, listed(values)[0])

    output = read.get("output", {})
    if "times" not in output:
        misspelt = [key for key in output if key not in Output.model_fields]
        hint = f" (is '{misspelt[0]}' meant to be 'times'?)" if misspelt else ""
        raise FieldError("output.times", f"is required; add times = [0, 1] under [output]{hint}")
    arguments: dict[str, Any] = {"times": output.pop("times")}
    try:
        baths = {"bath": read["bath"]} if "bath" in read else {}
        arguments["problem"] = Problem(**(read.get("problem", {}) | baths))
    except FieldError as error:
        raise (error if error.field.startswith("bath") else error.within("problem")) from None
    with within("method"):
        arguments["method"] = as_method(read.get("method"))
    with within("output"):
        arguments["output"] = Output(**output)
    optional = {"sweep": sweep, "cluster": read.get("cluster")}
    return arguments | {name: table for name, table in optional.items() if table}
