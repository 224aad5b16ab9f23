"""The base of every immutable description."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self, dataclass_transform

from markupsafe import Markup
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_serializer,
    model_validator,
)

from ..display import html_table
from ..errors import FieldError, suggest
from ..quantities.measures import Measure
from .complaints import explained
from .format_1 import FORMAT_1_FIELDS
from .presentation import Presented, keywords


@dataclass_transform(kw_only_default=True, field_specifiers=(Field,))
class Spec(BaseModel, metaclass=Presented):
    """An immutable description. ``model_dump(mode="json")`` is its form in TOML and stores."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    public_members: ClassVar[tuple[str, ...]] = ("replace",)
    """What ``help`` and tab completion offer beside the fields. A subclass names only its own."""

    def __init__(self, /, *unnamed: object, **fields: Any) -> None:
        if unnamed:
            name, names = type(self).__name__, keywords(type(self))
            given = [f"{key}={value!r:.30}" for key, value in zip(names, unnamed, strict=False)]
            raise TypeError(
                f"{name} takes keywords only, as in {name}({', '.join(given)}, …); "
                f"its keywords are {', '.join(names)}"
            )
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise explained(error) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, fields: Any) -> Any:
        for key in fields if isinstance(fields, dict) else ():
            if key not in cls.model_fields:
                raise FieldError(str(key), f"unknown key; {suggest(key, cls.model_fields)}")
        return fields

    @model_serializer(mode="wrap", when_used="json")
    def _without_later_defaults(self, dump: Any) -> dict[str, Any]:
        """A field that format 1 lacks is written only where it is used, so digests stay put."""
        cls = type(self)
        always = " ".join(FORMAT_1_FIELDS.get(base.__name__, "") for base in cls.__mro__).split()
        return {
            name: value
            for name, value in dump(self).items()
            if name in always
            or getattr(self, name) != cls.model_fields[name].get_default(call_default_factory=True)
        }

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed, as in ``problem.replace(mass=2)``."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(given | changes))

    def __dir__(self) -> list[str]:
        return [*type(self).model_fields, *dir(type(self)), "model_dump"]

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        fields = type(self).model_fields
        return [
            (name, value)
            for name, value in super().__repr_args__()
            if name not in (None, "kind") and value not in (fields[str(name)].default, {})
        ]

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> Markup:
        rows = ((name, _cell(value)) for name, value in self if value not in (None, (), {}))
        return html_table((row for row in rows if row[0] != "kind"), type(self).__name__)


def _cell(value: Any) -> Markup:
    if isinstance(value, Spec):
        return Spec._repr_html_(value)
    if isinstance(value, tuple) and all(isinstance(item, Spec) for item in value):
        return Markup().join(map(_cell, value))
    return Markup("<code>{}</code>").format(str(value))


def parts_of(value: Any, field: str = "") -> Iterator[tuple[str, Any]]:
    """A value and all that it holds, other than numbers in lists, each with its dotted key."""
    yield field, value
    if isinstance(value, tuple) and not all(isinstance(each, int | float) for each in value):
        value = dict(enumerate(value))
    for key, part in dict(value).items() if isinstance(value, Spec | dict) else ():
        yield from parts_of(part, f"{field}.{key}" if field else str(key))


def first_measure(value: Any) -> tuple[str, Measure] | None:
    """The first number within a value that has a unit, after its dotted key."""
    for field, part in parts_of(value):
        for each in part if isinstance(part, tuple) else (part,):
            if isinstance(each, Measure):
                return field, each
    return None


def from_kind(value: Any, kinds: dict[str, Any], default: str) -> Any:
    """Build the class that a mapping's ``kind`` names; pass its instances through."""
    if isinstance(value, tuple(kinds.values())):
        return value
    if not isinstance(value, dict):
        raise FieldError(
            "", f"expected a table with a kind ({', '.join(kinds)}), not {value!r:.60}"
        )
    kind = value.get("kind", default)
    if not isinstance(kind, str) or kind not in kinds:
        raise FieldError("kind", f"unknown kind {kind!r}; {suggest(kind, kinds)}")
    return kinds[kind](**{str(key): part for key, part in value.items()})
