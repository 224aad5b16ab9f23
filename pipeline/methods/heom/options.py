"""What users can set for the hierarchical equations of motion."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...errors import FieldError
from ...spec.arguments import Amount, Takes, default
from ...spec.fields import Count, Positive
from ..method import Method

MOST_STATES = 2000  # one step of the shallowest hierarchy then takes seconds
MOST_EXPONENTIALS = 24  # for each bath; four tiers of them are 20,000 matrices
_MOST_SLABS = 32  # a kick is then a thousand tasks
_Depth = Annotated[Count, Field(le=100)]
_Form = Literal[
    "velocity", "position", "mixed", "velocity-damped", "position-damped", "mixed-damped"
]


class HEOM(Method):
    """The hierarchical equations of motion: exact at any friction and for any time, in 1D and 2D.

    The particle is held in its eigenbasis, which suits few levels, or on a grid in phase space,
    which suits small ε and unbound motion. Whatever is left out is chosen, and refined until the
    tolerance is met.

    Parameters
    ----------
    tolerance : float, optional
        The L1 error of the density at every output time, or the error that another task names.
    states : int, optional
        How many eigenstates of the particle to keep.
    exponentials : int, optional
        The number of terms in the fit of each bath.
    depth, weak_depth : int, optional
        The last tier of the hierarchy, and the last for the fit's weak terms together.
    form : str, optional
        ``"velocity"`` or ``"position"``: which of the two the bath responds to; or in a steady
        state with linear couplings ``"mixed"``. With ``"-damped"`` added, the last tier decays
        faster, which can stop a growth.
    dt : float, optional
        The longest time step.
    max_states, max_seconds : int, float
        The budget of automatic refinement. A ``max_seconds`` that is given limits the whole solve,
        which then returns its best result so far. The default only bounds the forecast of one run.
    representation : str, optional
        ``"eigenbasis"`` or ``"phase-space"``. By default the cheaper is tried first, and the other
        if that fails; but any option other than ``tolerance`` and ``max_seconds`` means the
        eigenbasis. Phase space has no ``states``, and takes no walls.
    slabs : int
        In phase space, into how many parts each run's hierarchy is cut, for a cluster's workers to
        hold. It is for 2D problems that are too large for one machine, and takes more work.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    >>> start = ifga.Gaussian(centre=1)
    >>> well = ifga.Problem(potential="x^2/2", initial=start, epsilon=1, bath=bath)
    >>> result = ifga.solve(well, [0, 30], ifga.HEOM(tolerance=1e-2))
    >>> round(abs(result.mean_x[-1].item()), 2)
    0.0
    """

    solvers = {
        task: f"heom.representation:{task}"
        for task in ("dynamics", "equilibrium", "correlation", "spectrum", "rate")
    } | {
        "transport": "heom.phase_space.transport:PhaseTransport",
        "periodic-state": "heom.periodic:PeriodicSolver",
    }
    surface_solvers = {
        "dynamics": "heom.surfaces.tasks:SurfaceDynamics",
        "equilibrium": "heom.surfaces.tasks:SurfaceDynamics",
        "correlation": "heom.surfaces.tasks:SurfaceCorrelation",
        "spectrum": "heom.surfaces.tasks:SurfaceSpectrum",
        "rate": "heom.surfaces.tasks:SurfaceRate",
        "periodic-state": "heom.periodic:SurfacePeriodicSolver",
        "response": "heom.surfaces.response:SurfaceResponse",
    }
    stages = ("eigenbasis", "hierarchy", "comparison")
    can_start_relaxed = has_boundaries = takes_parts = True
    default_tolerances = (1e-3, 1e-3, 1e-3)

    kind: Literal["heom"] = "heom"
    states: Annotated[Count, Field(ge=2, le=MOST_STATES)] | None = None
    exponentials: Annotated[Count, Field(le=MOST_EXPONENTIALS)] | None = None
    depth: _Depth | None = None
    weak_depth: _Depth | None = None
    form: _Form | None = None
    dt: Takes[Amount | None, Positive | None] = default(None)
    max_states: Annotated[Count, Field(ge=2, le=MOST_STATES)] = 600
    max_seconds: Positive = 600.0
    representation: Literal["eigenbasis", "phase-space"] | None = None
    slabs: Annotated[Count, Field(le=_MOST_SLABS)] = 1

    @model_validator(mode="after")
    def _check_representation(self) -> Self:
        if self.slabs > 1 and self.representation != "phase-space":
            raise FieldError("slabs", 'belongs to phase space; set representation = "phase-space"')
        if self.representation == "phase-space":
            foreign = [name for name in ("states", "max_states") if name in self.options]
            for name in foreign + ["form"] * (not (self.form or "velocity").startswith("velocity")):
                raise FieldError(
                    name, "belongs to the eigenbasis, and not to phase space; leave it out"
                )
        return self

    def representations(self, has_baths: bool) -> tuple[str, ...]:
        """Those that may be used. Without a bath nothing keeps a Wigner function smooth."""
        if self.representation:
            return (self.representation,)
        is_free = has_baths and self.options.keys() <= {"tolerance", "max_seconds", "slabs"}
        return ("eigenbasis", "phase-space") if is_free else ("eigenbasis",)
