"""A quantum particle in a thermal bath, by frozen Gaussian beams and the inchworm method.

Describe a `Problem`, and `solve` it. The method is that of Wang, Yang and Cai, Quantum 9, 1667
(2025).
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .examples import load
    from .pipeline.errors import AccuracyWarning, InputError, StoreError
    from .pipeline.execution.cluster import Cluster
    from .pipeline.plan import plan
    from .pipeline.problem.baths import (
        Bath,
        BathSum,
        Brownian,
        DrudeLorentz,
        Modes,
        Ohmic,
        SpectralDensity,
    )
    from .pipeline.problem.methods import Beams, Dyson, Exact, Inchworm, SplitStep
    from .pipeline.problem.output import Output
    from .pipeline.problem.problem import Problem
    from .pipeline.problem.states import Eigenstate, Gaussian, Mixture, Superposition, Thermal
    from .pipeline.problem.tables import Table
    from .pipeline.results.export import export, to_qobj
    from .pipeline.results.reading import open_result
    from .pipeline.results.status import status
    from .pipeline.solve import solve
    from .pipeline.truncation import truncation_bound
    from .pipeline.verify import verify

# Names load on first use, so that the command line and workers start without the whole stack.
_MODULES = {
    "examples": "load",
    "pipeline.errors": "AccuracyWarning InputError StoreError",
    "pipeline.execution.cluster": "Cluster",
    "pipeline.plan": "plan",
    "pipeline.problem.baths": "Bath BathSum Brownian DrudeLorentz Modes Ohmic SpectralDensity",
    "pipeline.problem.methods": "Beams Dyson Exact Inchworm SplitStep",
    "pipeline.problem.output": "Output",
    "pipeline.problem.problem": "Problem",
    "pipeline.problem.states": "Eigenstate Gaussian Mixture Superposition Thermal",
    "pipeline.problem.tables": "Table",
    "pipeline.results.export": "export to_qobj",
    "pipeline.results.reading": "open_result",
    "pipeline.results.status": "status",
    "pipeline.solve": "solve",
    "pipeline.truncation": "truncation_bound",
    "pipeline.verify": "verify",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "AccuracyWarning", "Bath", "BathSum", "Beams", "Brownian", "Cluster", "DrudeLorentz", "Dyson",
    "Eigenstate", "Exact", "Gaussian", "Inchworm", "InputError", "Mixture", "Modes", "Ohmic",
    "Output", "Problem", "SpectralDensity", "SplitStep", "StoreError", "Superposition", "Table",
    "Thermal", "export", "load", "open_result", "plan", "solve", "status", "to_qobj",
    "truncation_bound", "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module(".pipeline.versions", __name__).package_version()
    if name == "dashboards":
        return importlib.import_module(".dashboards", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "dashboards"]
