"""Harmonic baths, described by their spectral density J(ω) = (π/2) Σ c²/ω δ(ω − ω_j)."""

from .bath import Bath, as_bath
from .custom import SpectralDensity
from .lorentzian import Brownian, DrudeLorentz
from .modes import Modes
from .ohmic import Ohmic
from .shunt import Shunt
from .sums import BathSum

__all__ = [
    "Bath", "BathSum", "Brownian", "DrudeLorentz", "Modes", "Ohmic", "Shunt", "SpectralDensity",
    "as_bath",
]  # fmt: skip
