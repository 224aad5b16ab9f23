"""A store's own request, for a call that repeats it with the automatic choices filled in."""

import json
from typing import Any

from ..errors import InputError
from ..request.output import Output
from ..request.request import Request
from ..spec.keys import differences
from ..storage.run_store import to_json
from ..storage.stored_tables import stored_tables


def as_first_asked(request: Request, root: dict[str, Any]) -> Request:
    """The request of the store with this ``root``, if ``request`` is its ``configuration``."""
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
