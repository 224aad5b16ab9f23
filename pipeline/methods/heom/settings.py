"""The settings of one run of the hierarchy, and the source of error that each of them controls."""

from dataclasses import dataclass

FIELDS = {
    "basis": "states",
    "box": "widenings",
    "bath fit": "fit",
    "depth": "depth",
    "weak depth": "weak_depth",
    "time step": "shortenings",
}
"""By source of error, the setting that reduces it."""
OPTIONS = FIELDS | {"bath fit": "exponentials", "time step": "dt"}
"""Likewise, the option of `HEOM` that fixes it. The box has none."""


@dataclass(frozen=True)
class HierarchySettings:
    """A planner makes a run of them."""

    states: int
    depth: int
    """The last tier."""
    weak_depth: int
    """The last tier of the fit's weak terms, together."""
    form: str
    widenings: int = 0
    """How often the box has been widened."""
    fit: int = 0
    """How often the baths' fits have been improved."""
    shortenings: int = 0
    """How often the time step has been shortened."""

    @property
    def name(self) -> str:
        return "-".join(map(str, vars(self).values()))

    def level(self, source: str) -> int:
        return getattr(self, FIELDS[source])
