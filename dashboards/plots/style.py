"""Colours that the plots and the snapshot share."""

from collections.abc import Sequence

# Okabe and Ito's, which stay apart for colour-blind readers.
_DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
POTENTIAL = "#8c8c8c"
WARNING = "#9a5b00"
SEQUENTIAL = "magma"
DIVERGING = "RdBu_r"


def colours(count: int) -> Sequence[str]:
    if count <= len(_DISTINCT):
        return _DISTINCT[:count]
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colormaps["viridis"](0.9 * position / count)) for position in range(count)]
