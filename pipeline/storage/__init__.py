"""Zarr stores whose chunks are known to be whole."""
