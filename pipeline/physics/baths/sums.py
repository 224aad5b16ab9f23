"""Several spectral densities as one environment."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_serializer, model_validator

from ....kernels.baths.continuum import Density
from ....kernels.baths.spectrum import Spectrum
from ...errors import FieldError
from ...spec.arguments import Takes
from ...spec.base import first_measure
from .bath import COMMON, THERMAL, Bath, BathLike, Constants, as_bath, has_temperature
from .parts import BathOfParts


class BathSum(Bath):
    """One environment whose J is the sum of its parts'. ``a + b`` makes one too.

    Parameters
    ----------
    parts : sequence of Bath or dict
        They must agree in the other fields, which the sum takes from them. A dict takes what it
        leaves out from the sum.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> part = ifga.DrudeLorentz(reorganisation=0.1, gamma=2, beta=5)
    >>> bath = ifga.BathSum(parts=[part, part.replace(gamma=5)])
    >>> print(round(bath.reorganisation_energy(), 6))
    0.2
    """

    kind: Literal["sum"] = "sum"
    parts: Takes[Sequence[BathLike], Annotated[tuple[Bath, ...], Field(min_length=1)]]

    @model_validator(mode="before")
    @classmethod
    def _share_common_fields(cls, fields: Any) -> Any:
        """Parts take what they leave out from the sum, and the sum from its first part."""
        if not isinstance(fields, dict) or not isinstance(fields.get("parts"), list | tuple):
            return fields
        common = {name: fields[name] for name in COMMON if fields.get(name) is not None}
        parts = []
        for index, part in enumerate(fields["parts"]):
            try:
                parts.append(as_bath(_inherit(part, common) if isinstance(part, dict) else part))
            except FieldError as error:
                inherited = error.field in common and error.field not in part
                raise (error if inherited else error.within(f"parts.{index}")) from None
            common = _inherit(common, {name: getattr(parts[0], name) for name in COMMON})
        return fields | common | {"parts": tuple(parts)}

    @model_validator(mode="after")
    def _is_one_environment(self) -> Self:
        has_units = first_measure(self)  # temperatures are then compared once they are converted
        for part in self.parts:
            if isinstance(part, BathOfParts):
                reason = "a sum is of harmonic baths; list the others beside it, as in bath=[a, b]"
                raise FieldError("parts", reason)
            agreement = {
                "temperature": has_units
                or math.isclose(part.inverse_temperature, self.inverse_temperature),
                "coupling": part.coupling == self.coupling,
                "counter_term": part.counter_term == self.counter_term,
                "start": part.start == self.start,
            }
            for name, agrees in agreement.items():
                if not agrees:
                    raise FieldError(
                        "parts",
                        f"a sum is one environment, but these differ in {name}; list them as "
                        "independent baths instead: bath=[a, b] in Python, [[bath]] in TOML",
                    )
        return self

    @field_serializer("parts")
    def _dump_parts(self, parts: tuple[Bath, ...], info: Any) -> list[dict[str, Any]]:
        """Common fields are written once, so that editing them there changes every part."""
        options = {"exclude_none": info.exclude_none, "context": info.context}
        return [part.model_dump(mode=info.mode, exclude=set(COMMON), **options) for part in parts]

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed, common ones in every part."""
        common = {name: changes[name] for name in COMMON if name in changes}
        parts = tuple(part.replace(**common) for part in self.parts)
        return super().replace(**({"parts": parts} | changes))

    def for_mass(self, mass: float) -> Self:
        parts = tuple(part.for_mass(mass) for part in self.parts)
        return self if parts == self.parts else self.replace(parts=parts)

    def _density(self, epsilon: float, constants: Constants) -> Density:
        densities = [part._density(epsilon, constants) for part in self.parts]
        return lambda omega: np.sum([density(omega) for density in densities], axis=0)

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        total = Spectrum(epsilon, self.inverse_temperature)
        for index, part in enumerate(self.parts):
            try:
                total += part.spectrum(epsilon, constants)
            except FieldError as error:
                raise error.within(f"parts.{index}") from None
        return total


def _inherit(fields: dict[str, Any], common: dict[str, Any]) -> dict[str, Any]:
    """``fields``, with those it leaves out taken from ``common``."""
    overridden = THERMAL if has_temperature(fields) else ()
    inherited = {k: v for k, v in common.items() if k not in overridden and v is not None}
    return inherited | {k: v for k, v in fields.items() if v is not None or k not in COMMON}
