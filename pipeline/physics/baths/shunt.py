"""The bath of a circuit: a resistance or an admittance Y(ω) across a Josephson junction.

    J(ω) = φ₀² ω Re Y(ω),    φ₀ = ħ/2e

A `Converter` makes a Drude bath of a resistance, and a `SpectralDensity` of an admittance, so that
no solver sees a `Shunt`.
"""

from collections.abc import Mapping
from typing import Literal, NoReturn, Self

import numpy as np
from pydantic import model_validator

from ....kernels.arrays import Array, RealArray
from ...errors import FieldError, InputError
from ...functions.callables import name_of
from ...functions.function import FunctionLike, FunctionSpec, bind, constants_used
from ...functions.tables import Table
from ...quantities.conversion import as_mechanical, hbar, in_si
from ...quantities.measures import Measure, has_hertz
from ...quantities.registry import unit_of
from ...spec.arguments import Amount, Takes, default
from ...spec.fields import Positive
from .bath import Bath, Constants

NEEDS_A_CIRCUIT = (
    'a shunt needs a problem whose coordinate is a phase; give it units="circuit", or that preset '
    "under [units]"
)
_CUTOFF = (
    "give omega_c, above which an inductance in series would block the current; ten to a hundred "
    'times the plasma frequency is usual, as in "200 GHz"'
)
# In rad/s, far below and far above any circuit's own frequencies, each with one further out.
_ENDS = np.array([[1e-2, 1e-3], [1e18, 1e19]])
_SAMPLES = np.geomspace(1e6, 1e14, 200)  # in rad/s, where a wrong sign is looked for
_ROUNDING = 1e-6  # of |Y|: a smaller negative Re Y is no wrong sign


class Shunt(Bath):
    """The circuit across a Josephson junction, with J = (ħ/2e)² ω Re Y(ω).

    It needs a problem whose coordinate is the junction's phase, as with ``units="circuit"``.

    Parameters
    ----------
    resistance : str or pint.Quantity
        R, with its unit. It damps a junction of capacitance C at the rate 1/RC.
    admittance : str, callable or Table
        In place of ``resistance``: Y, without the junction's own capacitance. An expression or a
        function is in SI, whatever the problem's units: it takes omega in rad/s and the parameters
        in ohms, farads and henries, and gives siemens. It may be complex. A table holds the
        frequency and Re Y, and names their units.
    omega_c : str or pint.Quantity
        Divides Re Y by 1 + ω²/ω_c². It is required unless Re Y dies away by itself.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> shunt = ifga.Shunt(resistance="190 ohm", omega_c="200 GHz", temperature="19 mK")
    >>> junction = ifga.Problem(
    ...     potential="I_c*x^2/2",
    ...     parameters={"I_c": "9.489 uA"},
    ...     mass="6.35 pF",
    ...     bath=shunt,
    ...     units="circuit",
    ... )
    >>> spread = ifga.equilibrium(junction, "exact").variance_x
    >>> print(f"{spread.item():.2e} {spread.units}")
    1.13e-03 rad**2
    """

    kind: Literal["shunt"] = "shunt"
    resistance: Takes[Amount | None, Positive | None] = default(None)
    admittance: Takes[FunctionLike | None, FunctionSpec | None] = default(None)
    omega_c: Takes[Amount | None, Positive | None] = default(None)

    @model_validator(mode="after")
    def _is_one_circuit(self) -> Self:
        if (self.resistance is None) == (self.admittance is None):
            raise FieldError("resistance", 'give either it, as in "50 ohm", or an admittance')
        if self.resistance is not None and self.omega_c is None:
            raise FieldError("omega_c", f"is required with a resistance; {_CUTOFF}")
        if isinstance(self.admittance, Table):
            _check_rows(self.admittance.array)
        return self

    def _density(self, epsilon: float, constants: Constants) -> NoReturn:
        raise FieldError("kind", NEEDS_A_CIRCUIT)

    _spectrum = _density


def _check_rows(rows: RealArray) -> None:
    if rows.shape[1] != 2:
        cure = "choose the frequency and Re Y, as with columns = [0, 1]"
        raise FieldError("admittance", f"the table has {rows.shape[1]} columns; {cure}")
    if len(negative := rows[(rows < 0).any(axis=1)]):
        row = "{:g}, {:g}".format(*negative[0])
        reason = "but neither the frequency nor Re Y may be negative; check that it is not Im Y"
        raise FieldError("admittance", f"the table has the row {row}, {reason}")


def _density(omega: RealArray, conductance: RealArray, cutoff: float | None) -> RealArray:
    return omega * conductance / (1 + (omega / (cutoff or np.inf)) ** 2)


def tabulated_loss(rows: RealArray, cutoff: float | None) -> Table:
    """J from the rows of ω and φ₀² Re Y, (N, 2)."""
    omega, conductance = rows.T
    return Table(rows=np.c_[omega, _density(omega, conductance, cutoff)])


class Loss:
    """J(ω) in working units, from a function Y in SI.

    The working unit of ω is ``per_second`` in SI, and ``siemens`` is φ₀² × 1 S in working units.
    """

    def __init__(
        self,
        admittance: FunctionSpec,
        parameters: Mapping[str, float],
        cutoff: float | None,
        per_second: float,
        siemens: float,
    ) -> None:
        self.__name__ = name_of(admittance) if callable(admittance) else "admittance"
        self.cutoff, self.per_second, self.siemens = cutoff, per_second, siemens
        used = sorted(constants_used(admittance, parameters))
        constants = {name: _in_si(name, parameters[name]) for name in used} | {"epsilon": hbar()}
        self.admittance = bind(
            admittance, field="", variables=("omega",), constants=constants, allow_complex=True
        )
        values = self.admittance([_SAMPLES])
        if len(active := _SAMPLES[values.real < -_ROUNDING * abs(values)]):
            raise InputError(f"has Re Y < 0 at {active[0]:.3g} rad/s, as no passive circuit has")
        _check_ends(self.admittance([_ENDS]), cutoff)

    def __call__(self, omega: RealArray) -> RealArray:
        conductance = self.admittance([omega * self.per_second]).real
        return _density(omega, conductance * self.siemens, self.cutoff)


def _in_si(name: str, value: float) -> float:
    if not isinstance(value, Measure):
        return value
    if has_hertz(unit := unit_of(value.unit)):
        raise InputError(
            f'{name} = "{value}" may or may not hold a 2π here; give an angular frequency, as in '
            '"2*pi*5 rad/ns"'
        )
    return float(value) * in_si(as_mechanical(unit))[0]


def _check_ends(values: Array, cutoff: float | None) -> None:
    """Refuse a Y that has more to it than a bath can hold, by its values at `_ENDS`, (2, 2)."""
    low, high = abs(values.imag[:, 1]) > 5 * abs(values.imag[:, 0])
    if low and abs(values[0, 1].imag) > abs(values[0, 1].real):
        raise InputError(
            "has an inductance across the junction, which is no bath; leave it out, and add "
            "x^2/(2*L) to the potential"
        )
    if high and abs(values[1, 1].imag) > abs(values[1, 1].real):
        raise InputError(
            "has a capacitance across the junction, which is no bath; leave it out, and add it to "
            "the mass"
        )
    if not cutoff and values[1, 1].real > values[1, 0].real / 10 > 0:
        raise InputError(f"does not die away at high frequency; {_CUTOFF}")
