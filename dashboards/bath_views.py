"""The public view of a bath by itself, before any run."""

from __future__ import annotations

import holoviews as hv
import numpy as np

from ..pipeline.errors import FieldError
from ..pipeline.physics.baths import Bath, Simulated
from ..pipeline.physics.problem import Problem
from ..pipeline.quantities.dimensions import ENERGY, FREQUENCY, LENGTH
from .plots.diagram import Curve, Diagram
from .plots.interactive import plot_of
from .plots.style import colours
from .text import typeset

_POINTS, _BEYOND = 600, 0.03  # frequencies, and the share of κ that lies above the last


def density_diagram(bath: Bath, problem: Problem | None = None) -> Diagram:
    if not isinstance(bath, Bath):
        raise FieldError(
            "bath", f"expected a bath, not {bath!r:.60}; for a result, use the view bath"
        )
    working, setting = bath._with_setting(1.0, None, problem)
    spectrum = working.spectrum(setting.epsilon, setting.constants)
    if not spectrum.continua:
        raise FieldError("bath", "has only discrete lines; solve with it, and use the view bath")
    omega = np.linspace(0, spectrum.bandwidth(_BEYOND) * setting.factor(FREQUENCY), _POINTS)
    values = bath.spectral_density(omega, problem=problem)
    error, note = 0 * values, ""
    if isinstance(bath, Simulated):
        error, note = bath.spectral_density_error(omega, problem=problem), "± one standard error"
    labels = ["frequency ω", "spectral density J(ω)"]
    if problem and problem.units:
        text = problem.units.system.text
        labels[0] += f" ({typeset(text(FREQUENCY))})"
        labels[1] += f" ({typeset(text(ENERGY / LENGTH**2))})" * (bath.coupling == "x")
    curve = Curve(omega, values, "", colours(1)[0], error)
    return Diagram("", labels[0], labels[1], [curve], from_zero=True, note=note)


def spectral_density(bath: Bath, /, *, problem: Problem | None = None) -> hv.core.Dimensioned:
    """A bath's J(ω). That of a `Simulated` bath lies within a band of its noise.

    Parameters
    ----------
    bath : Bath
        Any with a continuum.
    problem : Problem, optional
        It gives ε, the mass and the units.

    Returns
    -------
    holoviews.core.Dimensioned
        The plot. A notebook shows it, and ``holoviews.save`` writes it.

    Examples
    --------
    >>> import numpy as np
    >>> import inchworm_fga as ifga
    >>> force = np.convolve(np.random.default_rng(0).normal(size=10_000), np.hanning(20))
    >>> plot = ifga.dashboards.spectral_density(ifga.Simulated(force=force, dt=0.1, beta=1))
    """
    return plot_of([density_diagram(bath, problem)])
