"""A claim as SymPy expressions. They are built from parse trees, so no text is evaluated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, is_polynomial_step, walk
from ddcbc_verify.core.result import Result

_FUNCTIONS = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "^": sympy.Pow,
    "min": sympy.Min,
    "max": sympy.Max,
    "abs": sympy.Abs,
    **{name: getattr(sympy, name) for name in ("sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt")},
}


@dataclass(frozen=True)
class Symbolic:
    """Numbers are exact, and each variable is the plain `Symbol` of its name, which `symbols` has too.

    For one ellipsoid, `barrier` is the quadratic B, which stays under gamma. For pieces it is the Min over the pieces
    of the Max of their faces, which stays at most 0. `controller` gives each input: that of the next step if `delayed`,
    else that of the present one. `memory` gives the next value of each of the controller's variables, which begin at
    `memory_start`.
    """

    barrier: Any
    controller: Mapping[str, Any]
    delayed: bool
    memory: Mapping[str, Any]
    memory_start: Mapping[str, Any]
    symbols: Mapping[str, Any]


def to_sympy(result: Result) -> Symbolic:
    """The barrier and the controller of a result, proved or not. Nothing is simplified that is undefined somewhere."""
    problem, claim = result.problem, result.pieces
    if problem is None or claim is None:
        raise InvalidInput(f"this {result.verdict} result has no barrier and no controller")
    controller = claim.controller
    names = controller.names(problem)
    symbols = {name: sympy.Symbol(name) for name in (*names, *(() if result.claim else claim.variables(problem)))}
    variables = [symbols[name] for name in names]
    if result.claim is not None:
        barrier = _polynomial(Poly.quadratic(problem.names, result.claim.P, result.claim.center), symbols)
    else:
        faces = ([_polynomial(face, symbols) for face in piece] for piece in claim.pieces)
        barrier = _extreme(sympy.Min, [_extreme(sympy.Max, piece) for piece in faces])
    return Symbolic(
        barrier,
        {name: _expression(law.tree, variables) for name, law in zip(problem.inputs, controller.law, strict=True)},
        controller.delayed,
        {cell.name: _expression(cell.next.tree, variables) for cell in controller.memory},
        {cell.name: _rational(cell.start) for cell in controller.memory},
        symbols,
    )


def _expression(node: Node, variables: Sequence[Any]) -> Any:
    if isinstance(node, Number):
        return _rational(node.value)
    if isinstance(node, Variable):
        return variables[node.index]
    if node.op == "pi":
        return sympy.pi
    # Collecting terms would turn x/x into 1, and log(x) − log(x) into 0.
    collect = is_polynomial_step(node) and all(_is_total(part) for part in walk(node) if isinstance(part, Apply))
    return _FUNCTIONS[node.op](*(_expression(part, variables) for part in node.args), evaluate=collect)


def _is_total(node: Apply) -> bool:
    return is_polynomial_step(node) or node.op not in ("^", "tan", "log", "sqrt")


def _polynomial(polynomial: Poly, symbols: Mapping[str, Any]) -> Any:
    terms = (sympy.Mul(_rational(value), *map(symbols.get, monomial)) for monomial, value in polynomial.items())
    return sympy.Add(*terms)


def _extreme(kind: Any, parts: Sequence[Any]) -> Any:
    """Unevaluated, since SymPy would compare every pair."""
    return kind(*parts, evaluate=False) if parts[1:] else parts[0] if parts else sympy.S.Zero


def _rational(value: Fraction) -> Any:
    return sympy.Rational(value.numerator, value.denominator)
