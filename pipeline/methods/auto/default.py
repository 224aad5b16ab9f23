"""With no method named: beams, where their own error is small, and else the automatic choice."""

import json
from collections.abc import Sequence
from typing import Any

from ...errors import UnsuitableMethodError
from ...request.request import Request
from ..solver import logger
from .options import Auto

SMALL_ERROR = 0.15  # as forecast, which errs high


def with_default_method(
    request: Request, root: dict[str, Any] | None = None, judged: Sequence[tuple[int, ...]] = ()
) -> Request:
    """The request with its method decided. A store, with this ``root``, keeps the one it has.

    ``judged`` are the points of the sweep that decide, by default all.
    """
    swept = {key for key in request.sweep if key.startswith("method.")}
    if request.method.is_named or swept - {"method.tolerance"}:
        return request
    automatic = Auto(tolerance=request.method.tolerance)
    output = request.output  # beams' own error is known for the density only
    can_solve = request.method.solves(request.task.kind, request.needs_matrices)
    if not can_solve or request.problem.has_parts or output.populations or output.entropy:
        return request.with_method(automatic)
    if root:
        kind = json.loads(root["request"]).get("method", {}).get("kind")
        return request.with_method(automatic) if kind == "auto" else request
    for index in judged or request.points:
        with request.naming(index):
            reason = _against_beams(request.point(index))
        if reason:
            where = f" at {request.label(index)}" if index else ""
            logger.warning("No method was named, and beams %s%s: auto chooses one.", reason, where)
            return request.with_method(automatic)
    return request


def _against_beams(request: Request) -> str:
    """Why beams should give way; empty if they need not."""
    if request.problem.domain:  # even a far one, or the choice would turn on where it lies
        return "cannot solve this problem"
    try:
        error = request.solver.method_error
    except UnsuitableMethodError:
        return "cannot solve this problem"
    return f"may be off by {error:.1g}" if error > SMALL_ERROR else ""
