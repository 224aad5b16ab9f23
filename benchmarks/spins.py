"""Baths of spins: both routes against brute force, and the cost of many spins."""

import warnings

import numpy as np

import inchworm_fga as ifga
from tests.physics.spins import among, brute_force, distance, many_spins, spin_matrices, three_spins

from .measuring import ONE_CORE, show, timed

TIMES, DOUBLE_WELL = [0, 1, 2, 3], "-x^2 + 2*x^4"


def against_brute_force() -> None:
    grid = np.linspace(-2.4, 2.4, 161)
    for inverse in (16, 32, 64):
        spins, output = three_spins(1 / inverse), {"x": grid}
        exact = brute_force(spin_matrices(spins, 1 / inverse), 1 / inverse, grid, TIMES)
        problem = among(spins, 1 / inverse)
        seconds, found = timed(
            lambda p=problem, o=output: ifga.solve(p, TIMES, "split-step", output=o)
        )
        show(
            f"three spins at ε = 1/{inverse}: the exact route's error",
            distance(found, exact),
            high=1e-3,
        )
        show("  its time", seconds, "s")
        sweep = {"bath.statistics": ["exact", "gaussian"]}
        both = ifga.solve(problem, TIMES, "inchworm", output=output, sweep=sweep)
        own, gaussian = (distance(both.isel(statistics=n), exact) for n in range(2))
        show("  beams' error", own, high=gaussian)
        show("  over their estimate", own / both.error_estimate[0].max().item(), high=2)


def many() -> None:
    ohmic, output = ifga.Ohmic(xi=1.6, omega_c=2.5, omega_max=10, beta=5), {"x": (-2, 2, 513)}

    def solved(bath: ifga.Bath, **options: object) -> tuple[float, object]:
        problem = among(bath, 1 / 64, DOUBLE_WELL)
        return timed(lambda: ifga.solve(problem, TIMES, "inchworm", output=output, **options))

    seconds, limit = solved(ohmic)
    show("the paper's double well in a harmonic bath", seconds, "s")
    for count in (100, 1000, 10_000):
        seconds, found = solved(many_spins(count))
        show(f"  among {count:,} spins", seconds, "s")
        show("    from the harmonic limit", distance(found, limit.density), high=1e-3)
    show("  on two workers over one", solved(many_spins(10_000), cluster=ONE_CORE)[0] / seconds)


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        against_brute_force()
        many()
