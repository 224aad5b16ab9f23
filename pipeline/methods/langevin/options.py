"""What users can set for Wigner-Langevin trajectories."""

from typing import Annotated, Literal

from pydantic import Field

from ...spec.arguments import Amount, Takes, default
from ...spec.fields import Count, Index, NonNegative, Positive
from ..method import Method

MOST_EXPONENTIALS = 24  # for each bath, as in HEOM; each is a variable of every trajectory
_Samples = Annotated[Count, Field(le=10**12)]


class Langevin(Method):
    """Trajectories with memory friction and quantum noise: any friction, any time, 1D to 3D.

    They are exact for a quadratic potential with linear couplings. Otherwise they miss tunnelling
    and the interference that anharmonicity makes, so they suit small ε and real friction. That
    error is forecast, and warned of where it is above the tolerance. Their rates are classical.

    Parameters
    ----------
    tolerance : float, optional
        The error from sampling, the step, the baths' fits and the burn-in, in the task's norm.
    dt : float, optional
        The longest time step.
    samples : int, optional
        The number of trajectories, rounded up to a multiple of 2,048 or 4,096.
    seed : int
        Of their starting points and their noise.
    exponentials : int, optional
        The number of terms in the fit of each bath.
    burn_in : float, optional
        How long trajectories relax before a run from equilibrium.
    duration : float, optional
        The longest lag of a spectrum's correlation function, the time allowed for recrossing, or
        that over which transport is measured.
    max_samples : int
        A budget of automatic refinement.
    max_seconds : float
        The other: the forecast core-time of the trajectories. If it is given, it also limits the
        time by the clock, and the best round so far is returned.
    noise : {"quantum", "classical"}
        Quantum noise is exact in a harmonic well, but its zero-point energy leaks over barriers.
        Classical noise has none, and its equilibrium is Boltzmann's. Either way, an initial state
        is drawn from its Wigner function.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> bath = ifga.DrudeLorentz(friction=1, gamma=5, beta=4)
    >>> packet = ifga.Gaussian(centre=1)
    >>> well = ifga.Problem(potential="x^2/2", initial=packet, epsilon=0.01, bath=bath)
    >>> result = ifga.solve(well, [0, 20], ifga.Langevin(tolerance=1e-2))
    >>> round(result.variance_x[-1].item(), 2)  # 1/β
    0.25
    """

    solvers = {
        "dynamics": "langevin.dynamics:dynamics",
        "equilibrium": "langevin.dynamics:LangevinDynamics",
        "correlation": "langevin.correlation:LangevinCorrelation",
        "spectrum": "langevin.spectrum:LangevinSpectrum",
        "rate": "langevin.rate:ReactiveFlux",
        "transport": "langevin.transport:LangevinTransport",
    }
    stages = ("pilot", "trajectory-chunks")
    can_start_relaxed = has_boundaries = True
    caveat = (
        "Langevin's estimate leaves out the quantum effects of anharmonicity, which are forecast "
        "as method_error; verify measures them."
    )

    kind: Literal["langevin"] = "langevin"
    dt: Takes[Amount | None, Positive | None] = default(None)
    samples: _Samples | None = None
    seed: Index = 0
    exponentials: Annotated[Count, Field(le=MOST_EXPONENTIALS)] | None = None
    burn_in: Takes[Amount | None, NonNegative | None] = default(None)
    duration: Takes[Amount | None, Positive | None] = default(None)
    max_samples: _Samples = 10**9
    max_seconds: Positive = 120.0
    noise: Literal["quantum", "classical"] = "quantum"
