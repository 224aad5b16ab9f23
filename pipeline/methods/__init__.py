"""The methods, a folder each, and the table that lists them. Each loads on first use."""

from pkgutil import resolve_name
from typing import Any

METHODS = {
    "inchworm": "beams.options:Inchworm",
    "dyson": "beams.options:Dyson",
    "split-step": "split_step.options:SplitStep",
    "heom": "heom.options:HEOM",
    "langevin": "langevin.options:Langevin",
    "instanton": "instanton.options:Instanton",
    "exact": "exact.options:Exact",
    "auto": "auto.options:Auto",
}


def method_class(kind: str) -> Any:
    """The subclass of `Method` that holds a kind's options, and declares all else about it."""
    return resolve_name(f"{__name__}.{METHODS[kind]}")
