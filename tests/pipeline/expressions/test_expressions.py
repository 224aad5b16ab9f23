import math
import re
import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from inchworm_fga.pipeline.errors import InputError
from inchworm_fga.pipeline.expressions.formula import Formula, evaluate_constant
from inchworm_fga.pipeline.expressions.syntax import FUNCTIONS, MAX_NESTING, MAX_TERMS

quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def formula(text, **constants):
    return Formula(text, ("x", "y"), {"epsilon": 0.25, **constants})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1/64", 1 / 64), ("2*pi", math.tau), ("2·π", math.tau), ("3×10⁻²", 0.03), ("½", 0.5)],
        *[("inf", math.inf), ("−∞", -math.inf), ("1.0D-3", 1e-3), ("007", 7), ("1_000", 1000)],
        *[("2^3^2", 512), ("-2^2", -4), ("2^-1", 0.5), ("1+2*3**2", 19), ("8/4/2", 1)],
        *[("√4*3", 6), ("√(9)", 3), ("1\u00a0+\n 2", 3), ("ln(e)", 1), ("np.arctan(0)", 0)],
        *[("max(1, 5, 2)", 5), ("step(0)", 0.5), ("abs(3+4*i)", 5), ("1j*1j", -1)],
    ],
)
def test_constants(text, value):
    assert evaluate_constant(text) == pytest.approx(value, rel=1e-15)


@quick
@given(st.floats(allow_nan=False))
def test_numbers_keep_every_digit(number):
    assert evaluate_constant(repr(number)) == number


def test_constants_do_not_import_sympy():
    code = (
        "import sys; from inchworm_fga.pipeline.expressions.formula import evaluate_constant;"
        "evaluate_constant('sqrt(2)*pi'); sys.exit('sympy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("text", ["sqrt(-1)", "nan", "inf-inf", "x"])
def test_constants_are_real_numbers(text):
    with pytest.raises(InputError):
        evaluate_constant(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *[("0,5", "point"), ("exp(0,5*x)", "point"), ("max(x, 0,5)", "point"), (" ", "empty")],
        *[("2x", "2*x"), ("x(1+x)", "x*("), ("xy", "x*y"), ("1 000", "join"), ("sin x", "sin(x)")],
        *[("epsilom", "'epsilon'"), ("sqr(x)", "'sqrt'"), ("sin^2(x)", "sin(x)^2"), ("√x²", "√(")],
        *[("(x", "never closed"), ("x)", "no '('"), ("x+", "cannot read"), ("sin()", "one arg")],
        *[("x>0", "step("), ("V=x", "right-hand"), ("|x|", "abs("), ("x[0]", "round brackets")],
        *[("x.real", "not allowed"), ("open('a')", "not allowed"), ("exit(1)", "unknown function")],
        *[("x/0", "1/0"), ("9^9^9^9", "too large"), ("x^1e9", "exponent"), ("1e999", "too large")],
        *[("max(i, x)", "real arguments"), ("exp", "is a function")],
        pytest.param("(" * 101 + "x" + ")" * 101, "nested", id="nesting"),
        pytest.param("+".join("x" * 1001), "terms", id="terms"),
        pytest.param("^".join("x" * 9000), "limit", id="tower"),
        pytest.param("x" * 100_001, "characters", id="length"),
    ],
)
def test_refusals_name_the_cure(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        formula(text)


@settings(quick, max_examples=300)
@given(st.lists(st.sampled_from([*"x2.,+-*/^()√²ε i", "sin(", "max(", "1e308", "0"]), max_size=9))
def test_any_text_gives_a_formula_or_a_message(pieces):
    try:
        parsed = formula("".join(pieces))
    except InputError:
        return
    assert np.shape(parsed.value(0.5, 0.5, 0.0)) == (1,)


def test_greek_names_and_python_keywords():
    parsed = formula("ϵ*x² + lambda*ω₀*x⁻¹ + λ", **{"lambda": 3, "ω0": 4})
    assert parsed.value(2.0, 0.0, 0.0) == [1 + 6 + 3]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_and_its_derivatives(name):
    binary = name in ("atan2", "min", "max", "pow")
    inner = "x*y + 1" if name == "acosh" else "x*y"
    parsed = formula(f"{name}({inner}, x/y)" if binary else f"{name}({inner})")
    point, moves = np.array([0.7, 0.4]), 1e-6 * np.eye(2)
    exact = parsed.derivatives(*point, 0.0)
    along_x, along_y = (
        np.subtract(parsed.derivatives(*point + move, 0.0), parsed.derivatives(*point - move, 0.0))
        / 2e-6
        for move in moves
    )
    expected = [along_x[0], along_y[0], along_x[1], along_y[1], along_y[2]]
    np.testing.assert_allclose(exact[1:], expected, rtol=1e-6, atol=1e-8)


X, Y = sympy.symbols("x y")
TEMPLATES = [
    ("({})+({})", lambda a, b: a + b),
    ("-({})-({})", lambda a, b: -a - b),
    ("({})*({})", lambda a, b: a * b),
    ("({})/(1+({})^2)", lambda a, b: a / (1 + b**2)),
    ("({})^3*(2+sin({}))^-2", lambda a, b: a**3 * (2 + sympy.sin(b)) ** -2),
    ("(2+cos({}))^tanh({})", lambda a, b: (2 + sympy.cos(a)) ** sympy.tanh(b)),
]
TREES = st.recursive(
    st.sampled_from([("x", X), ("y", Y), ("2", sympy.Integer(2)), ("0", sympy.Integer(0))]),
    lambda parts: st.builds(
        lambda form, a, b: (form[0].format(a[0], b[0]), form[1](a[1], b[1])),
        *(st.sampled_from(TEMPLATES), parts, parts),
    ),
    max_leaves=5,
)


@settings(quick, max_examples=40)
@given(TREES)
def test_derivatives_match_sympy_on_the_whole_formula(tree):
    text, whole = tree
    slope_x, slope_y = whole.diff(X), whole.diff(Y)
    parts = [whole, slope_x, slope_y, slope_x.diff(X), slope_x.diff(Y), slope_y.diff(Y)]
    expected = [float(part.xreplace({X: sympy.Float(0.3), Y: sympy.Float(-0.8)})) for part in parts]
    np.testing.assert_allclose(formula(text).derivatives(0.3, -0.8, 0.0), expected, 1e-9, 1e-12)


def test_long_and_deep_formulas():
    series = formula("+".join(f"x^{n}/{n + 1}" for n in range(MAX_TERMS)))
    polynomial = np.polynomial.Polynomial(1 / np.arange(1, MAX_TERMS + 1))
    value, slope, _, curvature, *_ = series.derivatives(0.9, 0.0, 0.0)
    assert [value, slope, curvature] == pytest.approx([polynomial.deriv(n)(0.9) for n in range(3)])
    assert series.degree == MAX_TERMS - 1
    nested = formula("sin(" * MAX_NESTING + "x" + ")" * MAX_NESTING)
    assert nested.derivatives(0.0, 0.0, 0.0)[:2] == [0, 1]


def test_formulas_are_evaluated_as_written():
    assert formula("1/(1+exp((x-10)/0.01))").derivatives(10.0, 0.0, 0.0)[:2] == [0.5, -25]
    assert formula("x^2.5").derivatives(0.0, 0.0, 0.0) == [0] * 6


@pytest.mark.parametrize(
    "text", ["sqrt(x-1)/x*step(x-1)", "-step(x-1)*sqrt(x-1)", "max(0, x-1)^1.5"]
)
def test_a_step_hides_what_is_undefined_behind_it(text):
    assert formula(text).derivatives(0.0, 0.0, 0.0) == [0] * 6


@pytest.mark.parametrize(
    ("text", "degree", "smooth"),
    [
        *[("3", 0, True), ("x^2.0/2 + x*y", 2, True), ("(x+y)^500*x", 501, True)],
        *[("x*abs(sin(t))/(1+t)", 1, True), ("x^2 + 0*x^4", 2, True), ("1/x", None, True)],
        *[("x^0.5", None, True), ("2^x", None, True), ("abs(y)", None, False)],
        ("x*step(t-1)", 1, True),
        pytest.param("(" * 99 + "x" + ")^9999" * 99, None, True, id="beyond counting"),
    ],
)
def test_degree_and_smoothness(text, degree, smooth):
    assert (formula(text).degree, formula(text).smooth) == (degree, smooth)
