"""The units of work that solvers describe, free of any scheduler."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ..storage.array_group import ArrayGroup, Index

_FAN_IN = 4  # terms that one task adds, and so holds in memory at once
_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Step:
    """A call whose value stays in memory. It runs only if an unfinished chunk needs it.

    Arguments that are steps are replaced by their values.
    """

    stage: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    after: Sequence["Chunk"] = ()
    """Chunks that the function reads from the store."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """A call whose value, a mapping of arrays, the worker writes to a group."""

    group: ArrayGroup
    index: Index
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    after: Sequence["Chunk"] = ()

    @property
    def stage(self) -> str:
        return self.group.stage


@dataclass(frozen=True)
class Ahead:
    """Chunks that a round will probably ask for, which a cluster starts on cores left idle.

    They start in their order, and go on for as long as every yield repeats their ``name``.
    """

    name: str
    chunks: Callable[[], Sequence[Chunk]]


Job = Chunk | Step | Ahead
Rounds = Generator[Sequence[Job], None, _Value]
"""Yields jobs, is resumed once its chunks and steps are all done, and returns a value."""


def added(*terms: dict[str, Any]) -> dict[str, Any]:
    return {name: sum(term[name] for term in terms) for name in terms[0]}


def _read_and_add(
    group: ArrayGroup, names: tuple[str, ...], indices: list[Index], summed: int
) -> dict[str, Any]:
    total: dict[str, Any] = {}
    for index in indices:
        region: tuple[Any, ...] = (*index[:summed], *group.region(index)[summed:])
        term = {name: group.read(name, region) for name in names}
        total = added(total, term) if total else term
    return total


def tree_sum(stage: str, chunks: Sequence[Chunk], names: Sequence[str], summed: int = 1) -> Step:
    """Add variables of a group over its first ``summed`` dimensions, each chunked one by one.

    The tree is fixed, so the number of workers cannot change the rounding.
    """

    def batched(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
        return [items[first : first + size] for first in range(0, len(items), size)]

    group = chunks[0].group
    level = [
        Step(stage, _read_and_add, (group, tuple(names), [c.index for c in some], summed), some)
        for some in batched(chunks, 2 * _FAN_IN)
    ]
    while len(level) > 1:
        level = [Step(stage, added, tuple(some)) for some in batched(level, _FAN_IN)]
    return level[0]
