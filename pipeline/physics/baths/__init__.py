"""Baths. Most are harmonic, with the spectral density J(ω) = (π/2) Σ c²/ω δ(ω − ω_j)."""

from .bath import Bath, as_bath
from .custom import SpectralDensity
from .lorentzian import Brownian, DrudeLorentz
from .modes import Modes
from .ohmic import Ohmic
from .parts import AnharmonicModes, Spins, Subsystems
from .shunt import Shunt
from .simulated import Simulated
from .sums import BathSum

__all__ = [
    "AnharmonicModes",
    "Bath",
    "BathSum",
    "Brownian",
    "DrudeLorentz",
    "Modes",
    "Ohmic",
    "Shunt",
    "Simulated",
    "SpectralDensity",
    "Spins",
    "Subsystems",
    "as_bath",
]  # fmt: skip
