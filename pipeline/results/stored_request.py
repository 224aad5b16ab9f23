"""Recognises a call that repeats a stored request in another spelling, and takes the stored one."""

import json
import operator
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..quantities.measures import Measure
from ..request.output import Output
from ..request.request import Request
from ..spec.base import Spec
from ..spec.keys import differences
from ..storage.run_store import to_json
from ..storage.stored_tables import stored_tables


def as_first_asked(request: Request, root: dict[str, Any]) -> Request:
    """The request of the store with this ``root``, if ``request`` says the same as it."""
    if root and request.converter:
        with suppress(InputError, AttributeError, KeyError, TypeError):  # it is another run
            request = _without_needless_units(request, json.loads(root["request"]))
    return _without_choices(request, root)


def _without_needless_units(request: Request, stored: dict[str, Any]) -> Request:
    """Bare where the stored numbers are, if that changes nothing: they were in the problem's units.

    A store may hold the numbers of a DataArray without their unit.
    """
    problem = stored["problem"] | {name: stored.get(name) for name in ("bath", "units")}
    task = stored.get("task", {"times": stored["output"].get("times")})
    bare = _bare_as(stored | {"problem": problem, "task": task}, request)
    if bare is request:
        return request
    ours, theirs = ([point.digest for point in each.points.values()] for each in (request, bare))
    return bare if ours == theirs else request


def _bare_as(stored: Any, value: Any) -> Any:
    """``value`` without each unit that the same place in ``stored`` lacks; itself if none does."""
    if isinstance(value, Measure) and isinstance(stored, int | float):
        return stored if stored == float(value) else value
    if isinstance(value, tuple) and isinstance(stored, list) and len(stored) == len(value):
        items = tuple(map(_bare_as, stored, value))
        return value if all(map(operator.is_, items, value)) else items
    if isinstance(value, Spec | dict) and isinstance(stored, dict):
        parts = ((key, old, _bare_as(stored.get(key), old)) for key, old in dict(value).items())
        if changed := {key: new for key, old, new in parts if new is not old}:
            return value.replace(**changed) if isinstance(value, Spec) else value | changed
    return value


def _without_choices(request: Request, root: dict[str, Any]) -> Request:
    """As it was asked, if ``request`` is the store's ``configuration``, with choices filled in."""
    if "configuration" not in root:
        return request
    try:
        asked, filled = (stored_tables(root[name], name) for name in ("request", "configuration"))
        given = json.loads(to_json(request.description))
        if given == asked or given.get("sweep") != asked.get("sweep"):
            return request
        # Through a request, which writes a choice as it would write the same setting.
        if any(differences(json.loads(to_json(_with(request, filled).description)), given)):
            return request
        first = _with(request, asked)
    except (InputError, KeyError):
        return request
    return request if any(differences(asked, json.loads(to_json(first.description)))) else first


def _with(request: Request, tables: dict[str, Any]) -> Request:
    """With the method and the windows of these tables."""
    windows = {name: tables["output"].get(name) for name in Output.model_fields if len(name) == 1}
    return request.replace(method=tables["method"], output=request.output.replace(**windows))
