"""A quantum particle in a thermal bath, by frozen Gaussian beams and the inchworm method.

Describe a `Problem`, and `solve` it. The method is that of Wang, Yang and Cai, Quantum 9, 1667
(2025).
"""

from typing import Any

import lazy_loader

# Names load on first use, so that the command line and workers start without the whole stack.
_load, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "dashboards"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from .pipeline.versions import package_version

        return package_version()
    return _load(name)


def __dir__() -> list[str]:
    return [*_names, "__version__"]
