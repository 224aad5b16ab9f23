"""How descriptions present themselves to ``help``, ``inspect`` and tab completion."""

import inspect
import re
from typing import Any

from pydantic._internal._model_construction import ModelMetaclass

_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n\w+\n-+\n|\Z)", re.MULTILINE | re.DOTALL)


def described_parameters(docstring: str | None) -> dict[str, str]:
    """The entries of a NumPy-style "Parameters" section, by each name that they describe."""
    section = _PARAMETERS.search(inspect.cleandoc(docstring or ""))
    entries = re.split(r"\n(?=\S)", section[1]) if section else []
    headings = {entry: re.split("[:\n]", entry)[0] for entry in entries}
    return {name: entry for entry in entries for name in re.findall(r"\w+", headings[entry])}


def keywords(cls: Any) -> list[str]:
    """A description's fields: its own before those that it inherits, and ``kind`` last."""
    declared = (name for base in cls.__mro__ for name in inspect.get_annotations(base))
    names = [name for name in dict.fromkeys(declared) if name in cls.model_fields]
    return sorted(names, key="kind".__eq__)


class Presented(ModelMetaclass):
    """Shows a description's own fields and members, in place of pydantic's."""

    def __init__(cls: Any, *arguments: Any, **options: Any) -> None:
        """A docstring inherits the entries of the parameters that it leaves out."""
        super().__init__(*arguments, **options)
        own, inherited = map(described_parameters, (cls.__doc__, cls.__mro__[1].__doc__))
        if own:
            entries = "\n".join(dict.fromkeys((own | inherited | own).values()))
            section = f"Parameters\n----------\n{entries}"
            cls.__doc__ = _PARAMETERS.sub(lambda _: section, inspect.cleandoc(cls.__doc__ or ""))

    def __dir__(cls) -> list[str]:
        """A base's static methods have nothing to do with a subclass, and are left out."""
        return [
            name
            for base in cls.__mro__
            for name in vars(base).get("public_members", ())
            if base is cls or not isinstance(vars(base).get(name), staticmethod)
        ]

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        """Names and defaults only: the docstring gives the types in words."""
        if "__init__" in vars(cls):
            _, *given = inspect.signature(vars(cls)["__init__"]).parameters.values()
            named = [each for each in given if each.kind != each.VAR_KEYWORD]
            return inspect.Signature([each.replace(annotation=each.empty) for each in named])
        parameters = []
        for name in keywords(cls):
            field, empty = cls.model_fields[name], inspect.Parameter.empty
            value = empty if field.is_required() else field.get_default(call_default_factory=True)
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value)
            )
        return inspect.Signature(parameters)

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """Pydantic's own, which spells out every validator, is dropped."""
