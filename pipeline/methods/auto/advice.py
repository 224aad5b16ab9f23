"""A method's advice, reworded for a user who named no method, so that following it works."""

import re

from .. import METHODS
from .options import Auto

_KIND = rf"(?:{'|'.join(METHODS)})\b"
# Such as "; use heom" or ", or use the method langevin, or auto", to the end of its clause.
_REFERRAL = re.compile(
    rf"(?:[;,:]|\.)? (?:or )?[Uu]se (?:the method )?{_KIND}(?:(?:,| or|, or) {_KIND})*"
    r"(?: \(or exact, if V is quadratic\)| if the problem is linear|, which need no such grid"
    r"| for the \w+ rate)?"
)
_OWN_BUDGET = re.compile(r"(?<=method\.max_seconds) = [\d.e+]+")
_OPTION = re.compile(r"\bmethod\.(\w+)")


def under_auto(advice: str, kind: str) -> str:
    """Without referrals to other methods, which `Auto` has weighed already.

    An option that only the method ``kind`` has is said to be that method's. Its own
    ``max_seconds`` is not quoted, since the user sets that of `Auto`.
    """

    def owned(match: re.Match[str]) -> str:
        return match[0] if match[1] in Auto.model_fields else f"{match[1]} (of the method {kind})"

    for untrue in ("method.kind: ", ", beyond error_estimate"):  # auto's estimate counts it all
        advice = advice.replace(untrue, "")
    advice = _REFERRAL.sub("", advice)
    return _OPTION.sub(owned, _OWN_BUDGET.sub("", advice))
