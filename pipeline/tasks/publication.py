"""The last step of any task: from the group ``state`` of each solved point to the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.arrays import Array
from ..execution.jobs import Chunk
from ..request.request import Request
from ..storage.array_group import ArrayGroup, Layout
from . import load

_SYMBOLS = {"xi": "coupling strength ξ", "beta": "inverse temperature β", "epsilon": "ε"}


@dataclass(frozen=True)
class Publication:
    """The variables of a result, and the work that fills them."""

    layout: Layout
    chunks: Callable[[ArrayGroup], list[Chunk]]
    windows: dict[str, Any]
    """The ranges of its coordinates, as chosen."""
    warnings: list[str]


Publisher = Callable[[Request, Sequence[ArrayGroup]], Publication]


def publication_of(request: Request, states: Sequence[ArrayGroup]) -> Publication:
    """By the task's own publisher. ``states`` are in the order of ``request.points``."""
    publisher: Publisher = load(request.task.publisher)
    return publisher(request, states)


def caveat_of(request: Request) -> dict[str, str]:
    """The attribute that says what ``error_estimate`` leaves out, if anything."""
    caveats = dict.fromkeys(point.method.caveat for point in request.points.values())
    return {"comment": " ".join(filter(None, caveats))} if any(caveats) else {}


def _swept(values: tuple[Any, ...]) -> Array:
    """Numbers as numbers, unless there is text among them, as in order = [1, "all"]."""
    return np.array([str(v) for v in values] if any(isinstance(v, str) for v in values) else values)


def sweep_coordinates(request: Request) -> dict[str, tuple[Array, dict[str, str]]]:
    return {
        name: (_swept(values), {"long_name": _SYMBOLS.get(name, name), "key": key})
        for key, (name, values) in zip(request.sweep, request.sweep_dimensions.items(), strict=True)
    }
