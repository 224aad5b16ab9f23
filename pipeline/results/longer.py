"""Recognises a call whose times extend those of a finished store."""

import json
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..methods.auto.default import with_default_method
from ..request.request import Request
from ..storage.earlier import EarlierPoint
from ..storage.listing import Listing
from ..storage.run_store import RunStore
from ..storage.set_aside import SetAside
from ..tasks.dynamics.task import Dynamics
from .point import Point
from .stored_request import as_first_asked

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # relative: two ranges with one step give the same times only so closely


def _with_times(request: Request, times: Any) -> Request:
    return request.replace(task=request.task.replace(times=times))


def _begins_with(longer: Request, shorter: Request) -> bool:
    new, old = (each.working.task_as(Dynamics).times for each in (longer, shorter))
    return len(new) >= len(old) and np.allclose(new[: len(old)], old, _ROUNDING, 0)


def _with_stored_times(request: Request, root: dict[str, Any]) -> tuple[Request, Request | None]:
    """If its times begin with the store's: the request with those spelt as there, and the same
    without the later ones, if there are any. Else the request as it is, and None."""
    if not (root and isinstance(task := request.task, Dynamics)):
        return request, None
    try:
        stored = json.loads(root["request"])["output"]["times"]
        if request.description["output"]["times"] == stored:
            return request, None
        shorter = _with_times(request, stored)
    except (InputError, KeyError, TypeError):
        return request, None
    if not _begins_with(request, shorter):
        return request, None
    shorter = as_first_asked(shorter, root)
    first = shorter.task_as(Dynamics).times
    later = task.times[len(first) :]
    return _with_times(shorter, (*first, *later)), shorter if later else None


@dataclass(frozen=True)
class ShorterRun:
    """The finished run of a store that a request extends."""

    request: Request
    store: RunStore

    def at(self, index: tuple[int, ...]) -> EarlierPoint | None:
        """None if the point is new to the sweep, or damaged."""
        scales = self.request.converter.scales if self.request.converter else None
        point = Point(self.store, own := self.request.point(index), index, "", scales)
        if not point.is_solved(Listing(), ["state"]):
            return None
        return EarlierPoint(self.store, point.prefix, len(own.task_as(Dynamics).times))

    def share_left(self, point: Request, index: tuple[int, ...]) -> float:
        """Of the time of the longer ``point``, that is to be solved if its settings last."""
        earlier = self.at(index)
        if not (earlier and earlier.restart):
            return 1.0
        return 1 - self.request.point(index).task.duration / point.task.duration

    def extending(self, point: Point) -> Point:
        """The values of beams that have given way to `Auto` lack its estimate, and so go too."""
        is_same = point.request.method.kind == self.request.point(point.index).method.kind
        if not (earlier := self.at(point.index) if is_same else None):
            where = f" at {point.label}" if point.label else ""
            logger.warning("The longer run%s has no earlier values to keep.", where)
        return replace(point, earlier=earlier)


def extension_of(request: Request, store: RunStore) -> tuple[Request, ShorterRun | None]:
    """The request, with its times spelt as in the store, and the run that it extends, if any.

    Then its method is decided too: beams that were the default may not last to the later times.
    """
    longer, shorter = _with_stored_times(request, root := store.ours())
    if not shorter or root["status"] != "complete":
        return longer, None
    shorter = with_default_method(shorter, root)
    if store.differences(shorter.description):
        return longer, None
    begun = SetAside.interrupted(store).inner_root()
    longer = with_default_method(longer, root if shorter.method.kind == "auto" else begun)
    return longer, ShorterRun(shorter, store)


def as_extended(request: Request, root: dict[str, Any]) -> Request:
    """With all of the store's times, if that was once extended from these; else as it is.

    So a script that solves and then extends can be run again.
    """
    points = json.loads(root.get("points", "[]"))
    counts = {count for point in points for count in point.get("earlier_counts", ())}
    if not (isinstance(task := request.task, Dynamics) and len(task.times) in counts):
        return request
    with suppress(InputError):
        whole = _with_times(request, json.loads(root["request"])["output"]["times"])
        if _begins_with(whole, request):
            return whole
    return request
