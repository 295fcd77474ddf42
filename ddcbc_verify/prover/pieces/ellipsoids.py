"""What one concave quadratic fact says, in closed form: where it holds, and which half-spaces it stays out of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.matrices import is_semidefinite
from ddcbc_verify.checker.pieces.scope import Scope
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Product, Rule
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces.systems import System

_CLEARANCE = 1e-3


@dataclass(frozen=True)
class Ellipsoid:
    """(v − center)ᵀ·shape·(v − center) ≤ level, for the variables `names`."""

    names: Sequence[str]
    center: Sequence[fmpq]
    shape: fmpq_mat
    inverse: fmpq_mat
    level: fmpq

    def support(self, slopes: Poly) -> tuple[fmpq, fmpq]:
        """(m, s) such that the part of `slopes` in `names` is at most m + √(level·s)."""
        row = fmpq_mat([[slopes.get((name,), 0) for name in self.names]])
        return (row * fmpq_mat([self.center]).transpose())[0, 0], (row * self.inverse * row.transpose())[0, 0]


def ellipsoid_of(scope: Scope, form: Poly) -> Ellipsoid | None:
    """One that holds the set form ≥ 0, with the variables that occur only linearly at their most generous."""
    names = sorted({name for monomial in form if len(monomial) > 1 for name in monomial})
    if form.degree != 2 or any(form.get((name, name), 0) >= 0 for name in names):
        return None
    rows = {name: row for row, name in enumerate(names)}
    shape, slopes, rest = fmpq_mat(len(names), len(names)), fmpq_mat(len(names), 1), Poly()
    for monomial, weight in form.items():
        if len(monomial) == 2:
            shape[rows[monomial[0]], rows[monomial[1]]] -= weight / 2
            shape[rows[monomial[1]], rows[monomial[0]]] -= weight / 2
        elif monomial and monomial[0] in rows:
            slopes[rows[monomial[0]], 0] = weight / 2
        else:
            rest[monomial] = -weight
    if (least := scope.least(rest)) is None or not is_semidefinite(shape, strictly=True):
        return None
    inverse = shape.inv()
    center = inverse * slopes
    return Ellipsoid(names, center.entries(), shape, inverse, (slopes.transpose() * center)[0, 0] - least)


def tangents_along(system: System) -> list[Poly]:
    """For each ellipsoid, a plane just beyond it that is parallel to its own part of a linear goal."""
    tangents = []
    for line, fact in product((system.facts[goal].form for goal in system.goals), system.facts.values()):
        if fact.form.degree == 2 and (ellipsoid := ellipsoid_of(system.scope, fact.form)) and ellipsoid.level > 0:
            middle, spread = ellipsoid.support(line)
            if reach := math.sqrt(float(ellipsoid.level * spread)):
                own = Poly({(name,): fraction(line[name,]) for name in ellipsoid.names if (name,) in line})
                tangents.append(own - within(float(middle) + reach * (1 + _CLEARANCE), reach * _CLEARANCE, +1))
    return tangents


def refute_by_ellipsoid(system: System) -> list[Rule] | None:
    """A linear goal against a single fact, with the multiplier that Cauchy–Schwarz suggests."""
    for goal in system.goals:
        line = system.facts[goal].form
        for name, fact in system.facts.items() if line.degree == 1 else ():
            if fact.form.degree != 2 or line.variables.isdisjoint(fact.form.variables):
                continue
            if not (ellipsoid := ellipsoid_of(system.scope, fact.form)) or ellipsoid.level <= 0:
                continue
            middle, spread = ellipsoid.support(line)
            rest = system.scope.least(Poly({m: -a for m, a in line.items() if not m or m[0] not in ellipsoid.names}))
            if rest is None or not spread or rest <= middle or (rest - middle) ** 2 < ellipsoid.level * spread:
                continue
            weight, room = (rest - middle) / (2 * ellipsoid.level), (rest - middle) / 2
            room -= ellipsoid.level * spread / (4 * room)
            digits = max(3, 2 - math.floor(math.log10(float(room / (rest - middle)) or 1e-40)))
            products = [Product(Fraction(1), (goal,)), Product(rounded(fraction(weight), digits), (name,))]
            if rules := system.accepted(products, rounded(fraction(room / 2), 1, -1)):
                return rules
    return None
