"""Trajectories of the generalised Langevin equation, and densities from their samples."""
