"""Seeded wells with a narrow feature and a short pulse, and their solution by brute force."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

import inchworm_fga as ifga

X = np.linspace(-10, 10, 1024, endpoint=False)
TIMES = (1.5, 3.0)
FORMS = ("expression", "callable", "table")


def _feature(kind, random):
    """Its text, its values and its breakpoints."""
    c, w, a = random.uniform(0.5, 1.5), random.uniform(0.04, 0.1), random.uniform(-0.5, 1.5)
    u = f"((x - {c})/{w})"
    return {
        "none": ("0", lambda x: 0 * x, []),
        "peak": (f"{a / w}*exp(-{u}^2)", lambda x: a / w * np.exp(-(((x - c) / w) ** 2)), [c]),
        "pole": (f"{a / w / 2}/(1 + {u}^2)", lambda x: a * w / 2 / (w**2 + (x - c) ** 2), [c]),
        "wall": (f"{a / w / 2}*step(1 - abs({u}))", lambda x: a / w / 2 * (abs(x - c) < w), [c]),
        "cliff": (f"{a}*tanh({u})", lambda x: a * np.tanh((x - c) / w), [c]),
        "ripple": (
            f"{4 * a}*sin({u})*exp(-(x - 1)^2)",
            lambda x: 4 * a * np.sin((x - c) / w) * np.exp(-((x - 1) ** 2)),
            [],
        ),
        "kink": (f"{a}*abs(x - {c})", lambda x: a * abs(x - c), [c]),
    }[kind]


def _pulse(kind, random):
    """The text, the values, the integral and the breakpoints of a force."""
    c, w, a = random.uniform(0.2, 2.5), 10 ** random.uniform(-6, -1), random.uniform(-1, 1)
    u, k = f"((t - {c})/{w})", random.uniform(20, 60)
    return {
        "none": ("0", lambda t: 0, lambda t: 0 * t, []),
        "square": (
            f"{a / w}*step({u})*step(1 - {u})",
            lambda t: a / w * (c < t < c + w),
            lambda t: a * np.clip((t - c) / w, 0, 1),
            [c, c + w],
        ),
        "gaussian": (
            f"{a / w / 2}*exp(-{u}^2) + sin(t)/3",
            lambda t: a / w / 2 * np.exp(-(((t - c) / w) ** 2)) + np.sin(t) / 3,
            lambda t: a * np.sqrt(np.pi) / 4 * erf((t - c) / w) - np.cos(t) / 3,
            [c],
        ),
        "decay": (
            f"{a / w}*step({u})*exp(-{u})",
            lambda t: a / w * np.exp(-(t - c) / w) if t > c else 0,
            lambda t: -a * np.exp(-np.maximum(t - c, 0) / w),
            [c],
        ),
        "fast": (
            f"{a * k / 3}*cos({k}*t)",
            lambda t: a * k / 3 * np.cos(k * t),
            lambda t: a / 3 * np.sin(k * t),
            [],
        ),
    }[kind]


@dataclass(frozen=True)
class Awkward:
    name: str
    problem: ifga.Problem
    densities: np.ndarray
    """(TIMES, X)."""


def _brute_force(heights, impulse, steps=6000):
    """Strang steps, far finer than any method takes, with the force integrated over each."""
    edges, dx = np.linspace(0, TIMES[-1], 2 * steps + 1), X[1] - X[0]
    averaged = heights(X[:, None] + dx * np.linspace(-0.4975, 0.4975, 200)).mean(axis=1)
    averaged -= np.gradient(np.gradient(averaged)) / 24
    drift = np.exp(-0.25j * edges[1] * (2 * np.pi * np.fft.fftfreq(len(X), dx)) ** 2)
    spectrum, found = np.fft.fft(np.exp(-((X + 3.5) ** 2) / 2) / np.pi**0.25), []
    for kicks in np.split(np.diff(impulse(edges)), 2):
        for kick in kicks:
            wave = np.fft.ifft(drift * spectrum) * np.exp(1j * (kick * X - edges[1] * averaged))
            spectrum = drift * np.fft.fft(wave)
        found.append(np.abs(np.fft.ifft(spectrum)) ** 2)
    return np.array(found)


def awkward(seed):
    random = np.random.default_rng(seed)
    shape = ("none", "peak", "pole", "wall", "cliff", "ripple", "kink")[seed % 7]
    form = FORMS[seed % 3] if shape not in ("none", "wall") else FORMS[seed % 2]
    force = "none" if form == "table" else ("square", "gaussian", "decay", "fast", "none")[seed % 5]
    text, feature, places = _feature(shape, random)
    pulse_text, pulse, impulse, moments = _pulse(force, random)

    def heights(x):
        return x**2 / 2 + feature(x)

    fields = {"potential": f"x^2/2 + {text} - x*({pulse_text})"}
    if form == "callable":
        fields["potential"] = lambda x, t: heights(x) - x * pulse(t)
        fields["breakpoints"] = {"x": places, "t": moments}
    elif form == "table":
        rows = np.linspace(-12, 12, 2401)
        fields["potential"] = ifga.Table(rows=np.c_[rows, heights(rows)])
    problem = ifga.Problem(initial=ifga.Gaussian(centre=-3.5), epsilon=1, **fields)
    return Awkward(f"{shape}, {force}, {form}", problem, _brute_force(heights, impulse))
