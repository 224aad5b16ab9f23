"""The task of `equilibrium`: the state in which the particle settles with its baths."""
