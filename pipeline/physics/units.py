"""The units in which a problem is stated."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from ..errors import FieldError, suggest, within
from ..functions.mentions import kind_of
from ..quantities.conversion import System, as_energy, in_si
from ..quantities.dimensions import LENGTH, TIME
from ..quantities.measures import unit_text
from ..quantities.registry import text_of, unit_of
from ..spec.arguments import Fields, HasDimensionality, Takes, default
from ..spec.base import Spec

PRESETS = {
    "atomic": ("bohr", "a_u_time", "hartree"),
    "SI": ("m", "s", "J"),
    "molecular": ("angstrom", "fs", "eV"),
    "circuit": ("rad", "ns", "GHz"),
}
_EXAMPLES = dict(zip(("length", "time", "energy"), PRESETS["molecular"], strict=True))
_ONLY_RADIANS = (
    'an angle is in "rad", as cos(x) needs; any number may still be given in degrees, as in '
    '"60 deg", and so may a column of a table'
)


def _unit(value: Any) -> str:
    if hasattr(value, "dimensionality") and getattr(value, "magnitude", 1) == 1:
        value = unit_text(value)
    if not isinstance(value, str):
        raise ValueError(f'expected the name of a unit, such as "fs", not {value!r:.60}')
    return text_of(unit_of(value))


def _preset(value: Any) -> str:
    for name in (name for name in PRESETS if name.lower() == str(value).lower()):
        return name
    raise ValueError(f"{value!r:.60} is unknown; {suggest(value, PRESETS)}")


_Unit = Annotated[str, BeforeValidator(_unit)]
_UnitLike = str | HasDimensionality | None
_Preset = Literal["atomic", "SI", "molecular", "circuit"]


class Units(Spec):
    """The units of a problem's bare numbers, of its functions, and of its results.

    With them ε is ħ, and any number may carry a unit of its own, as in ``"300 K"``.

    Parameters
    ----------
    length, time, energy : str or pint.Unit
        The energy may be one of spectroscopy, such as ``"cm^-1"``, ``"K"`` or ``"kcal/mol"``.
        The length ``"rad"`` makes the coordinates angles, as of a rotor or a Josephson junction.
    preset : {"atomic", "SI", "molecular", "circuit"}, optional
        Gives those of the three that are left out. Molecular units are Å, fs and eV, and those of
        a circuit are rad, ns and GHz.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> units = ifga.Units(length="angstrom", time="fs", energy="cm^-1")
    >>> bond = ifga.Problem(
    ...     potential="m*(w/hbar)^2*x^2/2",
    ...     parameters={"m": "1 amu", "w": "3000 cm^-1"},
    ...     mass="1 amu",
    ...     initial=ifga.Eigenstate(),
    ...     units=units,
    ... )
    >>> energy = ifga.solve(bond, [0], "exact").energy
    >>> round(energy.item()), energy.units
    (1500, '1/cm')
    """

    length: Takes[_UnitLike, _Unit | None] = default(None)
    time: Takes[_UnitLike, _Unit | None] = default(None)
    energy: Takes[_UnitLike, _Unit | None] = default(None)
    preset: Annotated[_Preset, BeforeValidator(_preset)] | None = None

    @model_validator(mode="after")
    def _are_of_their_kinds(self) -> Self:
        for (field, example), name in zip(_EXAMPLES.items(), self._names, strict=True):
            if not name:
                raise FieldError(field, f'is required, as in "{example}"; or give a preset')
            with within(field):
                unit, needed = unit_of(name), {"length": LENGTH, "time": TIME}.get(field)
            if field == "length" and kind_of(name) == "angle":
                if name != "rad":
                    raise FieldError(field, _ONLY_RADIANS)
            elif in_si(unit)[1] != needed if needed else as_energy(unit) is None:
                raise FieldError(field, f'{name} is no unit of {field}; give one, as "{example}"')
        return self

    @property
    def _names(self) -> list[str]:
        preset = PRESETS.get(self.preset or "", ("",) * 3)
        return [getattr(self, field) or name for field, name in zip(_EXAMPLES, preset, strict=True)]

    @property
    def system(self) -> System:
        return System.of(*self._names)


UnitsLike = Units | str | Fields


def as_units(value: Any) -> Units | None:
    """From themselves, from a preset's name, or from a mapping."""
    if isinstance(value, Units | None):
        return value
    fields = {"preset": value} if isinstance(value, str) else value
    if not isinstance(fields, dict):
        raise FieldError("", f"expected Units, or one of {', '.join(PRESETS)}, not {value!r:.60}")
    return Units(**fields)
