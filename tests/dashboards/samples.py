"""Small problems, and ways to look inside a rendered plot."""

import holoviews as hv
from bokeh.models import Plot

import inchworm_fga as ifga

PACKETS = "exp(-(x-1/2)^2/(2*epsilon)) + 0.8*exp(-(x+1/2)^2/(2*epsilon))"
BATH = ifga.Ohmic(xi=12.8, omega_c=2.5, beta=5)
DAMPED = ifga.Problem(
    potential="x^2/2", epsilon=1, bath=ifga.DrudeLorentz(friction=0.5, gamma=1, beta=1)
)
EVERYTHING = {
    "x": (-1.5, 1.5, 81),
    "p": (-1.5, 1.5, 61),
    "wigner": True,
    "density_matrix": True,
    "momentum_density": True,
    "regions": {"right": [0, "inf"]},
}
HOSTILE = "<img src=x onerror=window.hacked=1></script><script>window.hacked=1</script>"


def packet(dimension, **more):
    potential = " + ".join(["x^2/2", "y^2", "z^2/2"][:dimension])
    exponent = " + ".join(["2*(x-1/2)^2", "y^2", "z^2"][:dimension])
    initial = f"exp(-({exponent})/(2*epsilon))"
    return ifga.Problem(potential=potential, initial=initial, epsilon=1 / 8, **more)


def figures(plot):
    """The Bokeh figures of a view, in reading order."""
    rendered = hv.render(plot, "bokeh")
    if isinstance(rendered, Plot):
        return [rendered]
    return [figure for figure, *_ in sorted(rendered.children, key=lambda child: child[1:])]


def layers(plot, kind):
    return plot.traverse(lambda layer: layer, [lambda layer: type(layer) is kind])
