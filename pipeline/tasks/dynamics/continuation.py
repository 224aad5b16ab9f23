"""Solving a point whose first times a finished store holds already.

A method that has kept a restart goes on from there. Where it has none, or its settings do not
last, the point is solved from t = 0. Either way, its task's `conclude` keeps the earlier values.
"""

import logging
from dataclasses import replace
from typing import Any

from ...errors import FieldError
from ...execution.jobs import Rounds
from ...methods.solver import Outcome
from ...methods.workspace import Workspace
from ...physics.notes import noted
from ...request.request import Request
from ...storage.earlier import EarlierPoint
from .task import Dynamics

logger = logging.getLogger("inchworm_fga")


def _later_request(own: Request, earlier: EarlierPoint) -> Request | None:
    """For the later times alone, by the method that can go on; None if there is none."""
    if not earlier.restart:
        return None
    options = earlier.restart.nodes["values"]["attributes"]["method"]
    later = own.replace(
        task=own.task.replace(times=own.task_as(Dynamics).times[earlier.count :]),
        method=own.method.as_kind(options["kind"]).replace(**options, tolerance=own.tolerance),
    )
    vars(later)["model"] = own.model
    return later


def continued(
    own: Request, workspace: Workspace, earlier: EarlierPoint, whole: Request, where: str
) -> Rounds[Outcome]:
    """``own`` is a point of the ``whole`` request. Its facts say how each extension was made."""
    end, before = own.task_as(Dynamics).times[earlier.count - 1], earlier.report
    parts, outcome = [workspace.part("continued"), workspace.part("afresh")], None
    reason = f"its run by {before['method']['kind']} left nothing to go on from"
    if later := _later_request(own, earlier):
        parts[0].restart = earlier.restart
        try:
            outcome = yield from later.solver.rounds(parts[0])
        except FieldError as error:
            reason = error.reason
        else:
            facts = {name: before[name] for name in before.keys() & {"choice"}}
            outcome = replace(outcome, solver=later.solver, facts=outcome.facts | facts)
    how = f"went on from t = {end:g}"
    if is_afresh := outcome is None:
        how = f"kept the values up to t = {end:g}, and solved from the start, since {reason}"
    how = noted(how, whole.converter)
    logger.log(logging.WARNING if is_afresh else logging.INFO, "The longer run%s %s.", where, how)
    if outcome is None:
        outcome = yield from own.solver.rounds(parts[1])
    workspace.adopt(parts[is_afresh], parts)
    added = {"extensions": how, "earlier_counts": earlier.count}
    record = {name: [*before.get(name, ()), value] for name, value in added.items()}
    return replace(outcome, facts=outcome.facts | record)


def with_earlier(report: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """The report of the later times, with the errors and the warnings of the earlier ones."""
    old, new = before["errors"], report["errors"]
    errors = {name: max(old.get(name, 0.0), new.get(name, 0.0)) for name in new | old}
    warnings = list(dict.fromkeys([*before["warnings"], *report["warnings"]]))
    return report | {"errors": errors, "warnings": warnings}
