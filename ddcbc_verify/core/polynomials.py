"""Expressions multiplied out, so that two ways of writing one function can be compared exactly.

Whatever is not a sum, a product or a whole power is an atom, and so is a reciprocal. Atoms are never
cancelled against their reciprocals, but `f - f` does vanish: equal expansions agree only where both
expressions are defined.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Node, Number, Variable, integer_exponent

Atom = int | tuple[str, tuple[frozenset[tuple["Monomial", Fraction]], ...]]
"""A position in ζ, or an operator with its expanded arguments."""
Monomial = frozenset[tuple[Atom, int]]
Polynomial = dict[Monomial, Fraction]

ONE: Monomial = frozenset()
MAX_WORK = 400_000
MAX_COEFFICIENT_BITS = 16_384


def expand(node: Node) -> Polynomial:
    return Expansion().expand(node)


def monomial_of(atom: Atom) -> Monomial:
    return frozenset({(atom, 1)})


def combine(parts: Iterable[tuple[Fraction, Polynomial]]) -> Polynomial:
    """Σ weight·polynomial."""
    total: Polynomial = {}
    for weight, polynomial in parts:
        for monomial, coefficient in polynomial.items() if weight else ():
            value = total[monomial] = total.get(monomial, 0) + weight * coefficient
            if _bits(value) > MAX_COEFFICIENT_BITS:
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


class Expansion:
    """Multiplies out any number of expressions under one limit of work.

    A monomial costs its length written out in full, since that is what comparing it with another can take.
    """

    def __init__(self) -> None:
        self.work = 0
        self._lengths: dict[Atom, int] = {}

    def expand(self, node: Node) -> Polynomial:
        if isinstance(node, Number):
            return {ONE: node.value} if node.value else {}
        if isinstance(node, Variable):
            return {monomial_of(node.index): Fraction(1)}
        arguments = [self.expand(argument) for argument in node.args]
        if node.op == "+":
            return self.combine([(Fraction(1), argument) for argument in arguments])
        if node.op == "*":
            return self._multiply(arguments)
        if node.op == "^" and (power := integer_exponent(node)) is not None:
            base = arguments[0] if power >= 0 else self._atom("reciprocal", arguments[:1])
            return self._multiply([base] * abs(power))
        return self._atom(node.op, arguments)

    def combine(self, parts: Sequence[tuple[Fraction, Polynomial]]) -> Polynomial:
        self._spend(sum(self._length(polynomial) for _, polynomial in parts))
        return combine(parts)

    def _multiply(self, factors: list[Polynomial]) -> Polynomial:
        total = {ONE: Fraction(1)}
        for factor in factors:
            self._spend(len(total) * self._length(factor) + len(factor) * self._length(total))
            total = combine(
                (weight, {_times(left, right): value for right, value in factor.items()})
                for left, weight in total.items()
            )
        return total

    def _atom(self, op: str, arguments: list[Polynomial]) -> Polynomial:
        length = 1 + sum(map(self._length, arguments))
        self._spend(length)
        atom = (op, tuple(frozenset(part.items()) for part in arguments))
        self._lengths[atom] = length
        return {monomial_of(atom): Fraction(1)}

    def _length(self, polynomial: Polynomial) -> int:
        atoms = sum(self._lengths.get(atom, 1) for monomial in polynomial for atom, _ in monomial)
        return atoms + sum(1 + _bits(value) // 256 for value in polynomial.values())

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > MAX_WORK:
            raise InvalidInput("multiplying out runs past its limit of work")


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def _times(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(powers.items())
