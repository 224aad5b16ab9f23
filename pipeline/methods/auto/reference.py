"""The exact methods that can check a result, the best first."""

from collections import defaultdict
from collections.abc import Collection

from ...errors import FieldError, InputError
from ...request.request import Request
from .. import METHODS, method_class
from .candidates import Candidate, candidates

_SAME_METHOD = 100  # times cheaper, for a method to be worth checking by itself


def exact_kinds() -> list[str]:
    return [kind for kind in METHODS if not method_class(kind).caveat]


def reference_kinds(request: Request, used: Collection[str]) -> list[str]:
    """Those that accept every point, by cost. One of the ``used`` kinds is a poor witness."""
    tolerance = request.tolerance
    if all(candidates(point, tolerance, ["exact"])[0] for point in request.points.values()):
        return ["exact"]
    able: dict[str, list[Candidate]] = defaultdict(list)
    refusals: dict[str, FieldError] = {}
    for point in request.points.values():
        found, refused = candidates(point, tolerance, set(exact_kinds()) - {"exact"})
        refusals |= refused
        for each in found:
            able[each.kind].append(each)
    kinds = [kind for kind in able if kind not in refusals]
    if not kinds:
        raise InputError(
            "no exact method solves this problem; verify a version of it in fewer than three "
            "dimensions or at a larger ε, or compare runs at several ε"
            + "".join(f"\n  {kind}: {reason}" for kind, reason in refusals.items())
        )

    def drawback(kind: str) -> tuple[float, float]:
        seconds = sum(each.seconds for each in able[kind])
        error = max(tolerance, *(each.error for each in able[kind]))
        return error, seconds * (_SAME_METHOD if kind in used else 1)

    return sorted(kinds, key=drawback) if len(kinds) > 1 else kinds
