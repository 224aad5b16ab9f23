"""The paper's settings, our choices where it gives none, and the runs that its figures need."""

from typing import Any

from ..loading import load
from ..pipeline.methods.exact.options import Exact
from ..pipeline.methods.method import Method, as_method
from ..pipeline.methods.split_step.options import SplitStep

# Given by the paper.
SPACING = 1 / 32
Q_RANGE = (-2, 2)
PACKET_P_RANGE = (-1, 3)
TWO_PEAK_P_RANGE = (-2, 2)
PRINTED_BOUNDS = {1: 0.236671, 3: 0.0362826}
BOUND_POSITION = 0.5
SMALLEST_FAILING_EPSILON = 1 / 8

# Ours. Each sweep of ξ ends at the paper's largest value; it names none for the two peaks.
DT = 0.05
WEAK_XI = (0, 0.4, 0.8, 1.6)
STRONG_XI = (0, 3.2, 6.4, 12.8)
EPSILONS = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 1)
FINE_SPACING = 1 / 128
WINDOW = (-2, 2, 1025)

_MOMENTUM_ONE = 'problem.initial="exp(i*x/epsilon - x^2/(8*epsilon))"'


def _beams(p_range: tuple[int, int], order: int = 1, spacing: float = SPACING) -> Method:
    beams = {"p": p_range, "q": Q_RANGE, "spacing": spacing}
    return as_method({"kind": "inchworm", "order": order, "dt": DT, "beams": beams})


def _run(example: str, method: Method, xi: tuple[float, ...] = (), *changes: str) -> dict[str, Any]:
    loaded = load(example, changes)
    arguments = {"problem": loaded["problem"], "times": loaded["times"], "output": {"x": WINDOW}}
    return arguments | {"method": method, "sweep": {"bath.xi": list(xi)} if xi else None}


def runs() -> dict[str, dict[str, Any]]:
    """The arguments of `solve`, by the name of the run's store."""
    packet, peaks = _beams(PACKET_P_RANGE), _beams(TWO_PEAK_P_RANGE)
    return {
        "closed": _run("closed", packet),
        "closed-sp2": _run("closed", SplitStep(tolerance=1e-6)),
        "closed-exact": _run("closed", Exact()),
        "closed-momentum-1": _run("closed", Exact(), (), _MOMENTUM_ONE),
        "harmonic": _run("harmonic", packet, WEAK_XI),
        "harmonic-exact": _run("harmonic", Exact(), WEAK_XI),
        "two-peak": _run("two-peak", peaks, STRONG_XI),
        "two-peak-exact": _run("two-peak", Exact(), STRONG_XI),
        "double-well": _run("double-well", peaks, STRONG_XI),
        "double-well-exact": _run("double-well", SplitStep(), STRONG_XI),
        "double-well-order-3": _run("double-well", _beams(TWO_PEAK_P_RANGE, order=3)),
        "double-well-fine": _run("double-well", _beams(TWO_PEAK_P_RANGE, spacing=FINE_SPACING)),
    }
