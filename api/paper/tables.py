"""The numbers under the figures."""

from collections.abc import Mapping, Sequence

from .comparison import WithReference
from .decomposition import Decomposition, momentum
from .page import NumberTable
from .text import fraction, interval, rounded


def distances(rows: Mapping[str, WithReference]) -> NumberTable:
    times = next(iter(rows.values())).exact["time"].values
    header = ["", "", *(f"t = {time:g}" for time in times), "last trace", "estimated error"]
    cells = []
    for label, each in rows.items():
        trace, estimate = float(each.beams["trace"][-1]), each.beams["error_estimate"].max()
        cells.append([label, "raw", *map(rounded, each.raw_distance), f"{trace:.4f}", ""])
        cells.append(
            ["", "normalised", *map(rounded, each.normalised_distance), "", rounded(estimate)]
        )
    worst = max(float(each.exact["error_estimate"].max()) for each in rows.values())
    caption = f"L1 distance from the reference, whose own estimated error is {rounded(worst)}"
    return NumberTable(caption, header, cells)


def distances_by_xi(sweep: WithReference) -> NumberTable:
    return distances({f"ξ = {xi:g}": sweep.at(xi=xi) for xi in sweep.exact["xi"].values})


def decompositions(caption: str, rows: Sequence[Decomposition]) -> NumberTable:
    header = ["ε", "state's p", "beams' p", "beams' q", "trace", "L2 error of ψ"]
    cells = [
        [
            fraction(each.epsilon),
            fraction(momentum(each.epsilon)),
            interval(each.p[0], each.p[-1]),
            interval(each.q[0], each.q[-1]),
            f"{each.norm:.4f}",
            rounded(each.error),
            f"{rounded(each.density_distance())} / {rounded(each.density_distance(each.norm))}",
        ]
        for each in rows
    ]
    return NumberTable(caption, [*header, "L1 of |ψ|², raw / normalised"], cells)
