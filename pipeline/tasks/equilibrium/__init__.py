"""The task of `equilibrium`: the steady state of the particle with its baths."""
