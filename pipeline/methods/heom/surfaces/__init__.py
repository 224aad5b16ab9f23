"""The hierarchy where operators are matrices: several surfaces, bare levels, and momenta.

These modules only make a `LevelSystem` from a `SurfaceModel`, and guess its first settings. The
generator, its steps and solves, the runs and their refinement are those of one surface.

    confinement, basis      which levels, on which grid, and their matrices
    planner, runs           the first settings, and from any settings a run
    states, line_shape      what is made of the runs
    tasks, response         the solvers
"""
