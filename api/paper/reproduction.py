"""From an empty or half-filled folder to the finished page."""

import os
import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib import rc_context

from ..pipeline.errors import AccuracyWarning
from ..pipeline.execution.cluster import Cluster
from ..pipeline.solve import solve
from . import settings
from .folder import Folder
from .page import page
from .plots import STYLE
from .sections import SECTIONS


def reproduce(folder: str | os.PathLike[str], cluster: Any = None) -> Path:
    """Solve what the stores in ``folder`` lack, draw the figures, and return the page's path."""
    where = Cluster.of(cluster)
    files = Folder.claim(folder, SECTIONS)
    results = _solve_all(files, where)
    print("Drawing the figures", flush=True)
    with rc_context(STYLE):
        sections = {name: section(results) for name, section in SECTIONS.items()}
        images = {name: files.save_image(name, each.figure) for name, each in sections.items()}
    return files.save_page(page(sections, images))


def _solve_all(files: Folder, cluster: Cluster | None) -> dict[str, xr.Dataset]:
    runs, results = settings.runs(), {}
    for number, (name, arguments) in enumerate(runs.items(), start=1):
        print(f"Run {number} of {len(runs)}: {name}", flush=True)
        # Each result keeps its warnings, and the page shows them beside its figure.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            store = files.store(name)
            results[name] = solve(**arguments, store=store, cluster=cluster, progress=True)
    return results
