"""Results in other forms: netCDF and CSV."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import AccuracyWarning, FieldError, InputError, suggest
from .reading import ResultOrStore, StorageOptions, as_result, described, stated_unit

_MOST_ROWS = 50_000_000  # gigabytes as text, and in memory before that


def _real(result: xr.Dataset) -> xr.Dataset:
    """Complex variables as two real ones, which every reader understands."""
    for name, variable in result.data_vars.items():
        if variable.dtype.kind == "c":
            parts = {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
            result = result.drop_vars([name]).assign(parts)
    return result


def _write_csv(result: xr.Dataset, path: Path) -> None:
    if np.prod(list(result.sizes.values()), dtype=float) > _MOST_ROWS:
        raise FieldError("variables", f"make over {_MOST_ROWS:,} rows; choose fewer, or use netCDF")
    is_unlabelled = not (result.dims or "time" in result.coords)
    result = result if result.dims else result.expand_dims("time")
    order = max((variable.dims for variable in result.data_vars.values()), key=len)
    rows = result.to_dataframe([*order, *(dim for dim in result.dims if dim not in order)])
    rows = rows.reset_index(drop=is_unlabelled)
    for name in rows.select_dtypes(exclude=["number", "bool"]):
        # A spreadsheet would run a swept expression such as -x^2 as a formula.
        rows[name] = rows[name].astype(str).str.replace(r"^(?=[-=+@\t\r])", "'", regex=True)
    units = {name: stated_unit(result[name]) for name in result.variables}
    rows = rows.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit})
    rows.to_csv(path, index=False)


def export(
    result: ResultOrStore,
    path: str | os.PathLike[str],
    variables: Sequence[str] | None = None,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write a result as netCDF or CSV.

    Complex variables are split into ``_real`` and ``_imag``. CSV has no place for the run's
    warnings, so they are repeated.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `solve` or another task returned, or its store.
    path : str or path
        The file to write, which ends in ``.nc`` or ``.csv``.
    variables : sequence of str, optional
        By default netCDF gets all, and CSV the density with those that have no axis of space
        or of levels, baths, harmonics or a 2D spectrum.
    overwrite : bool
        Whether to replace a file that exists.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> ifga.export(ifga.solve(well, [0, 1], "exact"), "moments.csv", ["mean_x", "energy"])
    >>> from pathlib import Path
    >>> Path("moments.csv").read_text().splitlines()[0]
    'time,mean_x,energy'
    """
    dataset, target = as_result(result, storage_options), Path(os.path.expanduser(path))  # noqa: PTH111
    if (suffix := target.suffix.lower()) not in (".nc", ".nc4", ".csv"):
        raise FieldError("path", f"must end in .nc or .csv, but is {target.name!r}")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists; choose another path, or allow it with --overwrite")
    known = [str(name) for name in dataset.data_vars]
    names = [variables] if isinstance(variables, str) else list(variables or known)
    for name in names:
        if name not in known:
            raise FieldError("variables", f"the result has no {name!r}; {suggest(name, known)}")
    if suffix == ".csv" and not variables:
        axes = {"x", "y", "z", "x_prime", "p", "px", "py", "pz"}
        axes |= {"level", "bath", "harmonic", "omega_1"}
        names = [n for n in known if n == "density" or axes.isdisjoint(dataset[n].dims)] or known
    chosen = _real(dataset[names])
    try:
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            draft = Path(folder, "draft")
            if suffix == ".csv":
                _write_csv(chosen, draft)
            else:
                chosen.to_netcdf(draft, engine="h5netcdf")
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; check the path") from None
    for message in described(dataset, "warnings") if suffix == ".csv" else ():
        warnings.warn(message, AccuracyWarning, stacklevel=2)
