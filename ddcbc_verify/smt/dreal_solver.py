"""dReal, asked one query at a time. Only a worker process imports this.

dReal folds constants in floating point, so it is given none: each is a variable between the two doubles around it.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

import dreal

from ddcbc_verify.smt.smtlib import DELTA, Query

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(dreal, name) for name in ("sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt")},
    **dict.fromkeys(("abs", "magnitude"), abs),
    **dict.fromkeys(("min", "lesser"), dreal.Min),
    **dict.fromkeys(("max", "greater"), dreal.Max),
    "+": lambda *args: reduce(operator.add, args),
    "*": lambda *args: reduce(operator.mul, args),
    "-": operator.neg,
    "/": operator.truediv,
    "<=": operator.le,
    "<": operator.lt,
    "=": operator.eq,
    "not": dreal.Not,
    "and": dreal.And,
    "or": dreal.Or,
}
_TINY_BITS = 1000


def solve(query: Query) -> tuple[str, dict[str, Fraction]]:
    """`unsat`, or `delta-sat` with a point that is only a hint."""
    commands = _parse(query.body)
    *given, denial = (command[1] for command in commands if command[0] == "assert")
    reader = _Reader(commands, given)
    hypotheses = [reader.read(formula) for formula in given]
    for goal in _conjuncts(denial[1]):
        formula = dreal.And(*hypotheses, dreal.Not(reader.read(goal)))
        limits = [limit for symbol in formula.GetFreeVariables() for limit in reader.limits.get(str(symbol), ())]
        box = dreal.CheckSatisfiability(dreal.And(*limits, formula), DELTA)
        if box is not None:
            middles = {str(symbol): interval.mid() for symbol, interval in box.items()}
            return "delta-sat", {name: Fraction(middles.get(name, 0)) * unit for name, unit in reader.units.items()}
    return "unsat", {}


def _parse(text: str) -> list[Any]:
    stack: list[list[Any]] = [[]]
    for token in re.findall(r"[()]|[^()\s]+", text):
        if token == "(":
            stack.append([])
        else:
            item = stack.pop() if token == ")" else token
            stack[-1].append(item)
    return stack[0]


def _conjuncts(formula: Any) -> Iterator[Any]:
    if formula[0] == "and":
        for part in formula[1:]:
            yield from _conjuncts(part)
    else:
        yield formula


def _numeral(item: Any) -> Fraction | None:
    if isinstance(item, str):
        return Fraction(Decimal(item)) if item[0].isdigit() else None
    if item[0] not in ("-", "/") or (first := _numeral(item[1])) is None:
        return None
    if item[0] == "-":
        return -first
    return first / second if (second := _numeral(item[2])) else None


def doubles_around(value: Fraction) -> tuple[float, float]:
    """Stepping and comparing exactly makes this right in any rounding mode."""
    low = high = float(value)
    while Fraction(low) > value:
        low = math.nextafter(low, -math.inf)
    while Fraction(high) < value:
        high = math.nextafter(high, math.inf)
    return low, high


class _Reader:
    def __init__(self, commands: list[Any], given: list[Any]) -> None:
        self.limits: dict[str, list[Any]] = {}
        self.constants: dict[Fraction, Any] = {}
        self.symbols: dict[str, Any] = {}
        self.units: dict[str, Fraction] = {}
        for kind, name, *rest in commands:
            if kind == "declare-fun":
                self.units[name] = _unit(name, given) if name.startswith("zeta") else Fraction(1)
                self.symbols[name] = dreal.Variable(name) * float(self.units[name])
            elif kind == "define-fun" and not rest[0]:
                self.symbols[name] = self.read(rest[2])

    def between(self, low: float, high: float) -> Any:
        symbol = dreal.Variable(f"constant!{len(self.limits)}")
        self.limits[str(symbol)] = [symbol >= low, symbol <= high]
        return dreal.Expression(symbol)

    def read(self, item: Any) -> Any:
        if (value := _numeral(item)) is not None:
            if value not in self.constants:
                self.constants[value] = self.between(*doubles_around(value))
            return self.constants[value]
        if isinstance(item, str):
            return self.symbols[item]
        op, *args = item
        if op == "let":  # only a whole power is written with it
            return self.read(args[0][0][1]) ** (len(args[1]) - 1)
        if op == "^":
            return self.read(args[0]) ** int(args[1])
        if op == "pow":
            return self._real_power(*args)
        return _FUNCTIONS[op](*map(self.read, args))

    def _real_power(self, base: Any, exponent: Any) -> Any:
        """dReal's own `pow` turns (x²)^½ into x, and `log` would drop the points where the base is 0."""
        value, x = _numeral(exponent), self.read(base)
        if value is None or value <= 0:
            return dreal.exp(self.read(exponent) * dreal.log(x))
        floor = self.between(2.0**-_TINY_BITS, 2.0**-_TINY_BITS)
        excess = self.between(0.0, 2.0 ** -int(_TINY_BITS * min(value, Fraction(1))))
        return dreal.exp(self.read(exponent) * dreal.log(dreal.Max(x, floor))) - excess


def _unit(name: str, given: list[Any]) -> Fraction:
    """A power of two near the width of a variable's range: dReal always halves the widest variable."""
    ends: list[Fraction] = [
        end for item in given if name in item for side in item[1:] if (end := _numeral(side)) is not None
    ]
    width = max(ends, default=Fraction(0)) - min(ends, default=Fraction(0))
    bits = width.numerator.bit_length() - width.denominator.bit_length() if width else 0
    return Fraction(2) ** max(-40, min(bits, 40))
