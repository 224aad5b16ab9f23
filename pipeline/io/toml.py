"""TOML as people type it, with the line of each key, and settings that change it."""

import json
import re
import tomllib
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..errors import FieldError, InputError

_STRINGS_AND_COMMENTS = (
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"?|\'[^\'\n]*\'?|#.*'
)
# Numbers as Fortran, word processors and people write them, where TOML would refuse them.
_LOOSE_NUMBER = (
    r"(?<=[=\[,\s])[-+−]?(?:\d++\.?\d*+|\.\d++)(?:[dDeE][-+−]?\d+)?(?=\s*(?:[,\]}#\n]|$))"
)
_GREEK_KEY = r"(?<![\w-])(?=[a-zA-Z_]{0,64}[^\W\x00-\x7f])[a-zA-Zα-ωΑ-Ωϑϕϵħµ]\w{0,64}(?=[ \t]*=)"
_DECIMAL_COMMA = r"(?<==)[ \t]*[-+−]?\d+,\d+(?:[dDeE][-+−]?\d+)?(?=[ \t]*(?:#|\n|$))"
_TAKES_A_LIST = (
    r"\b(times|mass|spacing|width|centre|momentum|weights|frequencies|couplings|amplitudes)\W*=$"
)


def _is_ambiguous(match: re.Match[str], headers: list[re.Match[str]]) -> bool:
    """Whether the comma in a lone value could as well part a list, or mark thousands."""
    line = match.string[max(match.start() - 200, 0) : match.start()].rpartition("\n")[2]
    count = bisect(headers, match.start(), key=re.Match.start)
    is_swept = (count and headers[count - 1][1] == "sweep") or line.lstrip().startswith("sweep.")
    is_thousands = re.fullmatch(r"\s*\W?[1-9]\d{0,2},\d{3}", match.group())
    return bool(is_swept or is_thousands or re.search(_TAKES_A_LIST, line))


def _tidy(headers: list[re.Match[str]], match: re.Match[str]) -> str:
    text = match.group()
    if text[0] in "\"'#":
        return text
    if text[0] in "“”„\u00a0":
        return " " if text == "\u00a0" else f'"{text[1:-1]}"'
    if text[0].isalpha():
        return f'"{text}"'
    if "," in text and _is_ambiguous(match, headers):
        return text
    number = text.strip().lower().translate(str.maketrans("−d,", "-e."))
    return number if number.lstrip("+-").isdecimal() else repr(float(number))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of a configuration, or an error that quotes the line at fault."""
    forms = (_STRINGS_AND_COMMENTS, '[“„][^“”"\\n]*[”“]', "\u00a0", _DECIMAL_COMMA, _LOOSE_NUMBER)
    headers = list(re.finditer(r"(?m)^[ \t]*\[+[ \t]*(\w+)", text))
    try:
        return tomllib.loads(re.sub("|".join((*forms, _GREEK_KEY)), partial(_tidy, headers), text))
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


def override(
    tables: dict[str, Any],
    settings: Iterable[str],
    replaces: Callable[[str], Iterable[str]] = lambda key: (),
) -> None:
    """Apply settings of the form ``table.key=value``. A value that is not TOML is text.

    ``replaces`` gives the keys of a bath or problem that one takes the place of.
    """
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
        for rival in replaces(last) if path[0] == "bath" or path == ["problem"] else ():
            table.pop(rival, None)
        try:
            table[last] = parse_toml(f"value = {text}", key)["value"]
        except InputError:
            table[last] = text
