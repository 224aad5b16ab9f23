"""A finished run of the hierarchy taken on by a tenth, against solving the longer run afresh."""

import json
import tempfile

import inchworm_fga as ifga

from .measuring import ONE_CORE, show, timed

_BATH = ifga.DrudeLorentz(friction=0.2, gamma=2, beta=1)
_DRIVEN = ifga.Problem(
    potential="x^2/2 + x^4/10 + x*sin(t)/2", initial=ifga.Gaussian(centre=1), epsilon=1, bath=_BATH
)


def _extension(representation: str, end: float) -> None:
    method, times = ifga.HEOM(representation=representation), [0, end / 2, end, 1.1 * end]
    options = {"output": {"x": (-6, 6, 241)}, "cluster": ONE_CORE}
    ifga.solve(_DRIVEN, [0.5], method, **options)  # which compiles
    whole_seconds, whole = timed(lambda: ifga.solve(_DRIVEN, times, method, **options))
    with tempfile.TemporaryDirectory() as store:
        ifga.solve(_DRIVEN, times[:-1], method, store=store, **options)
        seconds, longer = timed(lambda: ifga.solve(_DRIVEN, times, method, store=store, **options))
    print(f"{representation}: {json.loads(longer.attrs['points'])[0]['extensions'][0]}")
    show("  times as fast as from t = 0", whole_seconds / seconds)
    distance = abs(longer.density - whole.density).integrate("x")
    estimates = longer.error_estimate + whole.error_estimate
    show(
        "  distance between the two, over their estimates",
        (distance / estimates).max().item(),
        high=1,
    )


def main(end: float = 100) -> None:
    for representation in ("eigenbasis", "phase-space"):
        _extension(representation, end)
