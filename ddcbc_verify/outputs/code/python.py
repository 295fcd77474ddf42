"""The controller in plain Python."""

from collections.abc import Iterator, Sequence
from string import Template
from typing import ClassVar

from ddcbc_verify.core.expressions import UNARY_FUNCTIONS, Expression
from ddcbc_verify.outputs.code.header import header
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import comment
from ddcbc_verify.outputs.code.translation import Function, Translation, indented

_USAGE = [
    "memory = init()",
    "while True:",
    "    x = measure()",
    "    u = step(memory, x)",
    "    if not monitor(x, u):",
    "        shut_down()",
    "    apply(u)",
]

_SOURCE = Template('''\
$header

import math

STATES = $states
INPUTS = $inputs
$constants

def init():
    """The controller's memory, as a list."""
    stored, kept = [0.0] * $stored, [0.0] * $kept
    _run_init(stored, kept)
    return (stored + kept)[:$least]


def step(memory, x):
    """The input to apply now. `memory` is updated in place."""
    (stored, kept), u = _split(memory), [0.0] * INPUTS
    _run_step(stored, kept, _vector(x, STATES), u)
    memory[:] = (stored + kept)[: len(memory)]
    return u


def safety_filter(memory, x, wanted):
    """Instead of step: `wanted` itself where that is safe, and else a safe input near it."""
    (stored, kept), u = _split(memory), [0.0] * INPUTS
    _run_filter(stored, kept, _vector(x, STATES), _vector(map(_request, wanted), INPUTS), u)
    memory[:] = stored + kept
    return u


def barrier(x, u=()):
    """The barrier at the state `x` and the input `u`."""
    return _run_barrier(_vector(x, STATES), _vector(u, INPUTS))


def monitor(x, u=()):
    """Whether the state `x`, with the input `u` that was returned for it, is in the certified set."""
    return _run_monitor(_vector(x, STATES), _vector(u, INPUTS))


def _split(memory):
    values = _vector(memory, $total if len(memory) == $total else $least) + [0.0] * ($total - len(memory))
    return values[:$stored], values[$stored:]


def _request(value):
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _vector(values, length):
    values = [float(value) for value in values]
    if len(values) != length:
        raise ValueError(f"expected {length} value(s), not {len(values)}")
    return values


$functions


$tables
''')


class _Python(Translation):
    WORDS: ClassVar = {name: f"math.{name}" for name in ("nan", "inf", "isnan", "isfinite")}
    # Unlike `**`, math.pow never gives a complex number.
    CALLS: ClassVar = {"^": "math.pow({}, {})"} | {f: f"math.{f}({{}})" for f in UNARY_FUNCTIONS if f != "abs"}
    STATEMENT, IF, ELSE, END = "{}", "if {}:", "else:", ()

    def loop(self, name: str, start: str, stop: str) -> str:
        return f"for {name} in range({stop if start == '0' else f'{start}, {stop}'}):"

    def array(self, name: str, length: int) -> str:
        return f"{name} = [0.0] * {length}"

    def table(self, name: str, values: list[str], whole: bool) -> str:
        return f"{self.member(name)} = {self._list(values)}"

    def define(self, function: Function, body: list[str]) -> list[str]:
        comment = [f'"""{function.comment}"""'] * bool(function.comment)
        signature = f"def {self.member(function.name)}({', '.join(function.parameters)}):"
        return [signature, *indented([*comment, *body] or ["pass"])]

    def formulas(self, expressions: Sequence[Expression]) -> list[str]:
        return [
            "try:",
            *indented(super().formulas(expressions)),
            "except (ArithmeticError, ValueError):  # a term is undefined, so this is outside the certified set",
            "    out[:] = [math.nan] * len(out)",
        ]

    def constants(self) -> Iterator[str]:
        number, claim = self.dialect.number, self.listing.ellipsoid
        vectors, matrices = self.listing.constants()
        yield from (f"{name.upper()} = {self._list([*map(number, row)])}" for name, row in vectors.items())
        for name, rows in matrices.items():
            yield from (f"{name} = [", *(f"    {self._list([*map(number, row)])}," for row in rows), "]")
        yield from [f"GAMMA = {number(claim.gamma)}"] if claim else []
        yield from [f"PERIOD = {number(period)}"] if (period := self.listing.claim.period) else []

    def _list(self, values: list[str]) -> str:
        return "[{}]".format(self.listed(values, "\n     "))


def write(listing: Listing, stem: str) -> str:
    """A module is its own namespace, so `stem` plays no part."""
    code = _Python(listing, "_")
    sizes = code.sizes()
    return _SOURCE.substitute(
        sizes,
        header=comment(header(code, lambda k: f"memory[{sizes['stored'] + k}]", _USAGE), "#"),
        constants="".join(f"{line}\n" for line in code.constants()),
        functions=code.written_functions("\n\n\n"),
        tables=code.written_tables(),
    )
