"""The calls that wrote `format-1-tasks.zip`, by store. They are as frozen as the archive."""

from functools import partial

import numpy as np

import inchworm_fga as ifga

DRUDE = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
QUARTIC = ifga.Problem(potential="x^2/2 + 0.05*x^4", epsilon=1, bath=DRUDE)
HARMONIC = QUARTIC.replace(potential="x^2/2")
PACKET = ifga.Gaussian(centre=1)
WINDOW = {"x": (-6, 6, 49)}
HEOM, LANGEVIN = ifga.HEOM(tolerance=0.02), ifga.Langevin(tolerance=0.03)
FRICTIONS = {"bath.friction": [0.3]}
BOND = {
    "potential": "k*x^2/2",
    "parameters": {"k": "30 eV/angstrom^2"},
    "mass": "1 amu",
    "bath": ifga.DrudeLorentz(friction="50 1/ps", gamma="2000 cm^-1", temperature="300 K"),
}
STRETCHED = ifga.Gaussian(centre="0.1 angstrom", width="7 pm")
# Only sums and products of these, which are the same bits on every machine.
X = np.arange(-24, 25) / 16

FINISHED = {
    "heom": partial(
        ifga.solve,
        problem=QUARTIC.replace(initial=PACKET, bath=DRUDE.replace(start="relaxed")),
        times=[0, 1],
        method=HEOM,
        output=WINDOW,
        sweep=FRICTIONS,
    ),
    "langevin": partial(
        ifga.solve,
        problem=HARMONIC.replace(initial=PACKET, bath=ifga.Ohmic(friction=0.3, omega_c=2, beta=1)),
        times=[0, 1],
        method=LANGEVIN,
        output=WINDOW,
        sweep=FRICTIONS,
    ),
    "quench": partial(
        ifga.solve,
        problem=HARMONIC.replace(initial=ifga.Equilibrium(potential="(x - 1)^2/2")),
        times=[0, 1],
        method="auto",
        output=WINDOW,
    ),
    "ring": partial(
        ifga.solve,
        problem=ifga.Problem(
            potential="-cos(x)",
            initial=ifga.Eigenstate(n=1, potential="-2*cos(x)"),
            epsilon=0.5,
            boundary=ifga.Periodic(x=("-pi", "pi")),
        ),
        times=[0, 1],
        method="split-step",
        sweep={"mass": [1]},
    ),
    "absorbing": partial(
        ifga.solve,
        problem=ifga.Problem(
            potential="0",
            initial=ifga.Gaussian(momentum=4, width=0.6),
            epsilon=1,
            boundary=ifga.Absorbing(x=(-4, 4)),
        ),
        times=[0, 1],
        method=ifga.SplitStep(tolerance=0.01),
        output={"x": (-4, 4, 33)},
        sweep={"mass": [1]},
    ),
    "equilibrium": partial(
        ifga.equilibrium,
        problem=QUARTIC.replace(boundary=ifga.Wall(x=(-1, 6))),
        method=HEOM,
        output={"x": (-1, 6, 57)},
        sweep=FRICTIONS,
    ),
    "correlation": partial(
        ifga.correlation, problem=HARMONIC, times=[0, 1], b="p", method=LANGEVIN, sweep=FRICTIONS
    ),
    "spectrum": partial(
        ifga.spectrum, problem=QUARTIC, frequencies=[-1, 0, 1, 1.25], method=HEOM, sweep=FRICTIONS
    ),
    "rate": partial(
        ifga.rate,
        problem=QUARTIC.replace(potential="x^4/16 - x^2"),
        method=ifga.Auto(tolerance=0.05),
        sweep={"task.dividing": [0]},
    ),
    "classical-rate": partial(
        ifga.rate,
        problem=QUARTIC.replace(potential="x^4/16 - x^2", epsilon=0.05, bath=DRUDE.replace(beta=2)),
        method=LANGEVIN,
        sweep=FRICTIONS,
    ),
    "molecular": partial(
        ifga.solve,
        problem=ifga.Problem(**BOND, initial=STRETCHED, units="molecular"),
        times=[0, "0.005 ps"],
        method="exact",
        output={"x": (-0.5, "50 pm", 33)},
        sweep={"bath.temperature": ["77 K", "300 K"]},
    ),
    "si": partial(
        ifga.solve,
        problem=ifga.Problem(**BOND, initial=STRETCHED, units="SI"),
        times=[0, 5e-15],
        method="exact",
        output={"x": (-5e-11, 5e-11, 33)},
    ),
    "wavenumbers": partial(
        ifga.spectrum,
        problem=ifga.Problem(
            **BOND, units=ifga.Units(length="angstrom", time="ps", energy="cm^-1")
        ),
        frequencies=["2700 cm^-1", "2900 cm^-1", "3100 cm^-1"],
        sweep={"bath.friction": ["50 1/ps"]},
    ),
    "table-in-units": partial(
        ifga.solve,
        problem=ifga.Problem(
            potential=ifga.Table(rows=np.column_stack([X, X * X / 8]), units=["bohr", "hartree"]),
            initial=STRETCHED,
            mass="1 amu",
            units="molecular",
        ),
        times=[0, 2],
        method="split-step",
        output={"x": (-0.5, 0.5, 33)},
        sweep={"mass": ["1 amu"]},
    ),
}
UNFINISHED = {"unfinished-heom": FINISHED["heom"], "unfinished-langevin": FINISHED["langevin"]}
