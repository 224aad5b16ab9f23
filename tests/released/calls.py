"""The calls that wrote the archived stores, by store. They are as frozen as the archives."""

import numpy as np

import inchworm_fga as ifga

OHMIC = ifga.Ohmic(xi=1.6, omega_c=2.5, beta=5)
WEAK = OHMIC.replace(xi=0.4)
CLOSED = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=0.5), epsilon=1 / 16)
WINDOW = {"x": (-1.5, 1.5, 33)}
RIGHT = WINDOW | {"regions": {"right": [0, "inf"]}}
# Tables hold only sums and products of these, which are the same bits on every machine.
X = np.arange(-24, 25) / 8
BUMP = (1 - X * X / 4).clip(0)
for _ in range(5):
    BUMP = BUMP * BUMP


def well(x, t):
    return x * x / 2 + x * t / 16


FIRST = {
    "beams": {
        "problem": CLOSED.replace(bath=OHMIC),
        "times": [0, 0.5],
        "method": ifga.Inchworm(
            tolerance=0.03, order=1, dt=0.125, beams=ifga.Beams(spacing=0.2), landmarks=6
        ),
        "output": RIGHT,
    },
    "sweep": {
        "problem": CLOSED.replace(bath=OHMIC),
        "times": [0, 0.5],
        "method": ifga.SplitStep(tolerance=0.03, samples=64),
        "output": RIGHT | {"p": (-1, 1, 9), "density_matrix": True, "wigner": True},
        "sweep": {"bath.xi": [0, 1.6]},
    },
}
MORE = {
    "baths": {
        "problem": CLOSED.replace(
            bath=[
                ifga.Ohmic(
                    xi=0.4, omega_c=2, s=2, cutoff="gaussian", omega_max=6, modes=40, beta="inf"
                ),
                ifga.DrudeLorentz(reorganisation=0.002, gamma=2, temperature=0.2)
                + ifga.Brownian(reorganisation=0.002, omega_0=3, gamma=1, temperature=0.2)
                + ifga.SpectralDensity(
                    J="omega*exp(-omega)/500", omega_min=0.5, omega_max=8, temperature=0.2
                )
                + ifga.SpectralDensity(
                    J=ifga.Table(rows=[[1, 0.002], [2, 0.005], [4, 0]]), temperature=0.2
                ),
                ifga.Modes(
                    frequencies=[1, 2],
                    couplings=[0.02, 0.03],
                    beta=5,
                    coupling="2*x",
                    counter_term=False,
                ),
            ]
        ),
        "times": [0, 0.5],
        "method": ifga.Exact(tolerance=1e-3),
        "output": WINDOW,
        "sweep": {"bath.0.xi": [0.4]},
    },
    "states": {
        "problem": CLOSED.replace(
            potential="k*x^2/2",
            parameters={"k": 1},
            initial=ifga.Mixture(
                states=[
                    ifga.Thermal(beta=80),
                    ifga.Thermal(temperature=0.01, potential="x^2"),
                    ifga.Superposition(
                        states=[
                            ifga.Gaussian(centre=0.25, momentum=0.125, width=0.2),
                            ifga.Eigenstate(n=1, potential="x^2"),
                        ],
                        amplitudes=[1, 0.5j],
                    ),
                    "exp(-x^2/(2*epsilon))",
                    ifga.Table(rows=np.column_stack([X, BUMP])),
                ],
                weights=[1, 1, 4, 1, 1],
            ),
        ),
        "times": [0, 0.5],
        "method": ifga.Exact(tolerance=1e-2),
        "output": ifga.Output(
            x=(-1.5, 1.5, 33),
            p=(-1, 1, 9),
            regions={"right": {"x": [0, "inf"]}},
            expectations={"cube": "x^3"},
            momentum_density=True,
            density_matrix=True,
            wigner=True,
        ),
        "sweep": {"parameters.k": [1]},
    },
    "no-method": {
        "problem": CLOSED,
        "times": [0.25],
        "sweep": {"epsilon": [1 / 16]},
    },
    "dyson-callable": {
        "problem": CLOSED.replace(potential=well, bath=WEAK),
        "times": [0.25],
        "method": ifga.Dyson(
            order=2, tolerance=0.03, dt=0.125, landmarks=6, beams={"spacing": 0.25}
        ),
        "output": WINDOW,
        "sweep": {"bath.xi": [0.4]},
    },
    "plane": {
        "problem": ifga.Problem(
            potential="(x^2 + y^2)/2 + x*y/8",
            initial=ifga.Gaussian(centre=[0.5, 0]),
            epsilon=1 / 16,
            mass=[1, 2],
        ),
        "times": [0.25],
        "method": ifga.Exact(tolerance=0.03),
        "output": {"x": (-0.5, 1.5, 17), "y": (-1, 1, 17)},
        "sweep": {"epsilon": [1 / 16]},
    },
    "table": {
        "problem": CLOSED.replace(potential=ifga.Table(rows=np.column_stack([X, X * X / 2]))),
        "times": [0, 0.25],
        "method": ifga.SplitStep(tolerance=1e-6),
        "output": WINDOW,
        "sweep": {"mass": [1]},
    },
}
UNFINISHED = {
    "unfinished-beams": {
        "problem": CLOSED.replace(bath=WEAK),
        "times": [0.25],
        "method": ifga.Inchworm(tolerance=0.03, chunk_size=64, beams={"spacing": 0.25}),
        "output": WINDOW,
    },
    "unfinished-sweep": {
        "problem": CLOSED.replace(bath=WEAK),
        "times": [0, 0.25],
        "method": ifga.SplitStep(tolerance=0.03, samples=64),
        "output": WINDOW,
        "sweep": {"bath.xi": [0, 0.4]},
    },
}
FINISHED = FIRST | MORE
