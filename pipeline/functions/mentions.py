"""The units that a table's header names, in its titles, labels and comments.

Many symbols are also words, elements or initials, so what stands around a name decides whether it
is a unit. Which column it belongs to may depend on the table's role: see `physics.column_units`.
"""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from ..io.headings import Heading, TextLine
from ..io.plumed import is_plumed
from ..quantities.registry import ATOMIC, names_of, tidied
from ..quantities.vocabulary import CURES, look_up
from .notation import as_plain

SI = "SI"


class Weight(IntEnum):
    """How plainly a header says that a unit is a column's."""

    PASSING = 0  # of some other number, as in "cutoff 500 eV"
    UNCLEAR = 1  # as in "converted from hartree"
    STATED = 2  # as in "energies in eV"


class Mention(NamedTuple):
    """One unit in a header. It is not always a listed one."""

    line: int
    unit: str
    weight: Weight
    label: str = ""
    """What it is said to measure: a key of `_LABELS`, or empty. Or else where it stands:
    "cell", "axis", "columns" in a list of units, and "plumed" for that program's defaults."""
    columns: tuple[int, ...] = ()
    """Those of the columns in use that it is written for, if it stands by any."""

    def __str__(self) -> str:
        where = f"line {self.line}" if self.line else "a column's name"
        return f"{where} names {self.unit!r:.40}"


_LONGEST = 1000  # characters of a line or a cell that are searched
_CLAUSE = 80  # characters before a unit that may bear on it
_SENTENCE = 3  # words, which a column's name seldom has
_LABELS = {
    "position": r"[xyzrqs]\d?|pos|positions?|dist|distances?|coord(inate)?s?|lengths?|bond|"
    r"separation|displacement|angles?|dihedral|torsion|theta|phi|θ|φ",
    "energy": r"[δd]?[evufgw](\d|tot|rel|pot)?|energy|energies|pot|potential|pes|pmf",
    "frequency": r"omega|ω|nu|ν|freq|frequency|frequencies|wavenumbers?",
    "strength": r"j|c|density|couplings?|ψ|wavefunction|function|amplitude|intensity|dipole",
    "other": r"t|temp|temperature|time|mass",
    "setting": r"step|spacing|cutoff|tolerance|width|error|uncertainty",
}
# A unit is a first factor, and then any more after *, / or, if they have a power, a space.
_NAME = r"(?:°[CFK]?|\ufffd|[^\W\d_][^\W_]*)"
_POWER = r"(?:(?:\^|\*\*)(?:\([-+]?[\d.]+\)|[-+]?\d+(?:\.\d+)?)|-\d(?![\w.]))"
_FIRST = re.compile(rf"(?<![^\W_\d])(?:(?<![\d.])1/)?{_NAME}{_POWER}?")
_NEXT = re.compile(
    rf" ?[*/·] ?\({_NAME}[^()]{{0,30}}\)|(?: ?[*/·] ?){_NAME}{_POWER}?|[ .]{_NAME}{_POWER}"
)
# These are nothing but units, unless they are a person's name or a word in a phrase.
_DISTINCT = re.compile(
    r"(?i:m?å|angstr\w+|bohrs?|(milli|m)?hartrees?|rydbergs?|degrees?|radians?|wavenumbers?|"
    r"\w+met(er|re)s?|(m|milli)?ev|[gt]hz|kcal|kj|cm\^-1)|nm|[kMμu]eV|m?Eh|m?Ha|m?Ry|Ang|deg|au|AU|SI"
)
_ALSO_A_WORD = re.compile(r"(?i)bohr|hartree|rydberg|degrees?|wavenumbers?|ha|ry|eh|ang|au|si")
_NAMESAKE = re.compile(
    r"(?i)[ _-]+(fock|potential|model|states?|series|term|atoms?|method|product|of|\d)(?![a-z])"
)
# The text after a unit, and then the kinds of text before one.
_PHRASE_ENDS = re.compile(
    r"(?i)\s*($|[^\w\s-]|-\s|(and|for|at|vs|versus|units?|relative|with|from|as|on|above)\b)|\t|_"
)
_UNITS_ARE = re.compile(
    r"(?i)(?<![a-z])units?(?: used)?(?:\s*[:=,\t]|\s+(?:are|is|of|in)\b)[\s\"'(\[]*"
)
_INTRODUCED = re.compile(r"(?i)(?:(?<![a-z])(?P<word>in|units? of|units?)\s+|[(\[/_])[\s\"']*$")
_LISTED = re.compile(r"(?i)(?:^[\W_]*|[,;:=\t|\"]\s*|\band\s+)$")
_NUMBER_BEFORE = re.compile(r"(?<![^\W_])[-+]?[\d.]*\d\.?(?:[eE^][-+]?\d+)?[ *-]?$")
# As in "(10^3 cm-1)" and "units of 0.5 eV".
_FACTOR = re.compile(
    r"(?i)(?:(?:[(\[/]|\bin )\s*[x×*]? ?(?P<power>1(?:\.0)?e[-+]?\d+|10\^[-+]?\d+|10+|0\.0*1)|"
    r"(?:units? of|(?<![a-z])[x×*] ?(?=10))\s*(?P<any>[\d.e^+-]+) ?[(\[]?)[ *]?$"
)
# As in "Temperature (K): 300".
_VALUE_AFTER = re.compile(r"[)\]\s\"]*(?:[:=,;\t][\s\"]*[-+]?\.?\d|[-+]?\.?\d[\d.]*[\s,;]*$)")
_AXIS = re.compile(
    r"(?i)^\W*(?:set\s+)?(?:(?P<axis>[xy])[ _-]?(?:axis\b|label\b|units?\b)|s(?P<set>\d+)\s+legend)"
)
_HISTORY = re.compile(r"(?i)convert|original|formerly")
_ATOMIC_NAMES = ("au", "AU")
_LOST_LETTER = "\ufffd"  # what is left of Å or ° in a file of a legacy code page
_UNLISTED = (*CURES, SI, _LOST_LETTER)  # names that the list lacks, which must not pass unseen
_EITHER_CASE = ("mev", "mhz")  # likewise, where milli and mega cannot be told apart


def is_listed(unit: str) -> bool:
    """Whether the text is made of listed units alone. Pint is not needed for that."""
    plain = tidied(unit)
    return bool(plain) and (
        plain == ATOMIC or all(look_up(name, unit.isupper()) for name in names_of(plain or ""))
    )


def kind_of(unit: str) -> str:
    """The vocabulary's kind of a unit that is a single name; else empty."""
    known = look_up(unit.strip())
    return known.kind if known else ""


class HeaderUnits(NamedTuple):
    """What a header says of units, beyond those in the columns' headings."""

    mentions: tuple[Mention, ...] = ()
    rereadings: tuple[tuple[int, tuple[Mention, ...]], ...] = ()
    """For each column whose heading may be a piece of a title, what that says if it is."""


def header_units(
    texts: Sequence[TextLine], headings: Sequence[Heading], places: Sequence[int]
) -> HeaderUnits:
    """``places`` says where each column in use stands in the source."""
    texts = [line if _heads(line, headings, places) else line._replace(cells=()) for line in texts]
    mentions = [mention for line in texts for mention in _in_line(line, places)]
    if any(is_plumed(line.text) for line in texts):
        mentions += _plumed_defaults(texts)
    rereadings = {}
    for column, heading in enumerate(headings):
        for line in (line for line in texts if line.cells and heading.unit):
            if heading.unit not in (cell := line.cells[places[column]]):
                continue
            own = [m for m in mentions if m.columns == (column,) and m.label == "cell"]
            mentions = [mention for mention in mentions if mention not in own]
            if _is_title(line, cell, heading, headings):
                rereadings[column] = tuple(_in_text(as_plain(cell), line.number))
            elif own and _is_spelling(heading.unit, own[-1].unit):
                rereadings[column] = tuple(own)
    return HeaderUnits(tuple(dict.fromkeys(mentions)), tuple(rereadings.items()))


def _heads(line: TextLine, headings: Sequence[Heading], places: Sequence[int]) -> bool:
    """Whether the headings were taken from this line, as their names or as their units."""
    if not (line.cells and headings) or max(places) >= len(line.cells):
        return not line.number  # the names of an array's columns
    read = (Heading.of(line.cells[place]) for place in places)
    pairs = zip(read, headings, strict=True)
    return not line.number or all(a.name == b.name or b.unit in filter(None, a) for a, b in pairs)


def _is_spelling(written: str, unit: str) -> bool:
    """Whether a heading's unit is another's words, as "in eV" and the end of "E-kJ/mol" are."""
    plain = re.sub(r"(?i)^(in )?(units of )?| units$|\.$", "", as_plain(written).strip())
    is_same = not is_listed(written) and unit == (ATOMIC if plain in _ATOMIC_NAMES else plain)
    return is_same or unit.endswith(f"/{plain}")


def _is_title(line: TextLine, cell: str, heading: Heading, headings: Sequence[Heading]) -> bool:
    """Whether a heading with a unit may be a sentence that happens to split into columns."""
    if _AXIS.match(line.text) or _UNITS_ARE.search(line.text) or " = " in line.text:
        return True
    if " in " not in cell and len(cell.split()) < _SENTENCE:
        return False
    if not is_listed(heading.unit):
        is_phrase = f" in {heading.unit}" in cell and len(cell.split()) > _SENTENCE
        return is_phrase or not _label(heading.name)
    # "E in eV, s in nm" names swapped columns, but "energies in eV, distances in nm" does not.
    return sum(bool(each.unit) for each in headings) == 1 or heading.name.endswith("s")


def _plumed_defaults(texts: Sequence[TextLine]) -> Iterator[Mention]:
    """Its files name no unit. They are in nm and kJ/mol, unless its input said otherwise."""
    line = next(line.number for line in texts if is_plumed(line.text))
    yield Mention(line, "kJ/mol", Weight.PASSING, "plumed")
    if any(re.search(r"SET\s+periodic_\S+\s+false", line.text) for line in texts):
        yield Mention(line, "nm", Weight.PASSING, "plumed")


def _in_line(line: TextLine, places: Sequence[int]) -> Iterator[Mention]:
    def at(sources: Sequence[int], found: Sequence[Mention], label: str) -> Iterator[Mention]:
        columns = tuple(index for index, place in enumerate(places) if place in sources)
        for mention in found if columns else ():
            is_bound = mention.weight == Weight.STATED
            yield mention._replace(columns=columns, label=label) if is_bound else mention

    text = as_plain(line.text[:_LONGEST])
    if axis := _AXIS.match(text):
        others = range(1, max(places) + 1) if axis["axis"] else [int(axis["set"] or 0) + 1]
        found = list(_in_text(text[axis.end() :], line.number, is_cell=True))
        if not found and axis["axis"] and (unit := Heading.of(text[axis.end() :]).unit):
            found = [Mention(line.number, unit, Weight.STATED)]  # to be refused by name
        yield from at([0] if axis["axis"] in ("x", "X") else others, found, "axis")
        return
    cells = [as_plain(cell[:_LONGEST]).strip() for cell in line.cells]
    by_cell = [list(_in_text(cell, line.number, is_cell=True)) for cell in cells]
    if cells and not _UNITS_ARE.search(text) and _are_names(line, cells, by_cell, places):
        for place, found in enumerate(by_cell):
            yield from at([place], found, "cell")
    else:
        yield from _in_text(text, line.number)


def _are_names(
    line: TextLine, cells: list[str], found: list[list[Mention]], places: Sequence[int]
) -> bool:
    """Whether a line heads the columns, or is a title that happens to have as many words."""
    is_bare = [is_listed(cell) and not _label(cell) for cell in cells]
    if not line.number or all(is_bare):
        return True
    if any(is_bare):  # as in "Energy, eV"
        return sum(is_bare) > 1 and not any(map(_label, cells))
    first = min(places)
    is_named = bool(found[first]) or _label(cells[first]) in ("position", "frequency")
    return is_named or sum(map(bool, found)) > 1 or not re.match(r'\s*"?[#!%/]', line.text)


def _label(text: str) -> str:
    """What the last telling word of the text stands for."""
    for word in reversed(re.findall(r"[^\W_]+", re.sub(r"(?<=\w)\(\w{1,5}\)", "", text.lower()))):
        for label, words in _LABELS.items():
            if re.fullmatch(words, word):
                return label
    return ""


def _candidates(text: str) -> Iterator[tuple[int, int]]:
    """The span of each product that starts with the name of a unit."""
    end = 0
    while first := _FIRST.search(text, end):
        end, name = first.end(), re.findall(_NAME, first[0])[0]
        if not (look_up(name) or name in _UNLISTED or name.lower() in _EITHER_CASE):
            continue
        if name == "Ω":  # a frequency, as in J(Ω)
            continue
        is_divided = len(name) == 1 and re.match(r" ?/(?!mol)", text[end:])
        if is_divided and name != "Å" and not _INTRODUCED.search(text[: first.start()]):
            continue  # it is a quantity, as in V/eV
        while (more := _NEXT.match(text, end)) and (
            more[0].strip()[0] in "*/·" or is_listed(more[0][1:])
        ):
            end = more.end()
        yield first.start(), end


def _in_text(text: str, line: int, is_cell: bool = False) -> Iterator[Mention]:
    """Those in a line, or in one cell or label, where a bare symbol is more likely a unit."""
    lead, last, found = _UNITS_ARE.search(text), 0, []
    for start, end in _candidates(text):
        before, unit, after = text[last:start][-_CLAUSE:], text[start:end], text[end:]
        label, is_in_list = _label(before), lead is not None and start >= lead.end()
        factor = _FACTOR.search(before)
        if factor and _PHRASE_ENDS.match(after) and _DISTINCT.match(unit):
            unit, before = f"{factor['power'] or factor['any']} {unit}", "("  # refused as unlisted
        if _NUMBER_BEFORE.search(before) or _VALUE_AFTER.match(after):
            is_unit = _is_distinct(unit) and not _NAMESAKE.match(after)
            weight = Weight.PASSING if is_unit else None
        elif _is_distinct(unit):
            weight = _weight_of_name(before, unit, after, is_cell or is_in_list)
        else:
            weight = _weight_of_symbol(before, unit, after, is_cell, is_in_list)
        if weight is None:
            continue
        may_be_angle = unit.lower() == "ang" and not re.search(r"(?i)([(\[/]|in)\s*$", before)
        if may_be_angle or _HISTORY.search(before) or (label == "setting" and not is_cell):
            weight = min(weight, Weight.UNCLEAR)
        unit = ATOMIC if unit in _ATOMIC_NAMES else unit
        found.append(Mention(line, unit, weight, label or "columns" * is_in_list))
        last = end
    yield from found
    if lead:
        label = _label(text[: lead.start()]) or "columns"
        for word in _other_units(text, lead, has_units=bool(found)):
            yield Mention(line, word, Weight.UNCLEAR, label)


def _other_units(text: str, lead: re.Match[str], has_units: bool) -> list[str]:
    """What is called a unit, but is none that we know: "in units of D", or "units: nm, hatree"."""
    items = [item.strip(" .") for item in re.split(r"[,;)\]\"]| and ", text[lead.end() :])]
    if has_units:
        is_list = bool(re.search("[:=]", lead[0]))
        items = [item for item in items if is_list and item.isalpha() and not is_listed(item)]
        items = [item for item in items if item != SI and not _label(item)]
    return [item for item in items[:1] if re.match(r"(?i)(?!arb|none)[^\W\d]", item)]


def _is_distinct(unit: str) -> bool:
    """Whether it can hardly be anything but a unit, unlike A, K or cm."""
    if re.fullmatch(r"(?i)1/cm|rads?/.*|.*/mol", unit):
        return True
    names = (unit, *re.findall(_NAME, unit))
    return any(map(_DISTINCT.fullmatch, names)) and not unit.startswith("1/")


def _weight_of_name(before: str, unit: str, after: str, is_expected: bool) -> Weight | None:
    """Of a distinct unit between two texts; None if it is a person's name or a plain word."""
    is_introduced = bool(_INTRODUCED.search(before))
    if _ALSO_A_WORD.fullmatch(unit) and not _PHRASE_ENDS.match(after):
        list_goes_on = next(_candidates(after), (None,))[0] == 1 or _label(after.split()[0])
        if _NAMESAKE.match(after) or not (is_introduced or list_goes_on):
            return None
    stands_alone = _LISTED.search(before) or re.match(r"(?i) units?\b", after)
    is_plain = is_expected or is_introduced or stands_alone or _label(before.split()[-1])
    return Weight.STATED if is_plain else Weight.UNCLEAR


def _weight_of_symbol(
    before: str, unit: str, after: str, is_cell: bool, is_in_list: bool
) -> Weight | None:
    """Of a short symbol, which counts only where a unit is due; else None."""
    label, introduced = _label(before), _INTRODUCED.search(before)
    is_position = kind_of(unit) in ("length", "angle") or unit == _LOST_LETTER
    if len(unit) == 1 and not is_position:
        is_subscript = re.fullmatch(r"\W*\w_", before)  # as in E_J
        if is_subscript or unit not in ("J", "K"):
            return None
    if not _PHRASE_ENDS.match(after) or (label == "other" and not is_cell):
        return None
    if introduced and (is_cell or is_in_list or (label and (label == "position") == is_position)):
        return Weight.STATED
    is_quantity = _label(unit) and (is_cell or re.match(r"\s*[(\[:=/]", after))  # as J may be
    if (is_cell or is_in_list) and _LISTED.search(before) and not is_quantity:
        return Weight.STATED
    return Weight.UNCLEAR if introduced and introduced["word"] and not label else None
