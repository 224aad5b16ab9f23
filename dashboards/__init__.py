"""Views of results, an explorer and an offline report. They read results and never compute."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .app import explorer
    from .page import report
    from .views import (
        accuracy,
        bath,
        beams,
        density,
        density_matrix,
        momentum_density,
        observables,
        pair_matrix,
        space_time,
        sweep,
        wigner,
    )

__all__ = [
    "accuracy", "bath", "beams", "density", "density_matrix", "explorer", "momentum_density",
    "observables", "pair_matrix", "report", "space_time", "sweep", "wigner",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Names load on first use, so that a run draws its snapshot without hvPlot and Panel.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = {"explorer": "app", "report": "page"}.get(name, "views")
    return getattr(importlib.import_module(f".{module}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
