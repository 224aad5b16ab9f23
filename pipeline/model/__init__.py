"""The problem made numerical. Each row builds on those below it.

build                             a problem's description → its `Model`
absorbers, far_ends, rings,       what a model's boundaries need, and
  plausibility, ratios              whether its numbers make sense
model                             the `Model`, and its scales
initial, stationary, discretise,  initial states, on grids that grow to hold them
  density_matrix, hamiltonian, grids
equilibrium, drive, features      a steady state's outline; pulses; narrow bumps
wells, weyl, landscape            a potential's wells, barriers and levels
potentials, sampling, scan        users' functions with baths, on grids, and on all scales
"""
