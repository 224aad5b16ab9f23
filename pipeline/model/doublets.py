"""The even and odd states of a symmetric double well, whose splitting rounding may hide.

An eigensolver returns any two mixtures of such a pair. The eigenvectors of x within the pair are
the states |L⟩ and |R⟩ of the two wells. If one is the other's mirror image, in a potential that is
symmetric to within the splitting, then (|R⟩ ± |L⟩)/√2 are the levels.
"""

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.axes import Grid, cell_volume, mesh, resample
from ..functions.function import Function

_MOST_OVERLAP = 0.01  # ∫|LR|, of states in two separate wells
_MISMATCH = 1e-6  # of one state with the other's image, as 1 − their overlap
_MOST_TILT = 1e-4  # of the splitting: the wells' difference in energy, and so the mixing by it


def by_parity(
    potential: Function, grid: Grid, pair: RealArray, splitting: float
) -> tuple[RealArray, RealArray] | None:
    """The even and the odd mixture of (2, *grid) states, if they fill two mirrored wells."""
    points, flat = mesh(grid), pair.reshape(2, -1) * np.sqrt(cell_volume(grid))
    positions = [flat * np.broadcast_to(x, pair[0].shape).ravel() @ flat.T for x in points]
    along = int(np.argmax([np.ptp(np.linalg.eigvalsh(matrix)) for matrix in positions]))
    left, right = np.tensordot(np.linalg.eigh(positions[along])[1].T, pair, 1)
    if np.abs(left * right).sum() * cell_volume(grid) > _MOST_OVERLAP:
        return None
    heights, weights = np.nan_to_num(potential(points), posinf=0), left**2 * cell_volume(grid)
    for mirrored in ([along], range(len(grid))):
        image, places = left, list(points)
        for axis in mirrored:
            places[axis] = np.trace(positions[axis]) - points[axis]
            image = resample(image, grid[axis], axis, places[axis].ravel()).real
        overlap = np.vdot(image, right) * cell_volume(grid)
        tilt = np.vdot(weights, heights - np.nan_to_num(potential(places), posinf=0))
        rounding = 1e-12 * np.vdot(weights, np.abs(heights))
        if abs(overlap) > 1 - _MISMATCH and abs(tilt) < rounding + _MOST_TILT * splitting:
            right *= np.sign(right[np.abs(right) > 0.01 * np.abs(right).max()][-1])
            left *= np.sign(np.vdot(image, right))
            return (right + left) / np.sqrt(2), (right - left) / np.sqrt(2)
    return None


def standing_waves(pair: RealArray) -> RealArray:
    """Of (2, points) states on a ring, the mixture without a node at its middle and then with."""
    middle = pair[:, pair.shape[1] // 2]
    return np.array([middle, [-middle[1], middle[0]]]) @ pair / np.linalg.norm(middle)
