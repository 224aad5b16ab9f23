"""The unit of each column of a table, from all that its header says and the role that it plays."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError
from ..functions.mentions import SI, HeaderUnits, Mention, Weight, is_listed, kind_of
from ..functions.origin import Origin
from ..quantities.conversion import System
from ..quantities.dimensions import ADMITTANCE, FREQUENCY, LENGTH, Dimension
from ..quantities.measures import measure
from ..quantities.registry import ATOMIC, factors_of, unit_of

_SYSTEMS = (ATOMIC, SI)  # these have a unit for every column
_ANGLE_NAMES = re.compile(r"(?i)angle|theta|phi|psi|dihedral|torsion|θ|φ|ψ")


class ColumnUnits(NamedTuple):
    """Each field but the last has an entry for each column."""

    units: tuple[str, ...]
    """Empty for the problem's own."""
    factors: tuple[float, ...]
    """To the problem's units."""
    stored: tuple[str, ...]
    """The units as a store records them."""
    sources: tuple[str, ...]
    """The unit and where it is stated, for users to check."""
    unused: tuple[str, ...]
    """Warnings of units that are named, but were not taken."""


@dataclass(frozen=True)
class Role:
    """What a table is for."""

    system: System
    coordinates: int
    """How many of the columns, which come first."""
    coordinate: Dimension
    value: Callable[[str], Dimension | None]
    """The dimension that values in a unit must have; None if they are left as they are."""
    is_potential: bool = False
    cure: str = 'give the table a unit for each column, as in units = ["bohr", "eV"]'

    def needed(self, column: int, unit: str) -> Dimension | None:
        return self.coordinate if column < self.coordinates else self.value(unit)

    def spelt(self, column: int, unit: str) -> str:
        if unit in ("S", SI) and self.needed(column, "") is ADMITTANCE:
            return "siemens"
        needed = self.needed(column, "") if unit == SI else None
        length = "rad" if self.system.is_angular else "m"
        return System.of(length, "s", "J").text(needed) if needed else unit

    def factor(self, column: int, unit: str) -> float:
        """From the unit to the problem's."""
        unit = self.spelt(column, unit)
        if (needed := self.needed(column, unit)) is None or not unit:
            return 1.0
        if float(measure(0.0, unit)):
            raise InputError("that scale does not start at zero; convert the column to K")
        names = {} if unit == ATOMIC or not _is_molar(unit) else factors_of(unit_of(unit))
        if names and not names.keys() & {"mole", "kilomole", "particle"}:
            raise InputError("that is far too much for one particle, unless it is per mol")
        return self.system.number(measure(1.0, unit), needed)

    def columns_for(self, mention: Mention, width: int) -> dict[int, float]:
        """The factor of each column that a mentioned unit could be that of."""
        fitting = {}
        for column in mention.columns or self._labelled(mention, width):
            is_angle = kind_of(mention.unit) == "angle"
            if is_angle and (column >= self.coordinates or self.coordinate != LENGTH):
                continue
            with suppress(InputError):
                if mention.columns or self.needed(column, mention.unit):
                    fitting[column] = self.factor(column, mention.unit)
        return fitting

    def _labelled(self, mention: Mention, width: int) -> range:
        """The columns that a label allows. For a potential, the unit's dimension says enough."""
        coordinates, values = range(self.coordinates), range(self.coordinates, width)
        if self.is_potential or mention.unit in _SYSTEMS:
            return range(width)
        if self.coordinate == FREQUENCY:
            sides = {"frequency": coordinates, "strength": values, "position": range(0)}
            return sides.get(mention.label, range(width))
        return range(width) if mention.label == "strength" else coordinates


def _is_molar(unit: str) -> bool:
    return bool(re.search(r"(?i)cal|kj|kilojoule", unit))


def column_units(origin: Origin, given: Sequence[str] | None, role: Role) -> ColumnUnits:
    """Those ``given``, or else the header's. A header that leaves one open is refused."""
    headed, factors, mentions = _headed(origin, given, role)
    units, sources = list(headed), ["as given" if given else "by its heading"] * len(headed)
    fits = {mention: role.columns_for(mention, len(units)) for mention in mentions}
    weights = {mention: _weight(mention, fits[mention], origin, role) for mention in mentions}
    # What stands by a column counts first, and "atomic units" only for the columns that are left.
    for mention in sorted(mentions, key=lambda m: (not m.columns, m.unit in _SYSTEMS)):
        if weights[mention] != Weight.STATED:
            continue
        is_general = mention.unit in _SYSTEMS and not mention.columns
        open_ones = _stated_for(mention, fits[mention], role)
        for column in [column for column in open_ones if not units[column]]:
            units[column], factors[column] = role.spelt(column, mention.unit), fits[mention][column]
            sources[column] = f"by line {mention.line}" if mention.line else "by its name"
        agrees = [_is_same(factors[column], fits[mention][column]) for column in open_ones]
        if agrees and not is_general and not any(agrees):
            column = open_ones[0]
            reason = f"but column {column} is in {units[column]!r:.40} {sources[column]}"
            raise _refusal(mention, reason, role)
    unused = [_unused(m, weights[m], fits[m], units, role) for m in mentions]
    stored = tuple(
        own or (unit if _has_effect(role, column, unit, factor) else "")
        for column, (own, unit, factor) in enumerate(zip(headed, units, factors, strict=True))
    )
    shown = tuple(
        f"{unit}, {source}" if unit else _own(role, column)
        for column, (unit, source) in enumerate(zip(units, sources, strict=True))
    )
    return ColumnUnits(tuple(units), tuple(factors), stored, shown, tuple(filter(None, unused)))


def _headed(
    origin: Origin, given: Sequence[str] | None, role: Role
) -> tuple[list[str], list[float], list[Mention]]:
    """The units that are given or in headings, their factors, and the mentions still to weigh."""
    units = list(given or origin.units)
    header = HeaderUnits() if given else origin.header
    mentions = list(header.mentions)
    if any(_fault(role, column, units[column]) for column, _ in header.rereadings):
        for column, reread in header.rereadings:
            units[column] = ""
            mentions += reread
    for column, unit in enumerate(units):
        if fault := _fault(role, column, unit):
            raise InputError(
                f"the table's column {column} is in {unit!r:.40}: {fault}. To overrule its "
                f"header, {role.cure}"
            )
    return units, [role.factor(*each) for each in enumerate(units)], mentions


def _fault(role: Role, column: int, unit: str) -> str:
    """Why the column cannot be in the unit; empty if it can."""
    try:
        role.factor(column, unit)
    except InputError as error:
        return str(error)
    return ""


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-9)


def _is_free(role: Role, column: int) -> bool:
    """Whether the column's unit decides its dimension, as for an operator."""
    return role.needed(column, "") is None


def _has_effect(role: Role, column: int, unit: str, factor: float) -> bool:
    """One that has none is not stored, so that naming it leaves a request's digest as it is."""
    return not _is_same(factor, 1) or role.needed(column, unit) != role.needed(column, "")


def _own(role: Role, column: int) -> str:
    needed = role.needed(column, "")
    return f"{role.system.text(needed)}, the problem's own" if needed else "no unit"


def _weight(mention: Mention, fits: dict[int, float], origin: Origin, role: Role) -> Weight:
    """Lowered where the role leaves it open which column is meant."""
    if mention.columns or mention.weight != Weight.STATED:
        return mention.weight
    if role.coordinate == FREQUENCY:  # a frequency and a strength may both be given as energies
        is_general = mention.unit in _SYSTEMS
        is_plain = is_general or (len(fits) == 1 and (0 not in fits or mention.label != ""))
        return Weight.STATED if is_plain else Weight.UNCLEAR
    if mention.label == "frequency":
        return Weight.PASSING
    if role.coordinates > 1 and 0 in fits:  # some coordinates may be lengths, and others angles
        names = (heading.name for heading in origin.headings[: role.coordinates])
        if kind_of(mention.unit) == "angle" or any(map(_ANGLE_NAMES.search, names)):
            return Weight.UNCLEAR
    return Weight.STATED


def _stated_for(mention: Mention, fits: dict[int, float], role: Role) -> list[int]:
    """Of the columns that a unit fits, those that it is stated for: "E in a.u." is for one."""
    values = [column for column in fits if column >= role.coordinates]
    if mention.label in ("position", "frequency") and mention.unit in _SYSTEMS:
        return [column for column in fits if column not in values]
    if mention.label in ("energy", "strength") and (values or mention.unit in _SYSTEMS):
        return values
    return list(fits)


def _unused(
    mention: Mention, weight: Weight, fits: dict[int, float], units: list[str], role: Role
) -> str:
    """Refuse a unit that may be that of a column which has none, or return a warning of it."""
    bare = [c for c, unit in enumerate(units) if not unit and not _is_free(role, c)]
    changed = [column for column in bare if not _is_same(fits.get(column, 1), 1)]
    if changed and weight == Weight.PASSING:
        said = f"PLUMED's default is {mention.unit}" if mention.label == "plumed" else mention
        return (
            f"{said}, but column {changed[0]} is taken in {_own(role, changed[0])}. If that is "
            f"wrong, {role.cure}."
        )
    if changed:
        reason = f"but does not say plainly whether column {changed[0]} is in it"
        raise _refusal(mention, reason, role)
    if fits or weight == Weight.PASSING:
        return ""
    if concerned := _concerned(mention, bare, role):
        column = concerned[0] if mention.label in ("position", "frequency") else concerned[-1]
        reason = f"which is no unit of column {column}: {_fault(role, column, mention.unit)}"
        raise _refusal(mention, reason.rstrip(": "), role)
    return ""


def _concerned(mention: Mention, bare: list[int], role: Role) -> list[int]:
    """The columns for which a unit that fits none may have been meant. ``bare`` have no unit."""
    if mention.columns:
        return [column for column in mention.columns if bare and not _is_free(role, column)]
    if kind_of(mention.unit) in ("time", "mass"):
        return []
    is_energy = _is_molar(mention.unit) or kind_of(mention.unit) == "energy"
    if is_energy or mention.label in ("energy", "strength"):
        return [c for c in bare if c >= role.coordinates or role.coordinate == FREQUENCY]
    return bare if mention.label == "columns" or not is_listed(mention.unit) else []


def _refusal(mention: Mention, reason: str, role: Role) -> InputError:
    return InputError(f"in the table, {mention}, {reason}. To overrule its header, {role.cure}")
