"""The numerical figures of Wang, Yang and Cai, Quantum 9, 1667 (2025), computed afresh."""

from .reproduction import reproduce

__all__ = ["reproduce"]
