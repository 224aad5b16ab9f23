"""From an expression as people type it to a checked list of steps. Nothing is evaluated here."""

import ast
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError, suggest

# Far above any formula that is typed or generated, and below what overwhelms Python's parser.
MAX_LENGTH = 100_000
MAX_NODES = 20_000
MAX_TERMS = 1_000
MAX_NESTING = 100

FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "sech", "asinh", "acosh", "atanh", "erf", "erfc"),
    *("abs", "sign", "min", "max", "heaviside", "pow"),
)
_ALIASES = {
    **{"arc" + name[1:]: name for name in FUNCTIONS if name.startswith(("asin", "acos", "atan"))},
    "ln": "log",
    "fabs": "abs",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
    "step": "heaviside",
    "power": "pow",
}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}

_SYMBOLS = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", "")
    | {"∞": " inf "}
    | {fraction: f"({unicodedata.numeric(fraction)})" for fraction in "½⅓⅔¼¾⅛"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:j\b)?)"
    r"|(?:(?:np|numpy|math)\.)?(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|\S)"
)
_DECIMAL_COMMA = "write decimals with a point: 0.5, not 0,5"
_CURES = {
    **dict.fromkeys("[]{}", "use round brackets"),
    **dict.fromkeys("<>≤≥", "write a condition as step(x - a), which is 1 for x > a and else 0"),
    "=": "give only the right-hand side",
    "|": "write abs(x)",
    "\\": "write plain text such as sqrt(x)/2, not LaTeX",
    "\ufffd": "save the file as UTF-8",
}


class Instruction(NamedTuple):
    """One step in postfix order: a number, a name, or an operation on the last results."""

    kind: str  # "number", "name" or "operation"
    text: str
    operands: int = 0


class _Token(NamedTuple):
    """A number, name or operator in an expression's text."""

    kind: str  # "number", "name" or "symbol"
    text: str


def canonical_name(name: str) -> str:
    """The plain spelling of a name: ϵ is epsilon, and ω₀ is omega0."""

    def spell(letter: str) -> str:
        words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] != ["GREEK"]:
            return letter
        return words[-1].capitalize() if letter.isupper() else words[-1].lower()

    return "".join(map(spell, unicodedata.normalize("NFKC", name)))


@functools.lru_cache(maxsize=256)
def parse(text: str) -> tuple[Instruction, ...]:
    """The steps of an expression, or an InputError that says how to mend it."""
    if len(text) > MAX_LENGTH:
        raise _too_large(f"{MAX_LENGTH:,} characters")
    tokens = _bracket_roots(list(_tokens(text)))
    _check_sequence(tokens)
    # Python sees only operators and placeholders, so `lambda` and `007` mean what they say.
    source = " ".join(
        token.text if token.kind == "symbol" else f"_{index}" for index, token in enumerate(tokens)
    )
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        raise _malformed(text) from None
    except (RecursionError, MemoryError):
        raise _too_large(f"{MAX_TERMS:,} terms in a row") from None
    return _postfix(tree, tokens, text)


def substituted(text: str, change: Callable[[str], str]) -> str:
    """The expression with other text for each name."""
    return " ".join(change(word) if kind == "name" else word for kind, word in _tokens(text))


def _too_large(limit: str) -> InputError:
    return InputError(f"the expression is over the limit of {limit}; use a table or a function")


def _malformed(text: str) -> InputError:
    return InputError(f"cannot read {text!r:.80}; look for a missing number or a stray operator")


def _tokens(text: str) -> Iterator[_Token]:
    text = re.sub(f"[{_RAISED}]+", lambda power: f"^({power[0].translate(_LOWERED)})", text)
    for match in _TOKEN.finditer(text.translate(_SYMBOLS)):
        if number := match["number"]:
            yield _Token("number", number.lower().replace("d", "e"))
        elif name := match["name"]:
            yield _Token("name", canonical_name(name))
        elif (symbol := match["symbol"]) in "**+-/^(),√":
            yield _Token("symbol", "**" if symbol == "^" else symbol)
        else:
            cure = _CURES.get(symbol, "use numbers, names, + - * / ^ and round brackets")
            raise InputError(f"{symbol!r} is not allowed in an expression; {cure}")


def _bracket_roots(tokens: list[_Token]) -> list[_Token]:
    """Spell √x and √(x) as sqrt(x)."""
    for index in reversed([index for index, token in enumerate(tokens) if token.text == "√"]):
        tokens[index] = _Token("name", "sqrt")
        following = tokens[index + 1 : index + 3]
        if following and following[0].text == "(":
            continue
        if not following or following[0].kind == "symbol" or following[-1].text in ("**", "("):
            raise InputError("it is unclear how far √ reaches; add brackets, as in √(x^2)")
        tokens[index + 1 : index + 2] = [_Token("symbol", "("), following[0], _Token("symbol", ")")]
    return tokens


def _function(name: str) -> str | None:
    name = _ALIASES.get(name.lower(), name.lower())
    return name if name in FUNCTIONS else None


def _check_sequence(tokens: list[_Token]) -> None:
    """Catch the common slips, for which Python's own message would be no help."""
    if not tokens:
        raise InputError("the expression is empty; write a number or a formula")
    if sum(token.text not in "()," for token in tokens) > MAX_NODES:
        raise _too_large(f"{MAX_NODES:,} numbers, names and operators")
    terms = [1]  # in each open bracket
    for token in tokens:
        if token.text == "(":
            terms.append(1)
        elif token.text == ")":
            terms.pop()
        elif token.text in "+-":
            terms[-1] += 1
        if not terms:
            raise InputError("a ')' has no '(' before it; check the brackets")
        if len(terms) - 1 > MAX_NESTING:
            raise _too_large(f"{MAX_NESTING} nested brackets")
        if terms[-1] > MAX_TERMS:
            raise _too_large(f"{MAX_TERMS:,} terms in a row")
    if len(terms) > 1:
        raise InputError("a '(' is never closed; check the brackets")
    for left, right in pairwise(tokens):
        ends_value = left.kind != "symbol" or left.text == ")"
        if ends_value and (right.kind != "symbol" or right.text == "("):
            _check_neighbours(left, right)
        elif right.text == "**" and left.kind == "name" and left.text in FUNCTIONS:
            raise InputError(f"put the power after the argument: {left.text}(x)^2")


def _check_neighbours(left: _Token, right: _Token) -> None:
    """Two values may touch only as a function and its bracket."""
    if left.kind == "name" and _function(left.text):
        if right.text == "(":
            return
        raise InputError(f"a function needs brackets: write {left.text}({right.text})")
    if left.kind == right.kind == "number":
        raise InputError(f"{left.text} is followed by {right.text}; join them or add an operator")
    product = f"{left.text}*{right.text}"
    if left.kind == "name" and right.text == "(" and len(left.text) > 1:
        nearest = suggest(left.text, FUNCTIONS)
        raise InputError(f"unknown function '{left.text}' (a product is {product}...)); {nearest}")
    raise InputError(f"multiplication needs a '*': write '{product}'")


def _postfix(tree: ast.expr, tokens: list[_Token], text: str) -> tuple[Instruction, ...]:
    """Walk the whitelisted nodes, without recursion: a long sum is a deep tree."""
    steps, pending = [], [tree]
    while pending:
        match pending.pop():
            case ast.Name(id=placeholder):
                steps.append(Instruction(*tokens[int(placeholder[1:])]))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                steps.append(Instruction("operation", _OPERATORS[type(operator)], 2))
                pending += [left, right]
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                pending.append(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                steps += [Instruction("operation", "*", 2), Instruction("number", "-1")]
                pending.append(operand)
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                steps.append(_call(tokens[int(placeholder[1:])].text, len(arguments), text))
                pending += arguments
            case ast.Tuple():
                raise InputError(f"a comma only separates a function's arguments; {_DECIMAL_COMMA}")
            case _:
                raise _malformed(text)
    return tuple(reversed(steps))


def _call(name: str, count: int, text: str) -> Instruction:
    function = str(_function(name))
    fewest = 2 if function in ("atan2", "pow", "min", "max") else 1
    most = math.inf if function in ("min", "max") else fewest
    if count > fewest and re.search(r"(?<![\w.])\d+,\d", text):
        raise InputError(f"{name} has {count} arguments here; {_DECIMAL_COMMA}, or space them out")
    if not fewest <= count <= most:
        wanted = "one argument" if fewest == 1 else "two arguments"
        raise InputError(f"{name} takes {wanted}, not {count}")
    return Instruction("operation", function, count)
