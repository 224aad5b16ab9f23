"""Damaged input gets a value or an InputError: never another exception, nor a NumPy warning."""

import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.expressions.syntax import FUNCTIONS
from inchworm_fga.pipeline.functions.function import bind
from inchworm_fga.pipeline.request.request import Request
from tests.pipeline.functions.test_reading import FORMS, WELL, lines

pytestmark = pytest.mark.filterwarnings("error")

NUMBERS = "0 1 2 17 -1 0.5 1e308 -1e308 1e-320 1e999 1D-3 1,5 1.23-105 2*^3 nan inf 007 1_0 ٣ ²"
SCRAPS = [
    *NUMBERS.split(),
    *"\n\n\t ,;|#\"'=[]{}()&@-+*/^.\\`~\0\r\u00a0\ufeff\x85\u2028−“”√ωλ½",
    *["x", "V", "y", "i", "psi", "sep=;\n", "true", "[]", "{}", '"x"', "2020-01-01", "9" * 400],
]
CONFIGURATION = """
[problem]
epsilon = "1/16"
potential = "k*x^2/2"
parameters = { k = 1 }
initial = { kind = "mixture", states = [{ kind = "gaussian", centre = 1 }, "exp(-x^2)"] }
[[bath]]
kind = "sum"
beta = 5
parts = [{ xi = 1.6, omega_c = 2.5 }, { kind = "modes", file = "modes", columns = [0, 1] }]
[[bath]]
kind = "spectral-density"
J = { rows = [[0, 0], [1, 2], [3, 0]] }
temperature = 1
[method]
kind = "inchworm"
beams = { p = [-2, 2] }
[output]
times = { min = 0, max = 1, points = 3 }
x = [-2, 2, 9]
regions = { right = [0, "inf"] }
[sweep]
"parameters.k" = { min = 1, max = 2, points = 2 }
"""


def damaged(text, dice):
    for _ in range(dice.choice([1, 1, 2, 4])):
        start = dice.randrange(len(text) + 1)
        end = start + dice.choice([0, 0, 1, 2, 5, 40, 1000])
        scrap = dice.choice(["", dice.choice(SCRAPS), dice.choice(SCRAPS), text[start:end] * 2])
        if isinstance(text, bytes) and isinstance(scrap, str):
            scrap = scrap.encode() if dice.random() < 0.5 else dice.randbytes(len(text[start:end]))
        text = text[:start] + scrap + text[end:]
    return text


def formula(dice, depth):
    if not depth or dice.random() < 0.2:
        return dice.choice(["x", "x", "t", "i", "pi", *NUMBERS.split()[:9]])
    left, right = formula(dice, depth - 1), formula(dice, depth - 1)
    if dice.random() < 0.6:
        return f"({left}{dice.choice('+-*/^')}{right})"
    name = dice.choice(FUNCTIONS)
    return (
        f"{name}({left}, {right})" if name in ("min", "max", "pow", "atan2") else f"{name}({left})"
    )


def use(spec, variables="x"):
    function = bind(spec, field="f", variables=variables, constants={}, allow_time=True)
    return function.derivatives(np.tile([-1.3, 0, 0.7], (len(variables), 1)), 0.5, 1e-3)


def expression(dice, folder):
    text = formula(dice, 4)
    text = damaged(text, dice) if dice.random() < 0.5 else text
    yield text
    use(text)


def configuration(dice, folder):
    (folder / "modes").write_text("1 2\n3 4\n")
    if dice.random() < 0.5:
        text = damaged(CONFIGURATION, dice)
    else:  # valid TOML, with a value of the wrong kind
        words = CONFIGURATION.split(" ")
        place = dice.choice([i + 1 for i, word in enumerate(words) if word == "="])
        value = dice.choice(
            ["true", "[]", "{}", '"x"', '""', "[[1]]", "2020-01-01", "nan", "-1e308"]
        )
        value = dice.choice(
            [value, f"{{ {dice.choice(['file', 'kind', 'rows', 'min'])} = {value} }}"]
        )
        rest = " ".join(words[place:])
        end = rest.index("\n") if rest[0] in "[{" else min(f"{rest}{c}".index(c) for c in ",}\n")
        text = " ".join([*words[:place], value]) + rest[end:]
    yield text
    (folder / "run.toml").write_bytes(text.encode())
    assert Request.of(**ifga.load(folder / "run.toml")).digest


def table(dice, folder):
    surface = "x y V\n" + lines("{} {} {}", [0, 0, 1, 1], [0, 1, 0, 1], range(4))
    form = dice.choice(
        [surface, lines("{:.2f};{:.3f}", *np.cos([np.arange(40) / 20]) * [[9], [1]])]
    )
    content = damaged(dice.choice([form, dice.choice(list(FORMS.values()))]), dice)
    yield content
    (folder / "v").write_bytes(content.encode() if isinstance(content, str) else content)
    options = dice.choice([{}, {}, {"columns": [1, 0]}, {"columns": ["x", "V"]}, {"decimal": ","}])
    if dice.random() < 0.1:
        ifga.Modes(file=folder / "v", beta=1, **options)._repr_html_()
    read = ifga.Table(folder / "v", **options)
    read._repr_html_()
    assert np.isfinite(use(read, "xyzz"[: read.array.shape[1] - 1])[0]).all()


def binary(dice, folder):
    stream = io.BytesIO()
    if dice.random() < 0.1:
        pd.DataFrame(WELL.array).to_excel(stream)
    else:
        np.save(stream, WELL.array.astype(dice.choice("fdDi?U")))
    content = damaged(stream.getvalue(), dice)
    yield content
    (folder / "v").write_bytes(gzip.compress(content) if dice.random() < 0.2 else content)
    use(ifga.Table(folder / "v"))


READERS = {expression: 500, configuration: 300, table: 600, binary: 150}


@pytest.mark.parametrize("reader", READERS)
def test_damage_is_read_or_refused(reader, tmp_path):
    refused = 0
    for seed in range(READERS[reader]):
        steps = reader(random.Random(seed), tmp_path)
        given = next(steps)
        try:
            next(steps, None)
        except ifga.InputError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}: {given!r}") from error
    assert 0.02 < refused / READERS[reader] < 0.98


@pytest.mark.parametrize("piece", ["1", '\\"', "a=1,5\n", "ω", "(", "1,"])
def test_a_long_run_of_one_piece_is_refused(piece, tmp_path):
    """A reader whose work grew as the square of the length would take hours here."""
    (tmp_path / "f").write_text("a = " + piece * 90_000 + "x\n0,1\n1,2 3", "utf-8")
    for read, given in (
        (ifga.load, tmp_path / "f"),
        (ifga.Table, tmp_path / "f"),
        (use, piece * 90_000),
    ):
        with pytest.raises(ifga.InputError):
            read(given)
