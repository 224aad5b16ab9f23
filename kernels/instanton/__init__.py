"""Rates from periodic orbits in imaginary time: the action, its orbits, and two corrections."""
