"""The hierarchical equations of motion on a grid of Wigner functions.

grid.py     positions and momenta, their Fourier partners, and the absorbing layers
states.py   from ψ or ρ(x, x′) to W, and back
system.py   the particle: its mass, potential, couplings and sink
stepper.py  exp(Gt), by Strang splitting
"""
