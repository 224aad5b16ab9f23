"""Numba and NumPy on plain arrays: no Dask, xarray or files."""
