"""A bath of explicit oscillators."""

import math
import os
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer, model_validator

from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum, recurrence_time
from ...errors import FieldError, InputError, within
from ...functions.origin import Origin, check_options, read_file
from ...quantities.measures import measure
from ...spec.arguments import Amount, HasArray, Takes, default
from ...spec.fields import Positive, Real, as_json, listed
from .bath import MAX_MODES, THERMAL, Bath, Constants, has_temperature

FEW_MODES = 5  # so few explicit modes are not meant as a continuum
_FROM_ARRAY = BeforeValidator(lambda v: listed(v) if hasattr(v, "__array__") else v)
_Frequencies = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_MODES)]
_GIVEN = default(...)  # required, though a file may supply it
_OTHER_STRENGTHS = r"(?i)(s|g|j|lambda|λ|kappa|κ|d|delta)(_?[ijk])?|huang.*|reorg.*|c.*(\^2|²)"


class Modes(Bath):
    """A bath of explicit oscillators of unit mass: J = (π/2) Σ c_j²/ω_j δ(ω − ω_j).

    `spectral_density` is infinite at each ω_j, and zero elsewhere.

    Parameters
    ----------
    frequencies, couplings : sequence of float
        The ω_j, and a c_j for each.
    file : str or path, optional
        In their place, a file with a row for each mode: ω_j, then c_j.
    columns, decimal : optional
        As for `Table`.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Modes(frequencies=[1, 2], couplings=[1, 1], beta=5)
    >>> print(round(bath.reorganisation_energy(), 6))
    0.625
    """

    kind: Literal["modes"] = "modes"
    frequencies: Takes[Sequence[Amount] | HasArray, Annotated[_Frequencies, _FROM_ARRAY]] = _GIVEN
    couplings: Takes[Sequence[Amount] | HasArray, Annotated[tuple[Real, ...], _FROM_ARRAY]] = _GIVEN
    file: Takes[str | os.PathLike[str] | None, Annotated[Any, Field(exclude=True)]] = default(None)
    columns: Takes[Sequence[int | str] | None, None] = default(None)
    decimal: Takes[Literal[".", ","] | None, None] = default(None)

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, fields: Any) -> Any:
        """The file's numbers take its place, and ``file`` keeps only how it was read."""
        if not isinstance(fields, dict) or isinstance(fields.get("file"), Origin):
            return fields
        given = dict(fields)
        file, columns, decimal = (given.pop(key, None) for key in ("file", "columns", "decimal"))
        if file is None and (columns is not None or decimal is not None):
            raise FieldError("file", "is required with columns or decimal")
        if file is None:
            return given
        if given.keys() & {"frequencies", "couplings"}:
            raise FieldError("file", "give either it, or frequencies and couplings")
        columns = check_options(columns, decimal)
        with within("file"):
            return given | _modes_in(file, columns, decimal)

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed; a file and lists replace each other."""
        if changes.get("file") is not None:
            kept = self.model_fields_set - {
                "frequencies",
                "couplings",
                *THERMAL * has_temperature(changes),
            }
            fields: dict[str, Any] = {name: getattr(self, name) for name in kept} | changes
            return type(self)(**fields)
        is_stale = changes.keys() & {"frequencies", "couplings"}
        return super().replace(**({"file": None} if is_stale else {}) | changes)

    @model_validator(mode="after")
    def _one_coupling_each(self) -> Self:
        if len(self.couplings) != len(self.frequencies):
            raise FieldError(
                "couplings",
                f"has {len(self.couplings)} values for {len(self.frequencies)} frequencies; "
                "give one for each",
            )
        return self

    def as_headed(self) -> dict[str, tuple[float, ...]]:
        """The lists for which the file's header gives a unit, with it."""
        headings = self.file.headings if self.file else ()
        return {
            name: tuple(measure(value, heading.unit) for value in getattr(self, name))
            for name, heading in zip(("frequencies", "couplings"), headings, strict=False)
            if heading.unit
        }

    @field_serializer("frequencies", "couplings", when_used="json")
    def _dump_list(self, values: tuple[float, ...], info: Any) -> list[Any]:
        """No store keeps the header, so with units each number takes its own."""
        headed = self.as_headed() if "callables" in (info.context or {}) else {}
        return list(map(as_json, headed.get(info.field_name, values)))

    def _density(self, epsilon: float, constants: Constants) -> Density:
        coupled = np.compress(np.not_equal(self.couplings, 0), self.frequencies)
        return lambda omega: np.where(np.isin(omega, coupled), np.inf, 0.0)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        lines = np.array(self.frequencies)
        shares = (np.array(self.couplings) / lines) ** 2 / 2
        recurrence = recurrence_time(lines, shares) if lines.size > FEW_MODES else math.inf
        return Spectrum(epsilon, self.inverse_temperature, (), lines, shares, recurrence)


def _modes_in(file: Any, columns: Any, decimal: str | None) -> dict[str, Any]:
    table = read_file(file, columns, decimal)
    if table.width != 2:
        raise InputError(
            f"{file} has {table.width} columns; choose the frequency and the coupling with columns"
        )
    if columns is None and table.headings:
        first, second = (heading.meaning for heading in table.headings)
        if first != "frequency" and (first == "coupling" or second == "frequency"):
            table = table.select([1, 0]).noting("the columns were reordered by their names")
        if re.fullmatch(_OTHER_STRENGTHS, name := table.headings[1].name):
            raise InputError(
                f"{file} has the column {name!r}, but couplings are the c of H = Σ c x q, with "
                f"unit masses; convert it, or confirm with columns = {list(table.places or (0, 1))}"
            )
    numbers = table.numbers
    for row in np.flatnonzero(~(np.isfinite(numbers).all(axis=1) & (numbers[:, 0] > 0))).tolist():
        raise InputError(
            f"{file}: {table.counted_in} {table.lines[row]} needs a positive frequency and a "
            "finite coupling; mend or drop it"
        )
    origin = Origin.of(file, table, columns is not None)
    return {"frequencies": numbers[:, 0], "couplings": numbers[:, 1], "file": origin}
