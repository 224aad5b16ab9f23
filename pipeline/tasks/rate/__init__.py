"""The task of `rate`: how fast the particle crosses a barrier, in equilibrium."""
