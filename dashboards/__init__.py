"""Views of results, an explorer and an offline report. They read results and never compute."""

import lazy_loader

# Names load on first use, so that a run draws its snapshot without hvPlot and Panel.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
