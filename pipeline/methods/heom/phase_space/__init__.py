"""The hierarchy with each auxiliary matrix as a Wigner function, whose cost hardly depends on ε.

    particle        the model as the kernels take it, and why they may not
    forecast        how large the grid will be, from classical paths
    planner         the first settings, and from any settings a run
    propagation     a run in time, on a grid that follows the state
    graph           runs as stored chunks, and their weighted sum
    dynamics        the solver
    settling        runs that begin or end in a steady state

Correlations, spectra and rates take one fixed grid, from steady_outline or escape, and go through
steady_planner, steady_runs and steady_tasks.

The settings and the scheme that refines them are those of the eigenbasis.
"""
