"""Expressions multiplied out, so that two ways of writing one function can be compared exactly.

Whatever is not a sum, a product or a whole power is an atom, and so is a reciprocal. Atoms are never
cancelled against their reciprocals, but `f - f` does vanish: equal expansions agree only where both
expressions are defined.
"""

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Node, Number, Variable, integer_exponent

Atom = int | tuple[str, tuple[frozenset[tuple["Monomial", Fraction]], ...]]
"""A position in ζ, or an operator with its expanded arguments."""
Monomial = frozenset[tuple[Atom, int]]
Polynomial = dict[Monomial, Fraction]

ONE: Monomial = frozenset()
MAX_PRODUCTS = 20_000
MAX_COEFFICIENT_BITS = 16_384


def expand(node: Node) -> Polynomial:
    return _Expansion().expand(node)


def monomial_of(atom: Atom) -> Monomial:
    return frozenset({(atom, 1)})


def combine(parts: Iterable[tuple[Fraction, Polynomial]]) -> Polynomial:
    """Σ weight·polynomial."""
    total: Polynomial = {}
    for weight, polynomial in parts:
        for monomial, coefficient in polynomial.items() if weight else ():
            value = total[monomial] = total.get(monomial, 0) + weight * coefficient
            if value.numerator.bit_length() + value.denominator.bit_length() > MAX_COEFFICIENT_BITS:
                raise InvalidInput(f"a coefficient grows past the limit of {MAX_COEFFICIENT_BITS} bits")
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def affine_form(node: Node) -> tuple[dict[int, Fraction], Fraction] | None:
    """(slopes by position, constant) if `node` is affine with rational coefficients."""
    polynomial = expand(node)
    constant = polynomial.pop(ONE, Fraction(0))
    slopes = {}
    for monomial, coefficient in polynomial.items():
        (atom, power), *others = monomial
        if others or power != 1 or not isinstance(atom, int):
            return None
        slopes[atom] = coefficient
    return slopes, constant


class _Expansion:
    def __init__(self) -> None:
        self.products = 0

    def expand(self, node: Node) -> Polynomial:
        if isinstance(node, Number):
            return {ONE: node.value} if node.value else {}
        if isinstance(node, Variable):
            return {monomial_of(node.index): Fraction(1)}
        arguments = [self.expand(argument) for argument in node.args]
        if node.op == "+":
            return combine((Fraction(1), argument) for argument in arguments)
        if node.op == "*":
            return self.multiply(arguments)
        if node.op == "^" and (power := integer_exponent(node)) is not None:
            base = arguments[0] if power >= 0 else _atom("reciprocal", arguments[:1])
            return self.multiply([base] * abs(power))
        return _atom(node.op, arguments)

    def multiply(self, factors: list[Polynomial]) -> Polynomial:
        total = {ONE: Fraction(1)}
        for factor in factors:
            self.products += len(total) * len(factor)
            if self.products > MAX_PRODUCTS:
                raise InvalidInput(f"multiplying out takes more than the limit of {MAX_PRODUCTS} products")
            total = combine(
                (weight, {_times(left, right): value for right, value in factor.items()})
                for left, weight in total.items()
            )
        return total


def _atom(op: str, arguments: list[Polynomial]) -> Polynomial:
    return {monomial_of((op, tuple(frozenset(part.items()) for part in arguments))): Fraction(1)}


def _times(left: Monomial, right: Monomial) -> Monomial:
    return frozenset((Counter(dict(left)) + Counter(dict(right))).items())
