"""Ranges in a sweep, and the few points that can stand for a large one."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import FieldError, within
from ..quantities.measures import all_with, in_one_unit, is_quantity
from ..spec.keys import flatten
from .output import Window

MOST_SWEEP_POINTS = 10_000  # each is a group of the store, and an entry in its root's attributes


def swept_values(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """The values by dotted key, with each ``{min, max, points}`` written out."""
    return flatten(_expanded(sweep))


def _expanded(table: Mapping[str, Any]) -> dict[str, Any]:
    expanded = dict(table)
    for key, value in table.items():
        if isinstance(value, Mapping):
            is_range = all(_is_one_number(value.get(end)) for end in ("min", "max"))
            with within(str(key)):
                expanded[key] = _range(value) if is_range else _expanded(value)
    return expanded


def _is_one_number(value: Any) -> bool:
    return np.isscalar(value) or is_quantity(value) or getattr(value, "ndim", None) == 0


def _range(fields: Mapping[str, Any]) -> list[float] | list[int]:
    window = Window(**{str(key): value for key, value in fields.items()})
    if window.points is None or window.points > MOST_SWEEP_POINTS:
        raise FieldError("points", f"say how many values you want, up to {MOST_SWEEP_POINTS:,}")
    # Rounded, so that 0.3 is the 0.3 that one selects, and that a finer range has too.
    values, unit = in_one_unit(window.listed())
    digits = 14 - math.floor(math.log10(max(map(abs, values))))
    values = [round(value, digits) + 0.0 for value in values]
    if unit:
        return all_with(values, unit)
    is_whole = all(value.is_integer() for value in values) and isinstance(fields["min"], int)
    return [int(value) for value in values] if is_whole else values


def spread_out(shape: Sequence[int], count: int) -> Iterator[tuple[int, ...]]:
    """Indices of a sweep, from the first on, each as far as can be from those before it."""
    indices, places = _places(shape)
    distances = np.full(len(indices), np.inf)
    for _ in indices[:count]:
        chosen = int(distances.argmax())
        yield indices[chosen]
        distances = np.minimum(distances, np.square(places - places[chosen]).sum(axis=1))


def nearest(shape: Sequence[int], chosen: Sequence[tuple[int, ...]]) -> list[int]:
    """For every index of a sweep, the position in ``chosen`` of the one nearest to it."""
    from scipy.spatial import KDTree

    indices, places = _places(shape)
    return KDTree(places[[indices.index(index) for index in chosen]]).query(places)[1].tolist()


def _places(shape: Sequence[int]) -> tuple[list[tuple[int, ...]], np.ndarray]:
    indices = list(itertools.product(*map(range, shape)))
    return indices, np.array([(*index, 0) for index in indices]) / np.array([*shape, 1])
