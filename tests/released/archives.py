"""Unpacking the released stores, and seeing whether anything writes to them."""

import os
import zipfile
from pathlib import Path

DATA = Path(__file__).parents[1] / "data"


def extracted(archive_name, name, folder):
    """The archived store, with every file dated 1970 so that any writing shows."""
    with zipfile.ZipFile(DATA / archive_name) as archive:
        members = [each for each in archive.namelist() if each.startswith(f"{name}.zarr/")]
        archive.extractall(folder, members)
    for member in members:
        os.utime(folder / member, (0, 0))
    return folder / f"{name}.zarr"


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in paths}


def point_files(folder):
    """Publishing a result writes its groups' metadata again, so only their bytes must stay."""
    return {p: kept[1] if p.name == "zarr.json" else kept for p, kept in files(folder).items()}
