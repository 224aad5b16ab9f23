"""TOML configurations, read into the same objects that Python users build."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from .methods import as_method
from .output import Output
from .problem import Problem
from .request import Request, flatten, sweep_path
from .spec import FieldError, listed, suggest, within

_TABLES = ("problem", "bath", "method", "output", "sweep", "cluster")
_STRINGS_AND_COMMENTS = r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#.*'
# Numbers as Fortran, word processors and people write them, where TOML would refuse them.
_LOOSE_NUMBER = r"(?<=[=\[,\s])[-+−]?(?:\d+\.?\d*|\.\d+)(?:[dDeE][-+−]?\d+)?(?=\s*(?:[,\]}#\n]|$))"
_DECIMAL_COMMA = r"(?<==)[ \t]*[-+−]?\d+,\d+(?:[dDeE][-+−]?\d+)?(?=[ \t]*(?:#|\n|$))"
_TAKES_A_LIST = (
    r"\b(times|mass|spacing|width|centre|momentum|weights|frequencies|couplings|amplitudes)\W*=$"
)


def _is_ambiguous(match: re.Match[str]) -> bool:
    """Whether the comma in a lone value could as well part a list, or mark thousands."""
    before = match.string[: match.start()]
    line, tables = before.rpartition("\n")[2], re.findall(r"(?m)^\s*\[+\s*(\w+)", before)
    is_swept = tables[-1:] == ["sweep"] or line.lstrip().startswith("sweep.")
    is_thousands = re.fullmatch(r"\s*\W?[1-9]\d{0,2},\d{3}", match.group())
    return bool(is_swept or is_thousands or re.search(_TAKES_A_LIST, line))


def _tidy(match: re.Match[str]) -> str:
    text = match.group()
    if text[0] in "\"'#":
        return text
    if text[0] in "“”„\u00a0":
        return " " if text == "\u00a0" else f'"{text[1:-1]}"'
    if "," in text and _is_ambiguous(match):
        return text
    number = text.strip().lower().translate(str.maketrans("−d,", "-e."))
    return number if number.lstrip("+-").isdecimal() else repr(float(number))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of a configuration, or an error that quotes the line at fault."""
    forms = (_STRINGS_AND_COMMENTS, '[“„][^“”"\\n]*[”“]', "\u00a0", _DECIMAL_COMMA, _LOOSE_NUMBER)
    try:
        return tomllib.loads(re.sub("|".join(forms), _tidy, text))
    except RecursionError:
        raise InputError(f"{name}: tables or lists are nested too deeply") from None
    except ValueError as error:
        if not isinstance(error, tomllib.TOMLDecodeError):
            raise InputError(f"{name}: a number has too many digits") from None
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found.group(1)) - 1] if found else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{name} is not valid TOML: {error}\n    {line.strip():.200}\nPut expressions and text "
            'in quotes ("1/64"), decimals with a point, lists as [0, 1], and # before comments.'
        ) from None


def parse_configuration(text: str, name: str) -> dict[str, Any]:
    """The tables of a configuration in TOML, or in the JSON that stores keep."""
    if not text.lstrip().startswith("{"):
        return parse_toml(text, name)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None


def _lines_by_key(text: str) -> dict[str, int]:
    lines, table, repeats = {}, "", Counter[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[+)\s*([A-Za-z][\w.]*)\s*\]", line):
            table = f"{header[2]}." + f"{repeats[header[2]]}." * (header[1] == "[[")
            repeats[header[2]] += 1
        elif key := re.match(r"\s*([\w.\"'-]+)\s*=", line):
            lines[table + re.sub("[\"']", "", key[1])] = number
    return lines


@contextmanager
def citing_lines(text: str, changed: Iterable[str]) -> Iterator[None]:
    """Add to input errors the line of ``text`` at fault, unless its key was ``changed`` since."""
    try:
        yield
    except FieldError as error:
        field = re.sub(r"^times\b", "output.times", error.field) + "."
        if not any(field.startswith(f"{key}.") or key.startswith(field) for key in changed):
            for key, number in _lines_by_key(text).items():
                if field.startswith(f"{key}."):
                    raise FieldError(error.field, f"{error.reason} (line {number})") from None
        raise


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
        if re.fullmatch(r"[-+\d\s.eE]+(,[-+\d\s.eE]+)+", text):
            raise InputError(
                f"cannot set {setting!r}; write lists as [0, 1], decimals with a point"
            )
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
        key: folder / os.path.expanduser(item)  # noqa: PTH111 (Path's raises on "~name")
        if key == "file" and isinstance(item, str)
        else _beside(item, folder)
        for key, item in value.items()
    }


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
            table.setdefault(key, value)
        elif key in table or not rest[0].isdecimal():
            _supply(table.setdefault(key, {}), rest, value)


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
    for key, values in sweep.items():
        path = sweep_path(key)
        for first in listed(values)[:1]:
            _supply(read, path[1:] if path[1:2] == ["bath"] else path, first)

    output = read.get("output", {})
    if "times" not in output:
        misspelt = [key for key in output if key not in Output.model_fields]
        hint = f" (is '{misspelt[0]}' meant to be 'times'?)" if misspelt else ""
        raise FieldError("output.times", f"is required; add times = [0, 1] under [output]{hint}")
    arguments: dict[str, Any] = {"times": output.pop("times")}
    try:
        if "bath" in read and "bath" in read.get("problem", {}):
            raise FieldError("bath", "is given under [problem] as well; keep one of them")
        baths = {"bath": read["bath"]} if "bath" in read else {}
        arguments["problem"] = Problem(**(read.get("problem", {}) | baths))
    except FieldError as error:
        raise (error if error.field.startswith("bath") else error.within("problem")) from None
    with within("method"):
        arguments["method"] = as_method(read.get("method"))
    with within("output"):
        arguments["output"] = Output(**output)
    Request.of(**arguments, sweep=sweep)  # so that its errors, too, can cite a line
    optional = {"sweep": sweep, "cluster": read.get("cluster")}
    return arguments | {name: table for name, table in optional.items() if table}
