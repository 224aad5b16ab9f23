"""Classical noise: coth(βεω/2) gives way to 2/βεω, at the same friction and temperature.

A harmonic well then relaxes to equipartition, and so lacks its zero-point motion. A model goes in,
and out come the same model under that noise, and the ratios of the variances that it loses.
"""

import math
from dataclasses import replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.langevin.oscillator import DampedOscillator, Matsubara
from ...errors import FieldError
from ...model.model import Model
from .options import Langevin
from .survey import TrajectorySurvey, mean_curvatures
from .thermal_start import COLDEST, ThermalStart

_CLASSICAL = 1e-7  # βεω, at which the noise is classical far above any frequency that is fitted
_L1_PER_LOG_VARIANCE = 0.6  # √(2/πe) for two Gaussians, and a quarter more to err high


def classical(model: Model) -> Model:
    """With baths whose noise is that of ε → 0, at the same friction and temperature."""
    for bath in model.baths:
        if math.isinf(bath.spectrum.beta):
            raise FieldError(
                "method.noise",
                f"classical noise vanishes at zero temperature, which {bath.field} has; give it a "
                'temperature, or use "quantum"',
            )
    frequency = model.equilibrium_frequency if model.equilibrium else model.frequencies.max()
    baths = (
        replace(b, spectrum=replace(b.spectrum, epsilon=_CLASSICAL / (b.spectrum.beta * frequency)))
        for b in model.baths
    )
    return replace(model, baths=tuple(baths))


def thermal_start(model: Model, method: Langevin) -> ThermalStart:
    """The start from equilibrium, which is Boltzmann's under classical noise."""
    if method.noise == "quantum":
        return ThermalStart(model)
    model = classical(model)
    return ThermalStart(replace(model, epsilon=min(b.spectrum.epsilon for b in model.baths)))


def thermal_rule(model: Model, frequency: float) -> Matsubara:
    """At the mean of the baths' temperatures, each weighed by its friction at this frequency."""
    spectra = [bath.spectrum for bath in model.baths]
    weights = [model.friction(bath, frequency) + 1e-300 for bath in model.baths]
    temperature = float(np.average([1 / each.beta for each in spectra], weights=weights))
    beta = 1 / max(temperature, model.epsilon * frequency / COLDEST)
    return Matsubara.of(spectra, beta, model.epsilon)


def zero_point_ratios(model: Model, survey: TrajectorySurvey) -> RealArray:
    """(2, d): ⟨x²⟩ and ⟨p²⟩ of a damped quantum oscillator, over those of a classical one.

    Along each axis it has the mean curvature and friction that the survey's trajectories meet.
    """
    time, points = max(survey.looks(), key=lambda look: look[0])
    points, step = np.c_[points, model.typical_points], model.length / 2
    with np.errstate(all="ignore"):
        slopes = np.array([bath.coupling.derivatives(points, 0, step)[1] for bath in model.baths])
    # A wall or a kink confines the particle without any curvature.
    least = (model.epsilon / model.length**2) ** 2 / model.mass
    curvatures = np.maximum(mean_curvatures(model, points, time), least)
    slopes = np.sqrt(np.nan_to_num(slopes**2, posinf=0).mean(axis=2))
    rule = thermal_rule(model, survey.frequency)
    of_x, of_p = DampedOscillator(model.mass, np.diag(curvatures), slopes).variances(rule)
    return rule.beta * np.array([np.diag(of_x) * curvatures, np.diag(of_p) / model.mass])


def width_error(ratios: RealArray) -> float:
    """The L1 distance between two densities whose (d,) variances are in these ratios."""
    return _L1_PER_LOG_VARIANCE * float(np.linalg.norm(np.log(ratios)))
