"""A density matrix from xarray, as text that a request can hold and digest exactly."""

import base64
import math
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from ...kernels.arrays import ComplexArray
from ..errors import InputError
from ..quantities.measures import is_quantity, measure

_DIMS = ("x", "x_prime")
_FEWEST_POINTS, _MOST_POINTS = 8, 2049  # the most are 45 MB of text
_UNEVEN = 1e-3  # of a step, which allows for coordinates in single precision
_ASYMMETRY = 1e-5  # of the largest element, likewise
MORE_POINTS = 'solve again with more points in output.x, as in output={"x": (-5, 5, 513)}'


class Packed(str):
    """An (n, n) Hermitian matrix as its real plus its imaginary part: float64, in base64."""

    __slots__ = ()

    @classmethod
    def of(cls, matrix: ComplexArray) -> "Packed":
        return cls(base64.b64encode((matrix.real + matrix.imag).astype("<f8").tobytes()).decode())

    def unpacked(self) -> ComplexArray:
        numbers = np.frombuffer(base64.b64decode(self, validate=True), "<f8")
        summed = numbers.reshape(2 * [math.isqrt(len(numbers))])
        return (summed + summed.T) / 2 + 0.5j * (summed - summed.T)

    def __repr__(self) -> str:
        return "<{0} × {0} matrix>".format(math.isqrt(len(self) * 3 // 32))

    __str__ = __repr__


def _as_packed(text: Any) -> Packed:
    if isinstance(text, Packed):
        return text
    with suppress(ValueError), np.errstate(all="ignore"):
        matrix = Packed(text).unpacked()
        if _FEWEST_POINTS <= len(matrix) <= _MOST_POINTS and np.isfinite(matrix).all():
            return Packed(text)
    raise InputError("is not a stored matrix; give a result's density_matrix as the initial state")


PackedMatrix = Annotated[
    Any, PlainValidator(_as_packed), PlainSerializer(str.__str__, str, when_used="json")
]


def is_density_matrix(value: Any) -> bool:
    is_data_array = all(hasattr(value, name) for name in ("dims", "coords", "dtype"))
    return is_data_array and "x_prime" in {*value.dims, *value.coords}


def _window(array: Any) -> tuple[float, float]:
    """The ends of the coordinate that both dimensions share, with its unit."""
    if not all(name in array.coords and array[name].dtype.kind in "iuf" for name in _DIMS):
        raise InputError("the density matrix needs numbers as its coordinates x and x_prime")
    x, other = (np.asarray(array[name], float) for name in _DIMS)
    if not _FEWEST_POINTS <= len(x) <= _MOST_POINTS:
        raise InputError(
            f"the density matrix has {len(x)} points a side, too "
            f"{'coarse' if len(x) < _FEWEST_POINTS else 'many'}; give output.x between "
            f"{_FEWEST_POINTS} and {_MOST_POINTS} points"
        )
    even, step = np.linspace(x[0], x[-1], len(x), retstep=True)
    if len(x) != len(other) or not np.abs(np.array([x, other]) - even).max() < _UNEVEN * step:
        raise InputError(
            "the density matrix needs the same evenly spaced, increasing points in x and x_prime; "
            "select alike from both, or pass it whole"
        )
    unit = str(array["x"].attrs.get("units", ""))
    low, high = (measure(float(end), "" if unit == "length" else unit) for end in x[[0, -1]])
    return low, high


def matrix_fields(array: Any) -> dict[str, Any]:
    """Those of a `DensityMatrix`, from a DataArray of ρ(x, x′)."""
    for name in (name for name in array.dims if name not in _DIMS):
        if array.sizes[name] != 1:
            raise InputError(
                f"the density matrix still has the dimension {name}; select one value, as with "
                f".isel({name}=-1)"
            )
        array = array.isel({name: 0})
    if array.ndim != 2 or array.dtype.kind not in "iufc":
        raise InputError("a density matrix holds numbers over both x and x_prime; pass it whole")
    low, high = window = _window(array)
    if (needed := array.attrs.get("least_points", 0)) > array.sizes["x"]:
        raise InputError(
            f"the density matrix's window is too coarse for its run's momenta, which need "
            f"{needed} points and not {array.sizes['x']}; {MORE_POINTS}"
        )
    data = array.transpose(*_DIMS).data
    matrix = np.asarray(data.magnitude if is_quantity(data) else data, complex)
    if not np.isfinite(matrix).all():
        raise InputError("the density matrix has values that are not finite; mend them")
    if np.abs(matrix - matrix.conj().T).max() > _ASYMMETRY * np.abs(matrix).max():
        raise InputError(
            "the density matrix is not Hermitian: ρ(x, x′) must be the conjugate of ρ(x′, x). Pass "
            "it as the result holds it, or average it with its conjugate transpose"
        )
    step = (float(high) - float(low)) / (len(matrix) - 1)
    return {"x": window, "matrix": Packed.of(matrix * step)}
