"""The views that a task may list as its own. ``dashboards/catalogue.py`` draws them."""

from enum import StrEnum


class ViewName(StrEnum):
    """Each is its view's title. The first five serve any task that has a few numbers or curves."""

    TABLE = "Table"
    """The task's `columns`, in a row for each point of a sweep. A curve is given at its peak."""
    ALONG_SWEEP = "Along the sweep"
    """The numbers in `plotted`, against a swept parameter."""
    ERROR_ALONG_SWEEP = "Error along the sweep"
    CURVES = "Curves"
    """The curves in `plotted`, against the task's coordinate."""
    CURVE_ERROR = "Error estimate"

    DENSITY = "Density"
    SPACE_TIME = "Space-time map"
    POPULATIONS = "Populations"
    SURFACES = "Density on each surface"
    MOMENTUM = "Momentum density"
    DENSITY_MATRIX = "Density matrix"
    WIGNER = "Wigner function"
    OBSERVABLES = "Observables"
    TRACE_AND_ERROR = "Trace and error"
    BEAMS = "Beams"
    PAIR_MATRIX = "Pair matrix"
    CORRELATION = "Correlation"
    SPECTRUM = "Spectrum"
    RATES = "Rates"
    ARRHENIUS = "Arrhenius plot"
    ORBIT = "Orbit"
    RESONANCE = "Resonance"
    HEAT = "Heat currents"
    RESPONSE = "Response"
    SPECTRUM_2D = "2D spectrum"
    BATH = "Bath"
