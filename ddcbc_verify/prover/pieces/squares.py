"""Contradictions among polynomial facts, by sums of squares.

−Σ multiplier·fact is a sum of squares with room to spare, where each multiplier is one too, or is free for an equality.
What rounding leaves of the high powers is bounded by the variables' ranges; or without those, is taken up by the room.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ddcbc_verify.checker.intervals import ZERO
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.derivations import Product
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import bounding_box
from ddcbc_verify.numerics.squares import SquaresProgram
from ddcbc_verify.prover.pieces.quadratic import without
from ddcbc_verify.prover.pieces.systems import Answer, Point, System

_MAX_BASIS = 60
_DIGITS = 13
_PRUNINGS = 4
_UNUSED = 1e-5
_LEAST_ROOM = 1e-8

Facts = tuple[str, ...]


def estimated_box(system: System, names: Sequence[str]) -> tuple[Array, Array]:
    """The spans, with what samples of the facts other than the goals suggest where those are open."""
    low, high = np.array([system.span(name) for name in names]).reshape(-1, 2).T
    if not np.isfinite(high - low).all():
        forms = (fact.form for name, fact in system.facts.items() if name not in system.goals and fact.relation != "=")
        curved = tuple(-form.converted(fraction) for form in forms if form.variables and form.variables <= set(names))
        least, most = bounding_box(Region(((None, None),) * len(names), (), curved), names)
        low, high = np.where(np.isfinite(high - low), (low, high), (least, most))
    return low, high


def monomials(names: Sequence[str], degree: int) -> list[Monomial]:
    return [monomial for power in range(degree + 1) for monomial in combinations_with_replacement(names, power)]


def refute_by_squares(system: System, faint: set[str]) -> Answer:
    squares, answer = _Squares(system, faint), Answer()
    least = (max(map(squares.degree, squares.forms.values())) + 1) // 2
    for half_degree in (least, least + 1):
        if math.comb(len(squares.curved) + half_degree, half_degree) > _MAX_BASIS // (1 + half_degree - least):
            break
        answer = squares.refute(half_degree)
        # A higher degree costs several times as much, and is no cure for a coarse envelope.
        if (
            answer.rules
            or any(name.startswith("r[") for name in squares.flat)
            or any(map(squares.holds, answer.points))
        ):
            break
    return answer


class _Squares:
    """`forms` has the facts and the products of the ends of ranges, in variables that span about [−1, 1]."""

    def __init__(self, system: System, faint: set[str]) -> None:
        self.system, scope = system, system.scope
        forms: dict[Facts, Poly] = {
            (name,): without(fact.form, faint) for name, fact in system.facts.items() if not name.startswith("term[")
        }
        self.names = sorted({name for form in forms.values() for name in form.variables})
        self.is_bounded = bool(np.isfinite([system.span(name) for name in self.names]).all())
        # A residual or a noise occurs only linearly, so the ends of its range absorb it and the squares stay small.
        errors = {name for name in self.names if name in scope.bounds and self.is_bounded}
        every = [monomial for form in forms.values() for monomial in form]
        self.flat = errors.difference(*(m for m in every if sum(name in errors for name in m) > 1))
        self.curved = [name for name in self.names if name not in self.flat]
        self.places: dict[str, tuple[Fraction, Fraction]] = {}
        for name, low, high in zip(self.names, *estimated_box(system, self.names), strict=True):
            known = np.isfinite(high - low) and high > low
            half = Fraction(2) ** round(math.log2((high - low) / 2)) if known else Fraction(1)
            self.places[name] = within(float(low + high) / 2, float(half) / 10) if known else Fraction(0), half
            sides = zip(("low", "high"), scope.ranges.get(name, ()), strict=False)
            if ends := tuple(f"{side}[{name}]" for side, end in sides if end is not None):
                for key in [(end,) for end in ends] if name in self.flat else [ends]:
                    forms[key] = scope.fact(key[0]).form * (scope.fact(key[1]).form if key[1:] else 1)
        to_unit = {name: Poly.variable(name) * half + middle for name, (middle, half) in self.places.items()}
        self.forms = {key: form.converted(fraction).substituted(to_unit.get) for key, form in forms.items() if form}
        self.equalities = {(name,) for name, fact in system.facts.items() if fact.relation == "="} & set(self.forms)

    def degree(self, form: Poly) -> int:
        return max((sum(name not in self.flat for name in monomial) for monomial in form), default=0)

    def holds(self, point: Point) -> bool:
        scaled = {name: float((point[name] - middle) / half) for name, (middle, half) in self.places.items()}
        return not self.equalities and all(form.at(scaled) > 0 for form in self.forms.values())

    def refute(self, half_degree: int) -> Answer:
        """Without ranges, each square needs room, so monomials that no solution can use are dropped first."""
        spare = {key: 2 * half_degree - self.degree(form) for key, form in self.forms.items()} | {(): 2 * half_degree}
        bases = {
            key: monomials(self.curved, left // (1 if key in self.equalities else 2)) for key, left in spare.items()
        }
        units = {key: form.converted(float) for key, form in self.forms.items()} | {(): Poly.constant(1.0)}
        norms = {key: max(map(abs, form.values())) for key, form in units.items()}
        for _ in range(1 if self.is_bounded else _PRUNINGS):
            program = SquaresProgram()
            room, free = program.number(), {key: program.polynomial(bases[key]) for key in sorted(self.equalities)}
            squares = {key: program.square(basis) for key, basis in bases.items() if basis and key not in free}
            multipliers = free | {key: square.form for key, square in squares.items()}
            roomy = [monomial for monomial in bases[()] if len(monomial) <= 1 or not self.is_bounded]
            parts = [multiplier * (units[key] * (1 / norms[key])) for key, multiplier in multipliers.items()]
            identity = program.vanish(Poly.sum([*parts, Poly({_times(m, m): 1.0 for m in roomy}) * room]))
            program.vanish(Poly.sum(Poly.constant(square.trace) for square in squares.values()) - 1.0)
            if (solution := program.maximise(room)) is None:
                return Answer()
            if (found := solution.value(room)) > (_LEAST_ROOM if self.is_bounded else _UNUSED / 10):
                break
            for key, square in squares.items():
                sizes = Poly.sum(Poly({m: a * a for m, a in root.items()}) for root in solution.roots(square, 0))
                bases[key] = [monomial for monomial in bases[key] if sizes.get(monomial, 0) > _UNUSED or not monomial]
        else:
            assert solution
            moments = solution.multipliers(identity)
            means = {name: moments.get((name,), 0) / (moments.get(()) or np.inf) for name in self.names}
            return Answer(points=[{v: float(middle + half * means[v]) for v, (middle, half) in self.places.items()}])
        factors: list[tuple[Facts, Poly]] = [(key, solution.at(form) * (1 / norms[key])) for key, form in free.items()]
        for key, square in squares.items():
            factors += [(key, root * norms[key] ** -0.5) for root in solution.roots(square, least=1e-4 * found)]
        products = [Product(Fraction(1), key, form.converted(lambda a: rounded(a, _DIGITS))) for key, form in factors]
        products += self._cancelled(products, found) if self.is_bounded else self._taken_up(products, roomy)
        return Answer(self.system.accepted([*map(self._moved_back, products)], rounded(found / 4, 1, -1)))

    def _remainder(self, products: Sequence[Product], kind: Callable[[Any], Any]) -> Poly:
        parts = []
        for product in products:
            factor = (product.factor or Poly()).converted(kind)
            form = self.forms[product.facts].converted(kind) if product.facts else 1
            parts.append(factor * (1 if product.facts in self.equalities else factor) * form)
        return -Poly.sum(parts)

    def _cancelled(self, products: Sequence[Product], room: float) -> list[Product]:
        """Products of the ends of ranges, for the high powers that are left.

        The checker bounds those in the variables as they are named, which magnifies them in a cell far from 0.
        """
        scope, left, more = self.system.scope, self._remainder(products, float), []
        ends = {name: scope.ranges[name] for name in self.names if None not in scope.ranges.get(name, (None,))}
        gains = {name: float(1 + 2 * abs(middle) / half) for name, (middle, half) in self.places.items()}
        for degree in range(left.degree, 1, -1):
            for monomial in [m for m in left if len(m) == degree and (degree > 2 or self.flat.intersection(m))]:
                weight = left.get(monomial, 0)
                if abs(weight) * math.prod(map(gains.__getitem__, monomial)) < 1e-3 * room or {*monomial} - {*ends}:
                    continue
                facts, form, scale = [], Poly.constant(abs(weight)), Fraction(1)
                for k, name in enumerate(monomial):
                    (middle, half), high = self.places[name], not k and weight < 0
                    facts.append(f"{'high' if high else 'low'}[{name}]")
                    end = float((fraction(ends[name][high] or ZERO) - middle) / half)
                    form, scale = form * (Poly.variable(name) - end) * (-1 if high else 1), scale / half
                more.append(Product(rounded(abs(weight) * scale, _DIGITS), tuple(facts)))
                left -= form
        return more

    def _taken_up(self, products: Sequence[Product], basis: Sequence[Monomial]) -> Iterator[Product]:
        """Squares that cancel all powers above 2 exactly: |ε|/2·(m ± n)² for each ε·m·n, and then each m² itself."""
        left = self._remainder(products, Fraction)
        pairs = {_times(m, n): (m, n) for m in basis for n in basis} | {_times(m, m): (m, m) for m in basis}
        for mixed in (True, False):
            for monomial, (m, n) in pairs.items():
                if len(monomial) > 2 and (m != n) == mixed and (weight := left.get(monomial, 0)):
                    factor = Poly({m: Fraction(1), n: Fraction(1 if weight > 0 or not mixed else -1)})
                    yield Product(weight := abs(weight) / 2 if mixed else weight, (), factor)
                    left -= factor * factor * weight

    def _moved_back(self, product: Product) -> Product:
        if product.factor is None:
            return product
        back = {name: (Poly.variable(name) - middle) * (1 / half) for name, (middle, half) in self.places.items()}
        factor = product.factor.substituted(back.get).converted(Fraction)
        return Product(
            product.weight,
            product.facts,
            factor.converted(lambda a: rounded(a, _DIGITS + 2)) if self.is_bounded else factor,
        )


def _times(first: Monomial, second: Monomial) -> Monomial:
    return tuple(sorted(first + second))
