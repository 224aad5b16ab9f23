"""Spectral densities as arrays: quadrature, modes and correlation functions."""
