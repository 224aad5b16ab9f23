"""The problem made numerical: bound functions, bath spectra, states on grids."""
