"""The names and units of a table's columns, and what those names usually stand for."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..errors import InputError, suggest

Selection = Sequence[int | str]

_MEANINGS = {
    "x": r"x|r|q|x_?1|pos(ition)?|dist(ance)?|coord(inate)?|(bond ?)?length|separation|"
    r"displacement|angle|theta|θ",
    "y": r"y|x_?2",
    "z": r"z|x_?3",
    "frequency": r"(omega|ω|w|nu|ν)(_?[ijk])?|(angular )?freq(uenc(y|ies))?|wave ?numbers?",
    "energy": r"(e|v|u)(_?(\d+|tot|pot|eff))?|(\w+ )?energy|pot(ential)?|pes",
    "J": r"j|spectral[ _]?density|sd",
    "coupling": r"c(_?[ijk])?|couplings?",
    "real": r"(re|real)([ _]?part|[ _.]?(psi|ψ|phi|φ))?|(psi|ψ|phi|φ)[ _.]?(re?|real)",
    "imaginary": r"(im|imag|imaginary)([ _]?part|[ _.]?(psi|ψ|phi|φ))?|"
    r"(psi|ψ|phi|φ)[ _.]?(im?|imag)",
    "state": r"(psi|ψ)_?\d*|wave[ _]?function|amplitude",
    "density": r"rho|ρ|density|prob(ability)?( density)?|\|?(psi|ψ)\|?(\^2|\*\*2|²)",
}
_ARGUMENTS = r"(?i)[xyzrqwω](, ?[xyz])*|omega|psi|ψ"
_BRACKETED = r"\([^()]{0,40}\)|\[[^\[\]]{0,40}\]"
_LONGEST_LINE = 20_000  # characters; a longer line is no heading, and is slow to search
NAME_LINES = 4  # the columns' names stand within so many lines of the numbers
# Full-width forms and other brackets. Unicode's own folding would also flatten cm⁻¹.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans("【】", "[]")


class Heading(NamedTuple):
    """What a file calls a column. Either part may be empty."""

    name: str = ""
    unit: str = ""

    @classmethod
    def of(cls, text: str) -> "Heading":
        """From such text as ``Energy (eV)``, ``x/nm`` or ``J(omega) [cm^-1]``."""
        text = text.strip("\"' \t")[:80].translate(_PLAIN)
        groups = [group[1:-1].strip() for group in re.findall(_BRACKETED, text)]
        units = [group for group in groups if not re.fullmatch(_ARGUMENTS, group)]
        name, *unit = re.split(r"/| in ", re.sub(_BRACKETED, "", text), maxsplit=1)
        joined = re.fullmatch(r"(.+)_([A-Za-zÅ]{2,}(?:-1)?)", name.strip())
        if joined and not (unit or cls(joined[0]).meaning) and cls(joined[1]).meaning:
            name, unit = joined[1], [joined[2]]
        return cls(name.strip(), "".join((units or unit)[-1:]).strip())

    @property
    def meaning(self) -> str:
        """A key of `_MEANINGS`, or empty for a name that could be anything."""
        name = self.name.lower()
        return next((key for key, names in _MEANINGS.items() if re.fullmatch(names, name)), "")

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class TextLine(NamedTuple):
    """A line of a file that has words: a title, a comment, the columns' names or a remark."""

    number: int
    text: str
    cells: tuple[str, ...] = ()
    """One for each column of the source, if the line stands above them and splits so."""


def _splittings(line: str) -> Iterator[list[str]]:
    line = re.sub(r"(?i)^[\s#!%/]*(columns?\s*:)?", "", line)
    yield re.findall(r'"([^"]*)"', line)
    for separator in (";", r"\|(?!\^|²|psi|ψ)", "\t", r",(?![^()]{0,40}\))", r"\s{2,}"):
        cells = re.split(separator, line.strip(" ,;|\t"))
        yield cells if all(map(str.strip, cells)) else []
    yield re.findall(rf"(?:{_BRACKETED}|\S)+(?:\s+(?:{_BRACKETED}|/ \S+))*", line)
    yield re.findall(_BRACKETED, line)


def cells_of(line: str, width: int) -> tuple[str, ...]:
    """The line as the names of ``width`` columns; empty if it does not split into so many."""
    if len(line) >= _LONGEST_LINE or line.lstrip().startswith("@"):  # a command of xmgrace
        return ()
    fitting = (cells for cells in _splittings(line.translate(_PLAIN)) if len(cells) == width)
    return tuple(max(fitting, key=lambda cells: _recognised(map(Heading.of, cells)), default=()))


def find_headings(lines: Sequence[str], width: int) -> tuple[Heading, ...]:
    """The names of ``width`` columns among the lines above a table; empty if it has none."""
    split = (cells_of(line, width) for line in lines[-NAME_LINES:])
    found = [tuple(map(Heading.of, cells)) for cells in split if cells]
    if not found:
        return ()
    best = max(range(len(found)), key=lambda index: (_recognised(found[index]), index))
    if best + 1 < len(found) and not any(heading.unit for heading in found[best]):
        below = zip(found[best], found[best + 1], strict=True)
        return tuple(Heading(above.name, row.unit or row.name) for above, row in below)
    return found[best]


def _recognised(headings: Iterable[Heading]) -> int:
    return sum(bool(heading.meaning) for heading in headings)


def places_of(columns: Selection, headings: Sequence[Heading], width: int) -> list[int]:
    """The positions of the columns that a user chose by name or by number."""
    places = []
    for column in columns:
        if isinstance(column, int):
            if not -width <= column < width:
                raise InputError(
                    f"it has no column {column}; columns count from 0, so the last is {width - 1}"
                )
            places.append(column % width)
            continue
        if not headings:
            raise InputError("its columns have no names; give columns as numbers, counting from 0")
        wanted = Heading.of(column)
        named = [i for i, heading in enumerate(headings) if heading == wanted]
        named = named or [i for i, heading in enumerate(headings) if heading.name == column]
        if len(named) != 1:
            cure = "give its number" if named else suggest(column, map(str, headings[:40]))
            raise InputError(f"it has {len(named) or 'no'} columns named {column!r:.40}; {cure}")
        places += named
    if len(set(places)) < len(places):
        raise InputError("columns names one column twice; give each once")
    return places
