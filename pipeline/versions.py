"""The versions that a store records."""

import platform
from functools import cache
from importlib import metadata

_DEPENDENCIES = ("dask", "numba", "numpy", "scipy", "sympy", "xarray", "zarr")


@cache
def package_version() -> str:
    return metadata.version("inchworm-fga")


@cache
def all_versions() -> dict[str, str]:
    ours = {"inchworm-fga": package_version(), "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _DEPENDENCIES}
