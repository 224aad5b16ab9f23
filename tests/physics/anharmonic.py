"""Seeded anharmonic problems, on which Langevin's forecast of its own error is held to account."""

import numpy as np

import inchworm_fga as ifga

WELLS = {
    "quartic": "x^2/2 + {a}*x^4/4",
    "double": "-x^2/2 + {a}*x^4/4 + 0.05*x",
    "morse": "(1 - exp(-{a}*x/2))^2 * 2/{a}^2 + x^4/200",
    "rippled": "x^2/2 + {a}*cos(3*x)/9",
    "kinked": "x^2/4 + {a}*abs(x)/2",
    "driven": "x^2/2 + {a}*x^4/4 + 0.4*x*sin(1.3*t)",
    "barrier": "x^2/8 + {a}*exp(-4*x^2)/3",
    "harmonic": "x^2/2",
}
PLANES = (
    "(x^2 + y^2)/2 + {a}*(x^2*y - y^3/3)/3 + (x^2 + y^2)^2/20",
    "x^2/2 + 2*y^2 + {a}*x^2*y/2 + x^4/8",
    "(x^2 + 1.5*y^2)/2 + {a}*x^2*y^2/2",
)


def anharmonic(seed):
    """A problem and its times. Every tenth is two-dimensional, and every third has no bath."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    is_plane = seed % 10 == 9
    is_closed, name = is_plane or seed % 3 == 0, str(rng.choice(list(WELLS)))
    name = "quartic" if is_closed and name == "harmonic" else name
    epsilon = between(0.01 if is_closed else 0.05, 0.3 if is_closed else 0.6)
    centre, strength = between(0.2, 1.2), between(0.1, 1.5)
    if name == "double":
        strength = between(0.8, 3)
    bath = None
    if not is_closed:
        is_bent = name == "harmonic" or rng.random() < 0.15
        coupling = str(rng.choice(["x + x^2/5", "sin(x)"])) if is_bent else "x"
        beta = between(0.8, 8) / epsilon
        bath = ifga.DrudeLorentz(
            friction=between(0.02, 1), gamma=between(1, 4), beta=beta, coupling=coupling
        )
    initial = ifga.Gaussian(centre=[centre, 0.3] if is_plane else centre)
    if not is_plane and (kind := rng.random()) < 0.3:
        cat = " + ".join(f"exp(-(x {sign} {centre})^2/(2*epsilon))" for sign in "+-")
        initial = cat if kind < 0.2 else ifga.Eigenstate(n=int(rng.integers(3)))
    potential = str(rng.choice(PLANES)) if is_plane else WELLS[name]
    problem = ifga.Problem(
        potential=potential.format(a=strength), initial=initial, epsilon=epsilon, bath=bath
    )
    return problem, np.linspace(0, between(1.5, 10 if is_plane else 25), 9)[1:]
