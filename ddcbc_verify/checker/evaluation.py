"""Enclosures of an expression, and of its slopes, over a box."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import add, mul

from flint import fmpq

from ddcbc_verify.checker import intervals
from ddcbc_verify.checker.intervals import Interval, point
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, integer_exponent, variables_of, walk

Ranges = Mapping[int, Interval]
"""An interval for each position in ζ that matters."""

_ZERO, _ONE = point(0), point(1)

_FOLDS: dict[str, Callable[[Interval, Interval], Interval]] = {
    "+": add,
    "*": mul,
    "min": intervals.minimum,
    "max": intervals.maximum,
    "^": intervals.power,
}

# name: (the function, its slope from the argument x and the value y)
_FUNCTIONS: dict[str, tuple[Callable[[Interval], Interval], Callable[[Interval, Interval], Interval]]] = {
    "sin": (intervals.sin, lambda x, y: intervals.cos(x)),
    "cos": (intervals.cos, lambda x, y: -intervals.sin(x)),
    "tan": (intervals.tan, lambda x, y: _ONE + y**2),
    "tanh": (intervals.tanh, lambda x, y: _ONE - y**2),
    "atan": (intervals.atan, lambda x, y: (_ONE + x**2) ** -1),
    "exp": (intervals.exp, lambda x, y: y),
    "log": (intervals.log, lambda x, y: x**-1),
    "sqrt": (intervals.sqrt, lambda x, y: (y + y) ** -1),
    "abs": (abs, lambda x, y: _ONE if x.lo >= 0 else -_ONE if x.hi <= 0 else Interval(fmpq(-1), fmpq(1))),
}


def cost_of(node: Node) -> int:
    """The work of enclosing `node` once, with its slopes."""
    cost = 0
    for part in walk(node):
        cost += 1
        if isinstance(part, Number):
            cost += rational(part.value).height_bits() // 256
        elif isinstance(part, Apply):
            cost += len(variables_of(part)) // 2
            cost += len(part.args) ** 2 // 4 if part.op in ("*", "min", "max") else 0
            cost += abs(integer_exponent(part) or 0) if part.op == "^" else 0
            cost += 3 if part.op in (*_FUNCTIONS, "^") else 0
    return cost


def enclose(node: Node, box: Ranges) -> Interval:
    """Every value of `node` on `box`. Returning also proves that it is defined there."""
    if isinstance(node, Number):
        return point(rational(node.value))
    if isinstance(node, Variable):
        return box[node.index]
    return _apply(node, [enclose(argument, box) for argument in node.args])


def enclose_slopes(node: Node, box: Ranges) -> tuple[Interval, dict[int, Interval]]:
    """(values, slopes) such that f(p) − f(q) ∈ Σ slopesᵢ·(pᵢ − qᵢ) for all p and q in `box`."""
    if isinstance(node, Number):
        return enclose(node, box), {}
    if isinstance(node, Variable):
        return box[node.index], {node.index: _ONE}
    parts = [enclose_slopes(argument, box) for argument in node.args]
    arguments = [value for value, _ in parts]
    value = _apply(node, arguments)
    slopes: dict[int, Interval] = {}
    for position, (_, inner) in enumerate(parts):
        if inner:
            outer = _partial(node, position, arguments, value)
            for index, slope in inner.items():
                slopes[index] = slopes.get(index, _ZERO) + outer * slope
    return value, slopes


def _apply(node: Apply, arguments: list[Interval]) -> Interval:
    if node.op == "pi":
        return intervals.PI
    if node.op == "^" and (exponent := integer_exponent(node)) is not None:
        return arguments[0] ** exponent
    if node.op in _FOLDS:
        return reduce(_FOLDS[node.op], arguments)
    return _FUNCTIONS[node.op][0](arguments[0])


def _partial(node: Apply, position: int, arguments: list[Interval], value: Interval) -> Interval:
    """The slope of `node` in one of its arguments; at a kink, every slope between the two sides."""
    x = arguments[position]
    if node.op == "+":
        return _ONE
    if node.op in _FUNCTIONS:
        return _FUNCTIONS[node.op][1](x, value)
    if node.op == "^":
        if (exponent := integer_exponent(node)) is not None:
            return point(exponent) * x ** (exponent - 1)
        return arguments[1] * value * x**-1 if position == 0 else value * intervals.log(arguments[0])
    others = reduce(_FOLDS[node.op], arguments[:position] + arguments[position + 1 :])
    if node.op == "*":
        return others
    below, above = x.hi < others.lo, x.lo > others.hi
    if not (below or above):
        return _ZERO.hull(_ONE)
    return _ONE if below == (node.op == "min") else _ZERO
