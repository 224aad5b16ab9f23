"""Walltimes as each batch system reads them, and worker lifetimes that fit inside."""

import re

from ..errors import FieldError

_SECONDS = {"D": 86400, "H": 3600, "M": 60, "S": 1}
_FORMATS = {
    "slurm": ("H:M:S", "D-H:M:S", "D-H:M", "D-H", "M:S", "M"),
    "pbs": ("H:M:S", "D:H:M:S", "M:S", "S"),
    "sge": ("H:M:S", "S"),
    "lsf": ("H:M", "M"),
    "htcondor": ("H:M:S", "S"),
}
_SHORTEST = 60  # seconds; less is most likely a walltime in another system's notation


def walltime_seconds(kind: str, walltime: str) -> int | None:
    """How long a job may run; None if there is no limit."""
    if walltime.lower() in ("unlimited", "infinite", "infinity") or (kind, walltime) == (
        "slurm",
        "0",
    ):
        return None
    for form in _FORMATS[kind]:
        if match := re.fullmatch(re.sub("([DHMS])", r"(?P<\1>[0-9]{1,9})", form), walltime):
            seconds = sum(_SECONDS[unit] * int(count) for unit, count in match.groupdict().items())
            if seconds < _SHORTEST:
                reason = f"{kind} reads '{walltime}' as {seconds} s; ask for at least a minute"
                raise FieldError("walltime", reason)
            return seconds
    raise FieldError("walltime", f"{kind} expects {' or '.join(_FORMATS[kind])}, not '{walltime}'")


def lifetime_and_stagger(walltime: int) -> tuple[int, int]:
    """Seconds after which a worker retires, give or take the stagger."""
    # The margin covers the job's start, and handing results over at its end.
    margin = min(max(walltime // 10, 20), 600)
    stagger = min(walltime // 20, 300)
    return walltime - margin - stagger, stagger
