"""The controller in plain Python."""

from string import Template

from ddcbc_verify.core.expressions import UNARY_FUNCTIONS
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import Dialect, comment

# Unlike `**`, math.pow never gives a complex number.
_CALLS = {"^": "math.pow({}, {})"} | {name: f"math.{name}({{}})" for name in UNARY_FUNCTIONS if name != "abs"}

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
START = [$start]
OFFSET = [$offset]
K = [
$K
]
CENTER = [$center]
P = [
$P
]
GAMMA = $gamma


def init():
    """The controller's memory: the input that the next call of step returns."""
    return list(START)


def step(memory, x):
    """The input to apply now. `memory` is updated in place."""
    x, u = _vector(x, STATES), _vector(memory, INPUTS)
    try:
        f = [
$features
        ]
    except (ArithmeticError, ValueError):  # a term is undefined, which happens only outside the certified set
        f = [math.nan]
    memory[:] = [offset + _dot(row, f) for offset, row in zip(OFFSET, K)]
    return u


def barrier(x, u):
    """B at the state `x` and the input `u`."""
    z = [value - middle for value, middle in zip(_vector(x, STATES) + _vector(u, INPUTS), CENTER)]
    return _dot(z, [_dot(row, z) for row in P])


def monitor(x, u):
    """Whether the state `x`, with the input `u` that step returned for it, is in the certified set."""
    return -math.inf < barrier(x, u) < GAMMA


def _dot(left, right):
    return sum(a * b for a, b in zip(left, right))


def _vector(values, length):
    values = [float(value) for value in values]
    if len(values) != length:
        raise ValueError(f"expected {length} value(s), not {len(values)}")
    return values
''')


def write(listing: Listing, stem: str) -> str:
    """A module is its own namespace, so `stem` plays no part."""
    states, inputs = len(listing.problem.states), len(listing.problem.inputs)
    dialect = Dialect([f"x[{i}]" for i in range(states)] + [f"u[{i}]" for i in range(inputs)], _CALLS)
    return _SOURCE.substitute(
        listing.fields("    [{}],", "\n     "),
        header=comment(listing.header(dialect.variables, _USAGE), "#"),
        features="\n".join(f"            {dialect.write(tree)}," for tree in listing.features),
    )
