"""A result's density matrix, for QuTiP."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ...kernels.arrays import Array, RealArray
from ..errors import FieldError, InputError, suggest
from ..spec.arguments import Amount
from ..spec.keys import covers
from .reading import ResultOrStore, StorageOptions, as_result, described
from .selection import as_label, position_of

if TYPE_CHECKING:
    import qutip

_MOST_OUTSIDE = 0.01  # of the probability, that the window may miss or miscount


def _period(state: xr.Dataset) -> float:
    """Of the ring along x, at one point of a sweep; infinite if there is none."""
    boundary = described(state, "request")["problem"].get("boundary")
    if not isinstance(boundary, dict) or boundary["kind"] != "periodic":
        return math.inf
    ends = list(boundary["x"])
    for side in (0, 1):
        for labels in state.coords.values():
            if "key" in labels.attrs and covers(labels.attrs["key"], f"problem.boundary.x.{side}"):
                ends[side] = labels
    low, high = (as_label(state["x"], end) for end in ends)
    return high - low


def _weights(state: xr.Dataset) -> RealArray:
    """The length that each of the window's points stands for, (N,), leaving out any repeats."""
    x = np.asarray(state["x"].values)
    step = x[1] - x[0]
    if (period := _period(state)) < x[-1] - x[0] + step / 2:
        # One turn of a ring. The gap that closes it need not be a whole step.
        count = round(period / step)
        weights = np.full(count, step)
        weights[[0, -1]] += (period - count * step) / 2
        return weights
    weights = np.full(len(x), step)
    if "survival" in state:  # the density does not vanish at an absorbing edge
        weights[[0, -1]] /= 2
    return weights


def to_qobj(
    result: ResultOrStore,
    time: Amount | None = None,
    *,
    storage_options: StorageOptions = None,
    **sweep: Amount,
) -> qutip.Qobj:
    """The density matrix at one time, for QuTiP.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` returned, or its store. It needs ``output={"density_matrix": True}``, unless
        it is of bare levels. Without that, several surfaces give their ``coherence``.
    time : float, str or quantity, optional
        One of the result's times, in its unit or with one; by default, the last.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.
    **sweep : float, str or quantity
        A value for each swept dimension, as in ``xi=1.6``.

    Returns
    -------
    qutip.Qobj
        ρ, with unit trace, in the basis of the output window's points. On a ring those are the
        points of one period. With absorbing edges it is the state of what survives.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> result = ifga.solve(well, [0, 1], "exact", output={"density_matrix": True})
    >>> print(round(ifga.to_qobj(result, time=1).purity(), 3))
    1.0
    """
    dataset = as_result(result, storage_options)
    if is_of_surfaces := "coherence" in dataset and "x_prime" not in dataset.dims:
        dataset = dataset.assign(density_matrix=dataset["coherence"])
    if "density_matrix" not in dataset:
        raise InputError("result: has no ρ(x, x′); solve with output={'density_matrix': True}")
    state = dataset[[n for n in ("density_matrix", "survival", "error_estimate") if n in dataset]]
    if time is not None or "time" in state.dims:
        sweep["time"] = state["time"][-1] if time is None else time
    known = [str(each) for each in state.coords if each not in state["density_matrix"].dims[-2:]]
    for name, value in sweep.items():
        if name not in known:
            raise FieldError(name, f"is not a dimension of the result; {suggest(name, known)}")
        state = state.isel({name: position_of(state[name], value)}, missing_dims="ignore")
    if (matrix := state["density_matrix"]).ndim > 2:
        raise FieldError(str(matrix.dims[0]), "is swept; choose one of its values by keyword")
    values = matrix.values if is_of_surfaces else _on_points(state)
    try:
        import qutip
    except ImportError:
        raise ImportError("to_qobj needs QuTiP: install the extra inchworm-fga[qutip]") from None
    return qutip.Qobj((values + values.conj().T) / (2 * np.trace(values).real))


def _on_points(state: xr.Dataset) -> Array:
    """ρ(x, x′) Δx."""
    matrix, survival = state["density_matrix"], float(state.get("survival", 1))
    if "survival" in state and not survival > float(state.get("error_estimate", 0)):
        reason = f"only {survival:.2g} of the state survives, which is within its error"
        raise FieldError("time", f"{reason}; choose an earlier one, or a tighter tolerance")
    roots = np.sqrt(_weights(state))
    values = matrix.values[: len(roots), : len(roots)] * np.outer(roots, roots)
    if not abs((trace := np.trace(values).real) / survival - 1) < _MOST_OUTSIDE:
        held = f"its points hold a probability of {trace:.3g}, out of {survival:.3g}"
        cure = "solve again with a wider or finer window, or leave it out"
        raise FieldError("output.x", f"{held}; {cure}")
    return np.asarray(values)
