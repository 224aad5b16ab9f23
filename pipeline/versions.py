"""The versions that a store records."""

import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from ..kernels.sources import KERNELS, source_digest

_DEPENDENCIES = ("dask", "numba", "numpy", "scipy", "sympy", "xarray", "zarr")


@cache
def package_version() -> str:
    return metadata.version("inchworm-fga")


def build() -> str:
    """The version with a digest of the source, since builds from git share a version."""
    return f"{package_version()} (source {source_digest(KERNELS, Path(__file__).parent)[:8]})"


@cache
def all_versions() -> dict[str, str]:
    ours = {"inchworm-fga": package_version(), "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _DEPENDENCIES}
