"""Contradictions among polynomial facts, by sums of squares."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from flint import fmpq

from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.derivations import Product
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.squares import SquaresProgram
from ddcbc_verify.prover.pieces.quadratic import without
from ddcbc_verify.prover.pieces.systems import Answer, System

_MAX_BASIS = 60
_DIGITS = 13


def refute_by_squares(system: System, faint: set[str]) -> Answer:
    """−Σ multiplier·fact is a sum of squares with room, where each multiplier is one too, or free for an equality.

    What rounding leaves of the high powers is bounded by the variables' ranges, so it needs them all: a piece with a
    face of high degree should have a box around it among its faces.
    """
    scope = system.scope
    forms: dict[tuple[str, ...], Poly] = {
        (name,): without(fact.form, faint) for name, fact in system.facts.items() if not name.startswith("term[")
    }
    names = sorted({name for form in forms.values() for name in form.variables})
    spans = np.array([system.span(name) for name in names])
    middles, halves = _places(spans)
    for name in names:
        ends = [
            f"{side}[{name}]"
            for side, end in zip(("low", "high"), scope.ranges.get(name, ()), strict=False)
            if end is not None
        ]
        if ends:
            forms[tuple(ends)] = scope.fact(ends[0]).form * (scope.fact(ends[1]).form if ends[1:] else 1)
    to_unit = {
        name: Poly.of([((name,), fmpq(*half.as_integer_ratio())), ((), fmpq(*middle.as_integer_ratio()))])
        for name, middle, half in zip(names, middles.tolist(), halves.tolist(), strict=True)
    }
    back = {name: (Poly.variable(name) - middles[k]) * (1 / halves[k]) for k, name in enumerate(names)}
    unit = {facts: form.substituted(to_unit.get).converted(float) for facts, form in forms.items() if form}
    least = (max(form.degree for form in unit.values()) + 1) // 2
    answer = Answer()
    for half_degree in (least, least + 1):
        if comb(len(names) + half_degree, half_degree) > _MAX_BASIS // (1 if half_degree == least else 2):
            break
        if (answer := _attempt(system, unit, names, back, half_degree)).rules:
            break
    places = list(zip(names, middles, halves, strict=True))
    answer.points = [{name: float(m + h * point[name]) for name, m, h in places} for point in answer.points]
    return answer


def _places(spans: Array) -> tuple[Array, Array]:
    bounded = np.isfinite(spans).all(axis=1) & (spans[:, 1] > spans[:, 0])
    ends = np.where(np.isfinite(spans), spans, 0)
    return ends.mean(axis=1), np.where(bounded, np.ptp(ends, axis=1) / 2, 1)


def monomials(names: Sequence[str], degree: int) -> list[Monomial]:
    return [monomial for power in range(degree + 1) for monomial in combinations_with_replacement(names, power)]


def _attempt(
    system: System, unit: dict[tuple[str, ...], Poly], names: Sequence[str], back: dict[str, Poly], half_degree: int
) -> Answer:
    program = SquaresProgram()
    room, basis = program.number(), monomials(names, half_degree)
    parts, squares, free = [], {}, {}
    for facts, form in unit.items():
        norm, spare = max(map(abs, form.values())), 2 * half_degree - form.degree
        if len(facts) == 1 and facts[0] in system.facts and system.facts[facts[0]].relation == "=":
            free[facts] = norm, program.polynomial(monomials(names, spare))
            parts.append(free[facts][1] * (form * (1 / norm)))
        else:
            squares[facts] = norm, program.square(monomials(names, spare // 2))
            parts.append(squares[facts][1].form * (form * (1 / norm)))
    rest = program.square(basis)
    low_squares = Poly({monomial * 2: 1.0 for monomial in basis if len(monomial) <= 1})
    identity = program.vanish(Poly.sum([*parts, rest.form, low_squares * room]))
    program.vanish(Poly.sum(Poly.constant(square.trace) for square in (rest, *(s for _, s in squares.values()))) - 1.0)
    if (solution := program.maximise(room)) is None:
        return Answer()
    if (found := solution.value(room)) <= 0:
        moments = solution.multipliers(identity)
        return Answer(points=[{name: moments.get((name,), 0) / (moments.get(()) or np.inf) for name in names}])

    def exact(polynomial: Poly) -> Poly:
        return polynomial.substituted(back.get).converted(lambda value: rounded(value, _DIGITS))

    products = [
        Product(Fraction(1), facts, exact(solution.at(form) * (1 / norm))) for facts, (norm, form) in free.items()
    ]
    for facts, (norm, square) in (squares | {(): (1.0, rest)}).items():
        for root in solution.roots(square, least=1e-4 * found):
            products.append(Product(Fraction(1), facts, exact(root * norm**-0.5)))
    return Answer(system.accepted(products, rounded(found / 4, 1, -1)))
