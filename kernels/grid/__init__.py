"""States and their moments on Fourier grids."""
