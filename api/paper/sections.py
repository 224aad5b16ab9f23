"""A section for each figure, in the paper's order. What they report is read from the results."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from ..loading import load
from ..pipeline.methods.beams.truncation import truncation_bound
from ..pipeline.results.reading import described
from . import plots, settings, tables
from .comparison import WithReference, distance
from .decomposition import Decomposition, momentum
from .page import NumberTable, Section
from .text import fraction, interval, listing, rounded

Results = Mapping[str, xr.Dataset]

_WEAKEST, _STRONGEST = settings.STRONG_XI[0], settings.STRONG_XI[-1]
_PACKET_RANGES = f"p ∈ {interval(*settings.PACKET_P_RANGE)} and q ∈ {interval(*settings.Q_RANGE)}"
_PEAKS_RANGES = f"p ∈ {interval(*settings.TWO_PEAK_P_RANGE)} and q ∈ {interval(*settings.Q_RANGE)}"


def _warnings(results: Results, *names: str) -> list[str]:
    return [
        f"{name}.zarr: {message}"
        for name in names
        for message in described(results[name], "warnings")
    ]


def _against_exact(results: Results, name: str) -> WithReference:
    return WithReference(results[name], results[f"{name}-exact"])


def _on_double_well(results: Results, name: str) -> WithReference:
    """A run at the largest ξ."""
    beams, exact = results[name], results["double-well-exact"].sel(xi=_STRONGEST)
    return WithReference(beams.sel(xi=_STRONGEST) if "xi" in beams.dims else beams, exact)


def _lower_peak(sweep: WithReference, time: float) -> str:
    now = sweep.at(time=time)
    raw, normalised, exact = (
        f"{float(100 * (density.max('x')[-1] / density.max('x')[0] - 1)):+.1f}%".replace("-", "−")
        for density in (now.raw, now.beams["density"], now.exact["density"])
    )
    return (
        f"At t = {time:g}, going from no bath to ξ = "
        f"{now.exact['xi'][-1].item():g} changes the height of the highest raw peak by {raw}, "
        f"while the beams lose {1 - float(now.beams['trace'][-1]):.1%} of the probability. "
        f"Normalised, the height changes by {normalised}; in the exact solution, by {exact}."
    )


def closed(results: Results) -> Section:
    sp2 = WithReference(results["closed"], results["closed-sp2"])
    exact, faster = _against_exact(results, "closed"), results["closed-momentum-1"]
    momenta = [fraction(round(float(run["mean_p"][0]), 6)) for run in (exact.exact, faster)]
    swings = [f"{float(run['mean_x'].sel(time=1)):.2f}" for run in (exact.exact, faster)]
    apart = distance(exact.exact["density"], faster["density"]).sel(time=1)
    return Section(
        "Beams against SP2, with no bath",
        "The packet exp(ix/4ε − x²/8ε) moves in V = x²/2, with beams over "
        f"{_PACKET_RANGES}. SP2 is Strang splitting on a Fourier grid.",
        plots.overlays({"beams": sp2}, "SP2"),
        {
            "Agrees with the paper": f"Beams stay within {rounded(sp2.raw_distance.max())} of SP2. "
            "Here beams have no O(ε) error, so this tests their discretisation only.",
            "The paper gives two momenta": f"Its formula has ⟨p⟩ = {momenta[0]}, and its text says "
            f"{momenta[1]}. At t = 1 these put the packet at ⟨x⟩ = {swings[0]} and {swings[1]}, "
            f"and the densities are {rounded(apart)} apart in L1. We follow the formula.",
        },
        [tables.distances({"from SP2": sp2, "from the closed form": exact})],
        _warnings(results, "closed", "closed-sp2", "closed-exact", "closed-momentum-1"),
    )


def initial_state(_: Results) -> Section:
    fixed = {epsilon: Decomposition.on_papers_grid(epsilon) for epsilon in settings.EPSILONS}
    covering = [Decomposition.covering(epsilon) for epsilon in settings.EPSILONS]
    rows = {"a fixed range": list(fixed.values()), "a range that covers it": covering}
    failures = ", ".join(
        f"{rounded(each.error)} at ε = {fraction(epsilon)} (p = {fraction(momentum(epsilon))})"
        for epsilon, each in fixed.items()
        if epsilon >= settings.SMALLEST_FAILING_EPSILON
    )
    return Section(
        "An oscillating initial state, for several ε",
        "The state exp(16ix − 8x²) is split into beams and summed again at t = 0. The paper's text "
        "names no beams for this figure, so the upper row takes those of its first test: "
        f"{_PACKET_RANGES}. The values of ε are our choice.",
        plots.initial_states(rows),
        {
            "The range of the beams fails, not their width": "The paper finds beams inaccurate for "
            f"ε ≥ {fraction(settings.SMALLEST_FAILING_EPSILON)}, and blames their width. But the "
            "state's momentum is p = 16ε, which leaves a fixed range as ε grows: the L2 error is "
            f"{failures}. As many beams ({covering[0].q.size * covering[0].p.size:,}), placed "
            f"where the state is, give it back to {rounded(max(each.error for each in covering))} "
            "at every ε. The O(ε) error of beams is real, but arises only as they move.",
        },
        [tables.decompositions(f"Beams over {name}", row) for name, row in rows.items()],
    )


def bath_correlation(_: Results) -> Section:
    example = load("harmonic")
    bath, epsilon = example["problem"].bath, example["problem"].epsilon
    end = float(np.asarray(example["times"])[-1])
    lags = np.linspace(0, end, 501)
    printed = settings.PRINTED_BOUNDS
    bounds = {m: truncation_bound(bath, epsilon, end, m, settings.BOUND_POSITION) for m in printed}
    mismatch = max(abs(bounds[order] / printed[order] - 1) for order in printed)
    rows = [[str(order), f"{printed[order]:g}", f"{bounds[order]:g}"] for order in printed]
    return Section(
        "The bath's correlation",
        f"The bath at ξ = {bath.xi:g}. The paper plots the modulus; we add its two parts.",
        plots.correlation(lags, bath.correlation(lags, epsilon)),
        {
            "Agrees with the paper": "From this function the paper bounds the terms of the "
            f"inchworm equation. Our bounds match its printed ones to {rounded(mismatch)} of "
            "their size.",
        },
        [
            NumberTable(
                f"Bounds for |Q| ≤ {settings.BOUND_POSITION} and t = {end:g}",
                ["order", "printed in the paper", "computed here"],
                rows,
            )
        ],
    )


def harmonic(results: Results) -> Section:
    sweep = _against_exact(results, "harmonic")
    exact = sweep.exact["density"]
    effect = distance(exact.isel(xi=-1, drop=True), exact.isel(xi=0, drop=True))
    return Section(
        "One packet in a harmonic well, for several ξ",
        "The packet and beams of the first test, now in the bath. The paper's text gives only the "
        f"largest ξ; the values {listing(settings.WEAK_XI)} are our choice. The exact answer is "
        "the closed form for a linear system. Insets magnify the peak, alike along each row.",
        plots.sweep(sweep, list(sweep.exact["time"].values), magnify=True),
        {
            "Much of the lower peak is lost probability": "The paper reports that a stronger "
            f"bath lowers the peak. {_lower_peak(sweep, 3)} {_lower_peak(sweep, 5)}",
            "Normalising matters here": "The bath truly moves the density by at most "
            f"{rounded(effect.max())} in L1. The raw curves are wrong by up to "
            f"{rounded(sweep.raw_distance.max())}, and the normalised ones by up to "
            f"{rounded(sweep.normalised_distance.max())}.",
        },
        [tables.distances_by_xi(sweep)],
        _warnings(results, "harmonic", "harmonic-exact"),
    )


def two_peak(results: Results) -> Section:
    sweep = _against_exact(results, "two-peak")
    ends = sweep.exact["time"].values[[0, -1]]
    purity = sweep.exact["purity"].sel(time=ends[-1])
    return Section(
        "Two peaks in a harmonic well, for several ξ",
        f"Packets at x = ±1/2, with amplitudes 1 and 0.8, in V = x²/2; beams over {_PEAKS_RANGES}. "
        f"The paper's text gives no ξ for this figure; the values {listing(settings.STRONG_XI)} "
        "are our choice, and end at its largest for the double well.",
        plots.sweep(sweep, list(ends)),
        {
            "Agrees with the paper": "The bath washes out the fringes in the exact solution too. "
            f"Its purity at t = {ends[-1]:g} is {float(purity.sel(xi=_WEAKEST)):.2f} with no bath "
            f"and {float(purity.sel(xi=_STRONGEST)):.2f} at ξ = {_STRONGEST}.",
            "Part of the flattening is lost probability": _lower_peak(sweep, ends[-1]),
        },
        [tables.distances_by_xi(sweep)],
        _warnings(results, "two-peak", "two-peak-exact"),
    )


def orders(results: Results) -> Section:
    first, third = (_on_double_well(results, n) for n in ("double-well", "double-well-order-3"))
    curves = {"order 1": first, "order 3": third}
    truncation = [rounded(each.beams["truncation_error"].max()) for each in curves.values()]
    return Section(
        "Orders 1 and 3 on the double well",
        f"The two peaks in V = −x² + 2x⁴ at ξ = {_STRONGEST}, as raw curves. Both orders use the "
        f"time step {settings.DT}. The exact answer is by the method split-step, which has no "
        "beams and no truncation.",
        plots.overlays(curves, "exact"),
        {
            "Agrees with the paper": "The two orders differ by at most "
            f"{rounded(distance(first.raw, third.raw).max())} in L1.",
            "At this ξ, order 3 is no closer to the limit": "Normalised, orders 1 and 3 are up to "
            f"{truncation[0]} and {truncation[1]} from the sum of all orders, which has a closed "
            "form and is this package's default.",
            "Close to each other is not accurate": "They are up to "
            f"{rounded(first.raw_distance.max())} and {rounded(third.raw_distance.max())} from "
            "the exact density, since they share the errors of their beams.",
        },
        [tables.distances(curves)],
        [
            *(text for text in _warnings(results, "double-well") if f"= {_STRONGEST}:" in text),
            *_warnings(results, "double-well-order-3"),
        ],
    )


def double_well(results: Results) -> Section:
    sweep = _against_exact(results, "double-well")
    closed_error = sweep.at(xi=_WEAKEST).normalised_distance.max()
    return Section(
        "The double well, for several ξ",
        f"The two peaks in V = −x² + 2x⁴, with beams over {_PEAKS_RANGES}. The paper's text gives "
        f"only the largest ξ; the values {listing(settings.STRONG_XI)} are our choice.",
        plots.sweep(sweep, list(sweep.exact["time"].values)),
        {
            "The trend is right, the curves only roughly": "The fringes fade with ξ in the exact "
            f"solution too. But the raw curves are up to {rounded(sweep.raw_distance.max())} from "
            f"it, and even with no bath the normalised one is {rounded(closed_error)} off.",
            "The height of the peaks cannot be trusted": _lower_peak(sweep, 3),
        },
        [tables.distances_by_xi(sweep)],
        _warnings(results, "double-well", "double-well-exact"),
    )


def spacing(results: Results) -> Section:
    coarse, fine = (_on_double_well(results, n) for n in ("double-well", "double-well-fine"))
    names = fraction(settings.SPACING), fraction(settings.FINE_SPACING)
    curves = {f"spacing {names[0]} (the paper's)": coarse, f"spacing {names[1]}": fine}
    before, after = (rounded(each.normalised_distance[-1]) for each in curves.values())
    change = distance(coarse.beams["density"], fine.beams["density"])
    return Section(
        "Not in the paper: finer beams on the double well",
        f"Order 1 at ξ = {_STRONGEST} again, as raw curves, with the beams closer together.",
        plots.overlays(curves, "exact"),
        {
            "The paper's spacing is not converged": f"At t = {change['time'][-1].item():g}, going "
            f"from {names[0]} to {names[1]} moves the normalised density by {rounded(change[-1])}, "
            f"and its distance from the exact one goes from {before} to {after}. "
            "The finer run estimates its discretisation error at "
            f"{rounded(fine.beams['error_estimate'][-1])}, so what remains is the error of the "
            "method at this order, which more beams do not remove.",
        },
        [tables.distances(curves)],
        _warnings(results, "double-well-fine"),
    )


SECTIONS: dict[str, Callable[[Results], Section]] = {
    "sp2": closed,
    "initial-state": initial_state,
    "bath-correlation": bath_correlation,
    "harmonic": harmonic,
    "two-peak": two_peak,
    "double-well-orders": orders,
    "double-well": double_well,
    "double-well-spacing": spacing,
}
