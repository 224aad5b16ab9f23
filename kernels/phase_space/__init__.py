"""The hierarchical equations of motion on a grid of Wigner functions.

grid.py        positions and momenta, and their Fourier partners
system.py      the particle: its mass, potential, couplings and sink
states.py      from ψ to W, from one grid to another, and to ρ(x, x′)
snapshot.py    what is kept of W at an output time
labels.py      the baths' part in a step
stepper.py     kicks and drifts, by the compiled stepping.py, fourier.py and vectors.py; side.py
               lays out their tables
curved.py      what a nonlinear coupling adds to them
rings.py       a ring as one cell of a lattice
hierarchy.py   a state, held in one piece; slabs.py holds it in many
follower.py    steps on a grid that follows the state, as extents.py measures it
stationary.py  steady states, responses and rates, from long strides
transport.py   drift and diffusion through a lattice
long_times.py  a state at any late time
"""
