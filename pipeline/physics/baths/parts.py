"""Baths that are not harmonic: spins, any small systems, and anharmonic modes."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from ....kernels.arrays import Array
from ....kernels.baths.continuum import Density
from ....kernels.baths.parts import Parts
from ....kernels.baths.spectrum import Spectrum
from ...errors import FieldError, InputError, within
from ...functions.function import FunctionLike, FunctionSpec, bind
from ...functions.operators import MatrixLike, as_lists, as_matrix, dumped
from ...quantities.dimensions import ENERGY, FREQUENCY
from ...spec.arguments import Amount, HasArray, Numbers, Takes, default
from ...spec.base import first_measure
from ...spec.fields import Count, NonNegative, Positive, Real, listed
from .bath import COMMON, Bath, Constants, ProblemLike
from .custom import SpectralDensity
from .modes import Modes

MOST_PARTS, MOST_LEVELS = 100_000, 64
_QUANTILE_POINTS = 2**16
_LEAST_TOP = 1e-3  # the population of a mode's last level, above which it was cut too soon
_SOME = BeforeValidator(listed), Field(min_length=1, max_length=MOST_PARTS)


class BathOfParts(Bath):
    """The base of the baths of independent parts, each thermal at first: Σ h_j + F Σ s_j.

    `solve` takes them by beams, at any number of parts, or exactly if they are few.

    Parameters
    ----------
    statistics : {"exact", "gaussian"}
        With ``"gaussian"``, the harmonic bath of the same correlation function and the same mean
        force stands in. Every method and task takes that one.
    counter_term : bool
        Whether that harmonic bath's κF² is added to the potential. By default it is not.
    """

    public_members = ("harmonic",)

    counter_term: bool = False
    statistics: Literal["exact", "gaussian"] = "exact"

    def _matrices(self, epsilon: float, constants: Constants) -> tuple[Any, Any]:
        """Each h, and each s."""
        raise NotImplementedError

    def parts_at(self, epsilon: float, constants: Constants) -> Parts:
        known = vars(self).setdefault("_parts", {})
        if (key := (epsilon, *sorted(constants.items()))) not in known:
            known[key] = Parts.of(
                *self._matrices(epsilon, constants), epsilon, self.inverse_temperature
            )
        return known[key]

    def _spectrum(self, epsilon: float, constants: Constants) -> Spectrum:
        return self.parts_at(epsilon, constants).spectrum()

    def _density(self, epsilon: float, constants: Constants) -> Density:
        lines = self.spectrum(epsilon, constants).lines
        return lambda omega: np.where(np.isin(omega, lines), np.inf, 0.0)

    def harmonic(self, epsilon: float = 1.0, *, problem: ProblemLike | None = None) -> Modes:
        """The harmonic bath with the same correlation function, without the mean force Σ ⟨s_j⟩.

        A ``problem`` gives ε, and the units of the result's bare numbers.
        """
        bath, setting = self._with_setting(epsilon, None, problem)
        spectrum = bath.spectrum(setting.epsilon, setting.constants)
        lines = spectrum.lines / setting.taken(1.0, "omega", FREQUENCY)
        couplings = lines * np.sqrt(2 * spectrum.shares * setting.factor(ENERGY))
        common: dict[str, Any] = {name: getattr(self, name) for name in COMMON}
        return Modes(frequencies=lines, couplings=couplings, **common)


def _one_each(field: str, values: Sequence[Any], count: int, noun: str) -> None:
    if len(values) not in (1, count):
        reason = f"has {len(values)} values for {count} {noun}; give one for each, or one for all"
        raise FieldError(field, reason)


class Spins(BathOfParts):
    """Two-level systems: Σ ε ω_j σ_z/2 + F Σ c_j (σ_x sin θ_j + σ_z cos θ_j).

    Parameters
    ----------
    frequencies, couplings : sequence of float
        The ω_j, and a c_j for each or one for all.
    J, omega_max, count : optional
        In their place, so many spins up to that frequency, whose `harmonic` bath has the spectral
        density J, which is as for `SpectralDensity`. Each has an equal share of its κ.
    angle : float or sequence of float
        θ, between a spin's field and its coupling, in radians. By default it is π/2.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Spins(frequencies=[1, 2], couplings=[0.03, 0.04], beta=5)
    >>> print(f"{bath.correlation(0).real:.4f}")
    0.0025
    """

    kind: Literal["spins"] = "spins"
    frequencies: Takes[Numbers | None, Annotated[tuple[NonNegative, ...], *_SOME] | None] = default(
        None
    )
    couplings: Takes[Numbers | None, Annotated[tuple[Real, ...], *_SOME] | None] = default(None)
    J: Takes[FunctionLike | None, FunctionSpec | None] = default(None)
    omega_max: Takes[Amount | None, Positive | None] = default(None)
    count: Annotated[Count, Field(le=MOST_PARTS)] | None = None
    angle: Takes[Numbers, Annotated[tuple[Real, ...], *_SOME]] = default((math.pi / 2,))

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        given, drawn = ("frequencies", "couplings"), ("J", "omega_max", "count")
        wanted, others = (given, drawn) if self.J is None else (drawn, given)
        cure = "give frequencies and couplings, or else J, omega_max and count"
        for name in (name for name in wanted if getattr(self, name) is None):
            raise FieldError(name, f"is required; {cure}")
        for name in (name for name in others if getattr(self, name) is not None):
            raise FieldError(name, f"does not go with {wanted[0]}; {cure}")
        count = self.count or len(self.frequencies or ())
        _one_each("couplings", self.couplings or (0,), count, "spins")
        _one_each("angle", self.angle, count, "spins")
        return self

    def _drawn(self, epsilon: float, constants: Constants) -> tuple[Array, Array]:
        """At the quantiles of J/ω. Their squares smooth the onset of a sub-Ohmic J."""
        assert self.omega_max
        assert self.count
        assert self.J is not None
        density = SpectralDensity(J=self.J, omega_max=self.omega_max, beta=1)._density(
            epsilon, constants
        )
        roots = np.linspace(0, 1, _QUANTILE_POINTS + 1)
        middles = (roots[1:] + roots[:-1]) / 2
        shares = density(self.omega_max * middles**2) * 2 / (np.pi * middles * _QUANTILE_POINTS)
        total = np.r_[0, shares.cumsum()]
        omega = (
            self.omega_max
            * np.interp(np.arange(0.5, self.count) / self.count * total[-1], total, roots) ** 2
        )
        polarisation = np.tanh(min(self.inverse_temperature, 1e200) * epsilon * omega / 2)
        return omega, np.sqrt(
            epsilon * omega * total[-1] / self.count / np.maximum(polarisation, 1e-300)
        )

    def _matrices(self, epsilon: float, constants: Constants) -> tuple[Any, Any]:
        given = np.array(self.frequencies), np.array(self.couplings)
        omega, couplings = given if self.J is None else self._drawn(epsilon, constants)
        # The cosine of π/2 must be 0, or it would give the bath a static line.
        z, x = (np.round(part(self.angle), 15) * couplings + 0 * omega for part in (np.cos, np.sin))
        hamiltonians = np.multiply.outer(epsilon * omega / 2, np.diag([1.0, -1.0]))
        return hamiltonians, np.moveaxis(np.array([[z, x], [x, -z]]), -1, 0)


def _as_matrices(values: Any) -> tuple[Any, ...]:
    if not (given := as_lists(values)) or len(given) > MOST_PARTS:
        raise InputError(f"expected a list of 1 to {MOST_PARTS:,} matrices, one for each part")
    found = []
    for index, rows in enumerate(map(as_lists, given)):
        with within(str(index)):
            if rows is None or not 1 < len(rows) <= MOST_LEVELS or as_lists(rows[0]) is None:
                raise InputError(
                    f"must be a matrix of 2 to {MOST_LEVELS} levels; give a list of them"
                )
            found.append(matrix := as_matrix(rows))
            if not all(isinstance(entry, float | complex) for row in matrix for entry in row):
                raise InputError("must hold only numbers; the bath's coupling is what depends on x")
    return tuple(found)


_Matrices = Annotated[Any, PlainValidator(_as_matrices), PlainSerializer(dumped, when_used="json")]


class Subsystems(BathOfParts):
    """Any small systems: Σ h_j + F Σ s_j.

    Parameters
    ----------
    hamiltonians, operators : sequence of matrices
        The h_j, and an s_j of the same size for each. Lists, arrays and QuTiP's objects all serve.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.Subsystems(
    ...     hamiltonians=[[[0, 0, 0], [0, 1, 0], [0, 0, 1.8]]],
    ...     operators=[[[0, 0.1, 0], [0.1, 0, 0.2], [0, 0.2, 0]]],
    ...     beta=1,
    ... )
    >>> bath.harmonic().frequencies
    (0.8, 1.0)
    """

    kind: Literal["subsystems"] = "subsystems"
    hamiltonians: Takes[Sequence[MatrixLike] | HasArray, _Matrices]
    operators: Takes[Sequence[MatrixLike] | HasArray, _Matrices]

    @model_validator(mode="after")
    def _of_one_size(self) -> Self:
        if len(self.operators) != len(self.hamiltonians):
            raise FieldError(
                "operators", f"give one for each of the {len(self.hamiltonians)} parts"
            )
        for index, (first, second) in enumerate(
            zip(self.hamiltonians, self.operators, strict=True)
        ):
            if len(first) != len(second):
                reason = (
                    f"has {len(second)} levels, and its Hamiltonian {len(first)}; make them agree"
                )
                raise FieldError(f"operators.{index}", reason)
        if not first_measure(self):
            self._matrices(1.0, {})
        return self

    def _matrices(self, epsilon: float, constants: Constants) -> tuple[Any, Any]:
        found = {n: list(map(np.array, getattr(self, n))) for n in ("hamiltonians", "operators")}
        for name, matrices in found.items():
            for index, matrix in enumerate(matrices):
                is_off = np.abs(matrix - matrix.conj().T) > 1e-9 * np.abs(matrix).max()
                for i, j in np.argwhere(np.tril(is_off))[:1]:
                    reason = (
                        "leaves the matrix not Hermitian; make it the conjugate of its mirror image"
                    )
                    raise FieldError(f"{name}.{index}.{i}.{j}", reason)
        return found["hamiltonians"], found["operators"]


class AnharmonicModes(BathOfParts):
    """`Subsystems` that are each a coordinate q: Σ [p_j²/2m_j + U_j(q_j)] + F Σ c_j q_j.

    Parameters
    ----------
    potentials : sequence of str, callable or Table
        The U_j, each a function of ``x``, which here stands for its own q_j.
    couplings, mass : float or sequence of float
        The c_j and the m_j: one for each, or one for all.
    levels : int
        How many of each mode's lowest levels are kept. Raise it until the result stays.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.AnharmonicModes(potentials=["2*x^2"], couplings=0.3, levels=6, beta=5)
    >>> print(round(bath.reorganisation_energy(), 5))  # c²/2ω²
    0.01125
    """

    kind: Literal["anharmonic-modes"] = "anharmonic-modes"
    potentials: Takes[Sequence[FunctionLike], Annotated[tuple[FunctionSpec, ...], *_SOME]]
    couplings: Takes[Numbers, Annotated[tuple[Real, ...], *_SOME]]
    mass: Takes[Numbers, Annotated[tuple[Positive, ...], *_SOME]] = default((1.0,))
    levels: Annotated[Count, Field(ge=2, le=MOST_LEVELS)]

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        for name in ("couplings", "mass"):
            _one_each(name, getattr(self, name), len(self.potentials), "modes")
        return self

    def _matrices(self, epsilon: float, constants: Constants) -> tuple[Any, Any]:
        from ....kernels.grid.modes import mode_levels  # SciPy is slow to import

        hamiltonians, operators, named = [], [], {**constants, "epsilon": epsilon}
        each = np.broadcast(range(len(self.potentials)), self.couplings, self.mass)
        for index, coupling, mass in each:
            field = f"potentials.{index}"
            potential = bind(self.potentials[index], field=field, variables=("x",), constants=named)
            if not (found := mode_levels(potential, mass, epsilon, self.levels)):
                reason = f"does not bind {self.levels} levels, or is not smooth; ask for fewer"
                raise FieldError(field, reason)
            energies, position = found
            weights = np.exp(-min(self.inverse_temperature, 1e200) * (energies - energies[0]))
            if self.levels > 2 and (top := weights[-1] / weights.sum()) > _LEAST_TOP:
                raise FieldError(
                    "levels", f"leaves {top:.1g} of mode {index} in its last; raise it"
                )
            hamiltonians.append(np.diag(energies))
            operators.append(coupling * position)
        return hamiltonians, operators


def check_parts(problem: Any, is_dynamics: bool, needs_matrices: bool) -> None:
    """Refuse what no method can do with a bath that is not harmonic."""
    field = next(
        f for f, b in problem.named_baths.items() if getattr(b, "statistics", "") == "exact"
    )
    cure = "or let a harmonic bath stand in, with statistics = 'gaussian'"
    if not is_dynamics:
        raise FieldError(field, f"is not harmonic, which only solve can follow; use that, {cure}")
    if needs_matrices:
        reason = "is not harmonic, and so takes one surface and no momenta"
        raise FieldError(field, f"{reason}; make its parts surfaces too, {cure}")
    is_correlated = problem.initial is None or getattr(problem.initial, "kind", "") == "equilibrium"
    if is_correlated or problem.named_baths[field].start == "relaxed":
        reason = "is not harmonic, and so starts uncorrelated with the particle"
        raise FieldError(field, f"{reason}; give an initial state and no relaxed start, {cure}")
