"""Values from elsewhere, which a configuration wants drawn beside its result."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ..pipeline.errors import FieldError, within
from ..pipeline.spec.base import Spec, first_measure
from ..pipeline.spec.fields import Real, listed

_Values = Annotated[tuple[Real, ...], BeforeValidator(listed), Field(min_length=1)]


class Reference(Spec):
    """The table ``[reference]``: points on the axes of the run's picture, and whose they are."""

    label: str
    x: _Values
    y: _Values

    @classmethod
    def of(cls, table: Any) -> Self | None:
        if not isinstance(table, dict | None):
            raise FieldError(
                "reference", "must be a table: a line [reference], with its keys below"
            )
        with within("reference"):
            return None if table is None else cls(**table)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if found := first_measure(self):
            raise FieldError(found[0], "takes bare numbers, in the units of the picture's axes")
        if len(self.x) != len(self.y):
            raise FieldError("y", f"has {len(self.y)} values; give one for each of {len(self.x)} x")
        return self
