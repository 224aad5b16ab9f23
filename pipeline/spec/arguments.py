"""What users may pass, as type checkers see it. Validation narrows it to what a field holds."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Generic, Protocol, TypeVar

import numpy as np

_Given = TypeVar("_Given")
_Held = TypeVar("_Held")


class Takes(Generic[_Given, _Held]):
    """``Takes[given, held]`` annotates a field that converts its argument.

    Type checkers read it as a descriptor, and pydantic as ``held``. Wrap a default in `default`.
    """

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object = None) -> _Held: ...
        def __set__(self, instance: object, value: _Given) -> None: ...

    else:

        def __class_getitem__(cls, types: tuple[Any, Any]) -> Any:
            return Annotated[types[1], "converted"]


def default(value: object) -> Any:
    """The default of a `Takes` field, which a type checker would expect to be a descriptor."""
    return value


class HasArray(Protocol):
    """An array of NumPy, xarray or pandas."""

    def __array__(self) -> np.ndarray: ...


class HasDimensionality(Protocol):
    """A quantity or a unit of Pint."""

    @property
    def dimensionality(self) -> Any: ...


Amount = float | str | HasDimensionality
"""A number, which may carry a unit."""
Fields = Mapping[str, object]
"""A description's fields by name, as in a table of a configuration."""
Numbers = Amount | Sequence[Amount] | HasArray
Ranges = Sequence[Amount] | Sequence[Sequence[Amount]] | HasArray
TimesLike = float | HasDimensionality | Sequence[Amount] | HasArray | Fields
Sweep = Mapping[str, object]
"""Values by key. Type checkers infer ``object`` for a dict that holds lists of several types."""
