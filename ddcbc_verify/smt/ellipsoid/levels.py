"""B is positive, and at least gamma on half-spaces and polyhedra, in any dimension."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from operator import sub

from ddcbc_verify.core.numbers import Sparse
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid import laws
from ddcbc_verify.smt.ellipsoid.statements import Statements
from ddcbc_verify.smt.logic import Fact, Weighted, assume, combine, derive, instance, require
from ddcbc_verify.smt.terms import ZERO, all_named, dot, inner, linear, named, number, square, variable, variables

_T = variable("t")
_CURVATURE_DIGITS = 10


class Levels:
    def __init__(self, statements: Statements) -> None:
        self.statements, self.claim, self.size = statements, statements.claim, len(statements.z)
        self.y = variables("y", self.size)
        self.directions: dict[tuple[Sparse, bool], tuple[Fact, Fraction]] = {}

    @cached_property
    def inverse(self) -> list[list[Fraction]]:
        require(list(self.claim.P) == algebra.transposed(self.claim.P), "P is not symmetric")
        return algebra.inverse(self.claim.P)

    @cached_property
    def growth(self) -> tuple[Fact, Fact]:
        """Σ εᵢ·yᵢ² ≤ B(y) with each εᵢ > 0, and so 0 ≤ B(y)."""
        floors = [algebra.shortened(1 / (2 * self.size * row[i]), 2) for i, row in enumerate(self.inverse)]
        form = [[entry - (i == j) * floors[i] for j, entry in enumerate(row)] for i, row in enumerate(self.claim.P)]
        barrier = self.statements.barrier(self.y)
        goal = dot(floors, map(square, self.y)) <= barrier
        (growth,) = combine("B is a sum of squares", [(goal, laws.sum_of_squares(form, self.y, "P"))])
        parts: Weighted = [(1, growth), *zip(floors, map(laws.nonnegative_square, self.y), strict=True)]
        return growth, combine("B is not negative", [(barrier >= ZERO, parts)], [barrier])[0]

    def positive(self) -> Fact:
        statement, z = self.statements.positive(), self.statements.z
        facts = [instance(self.growth[0], dict(zip(self.y, z, strict=True))), *map(assume, statement.hypotheses)]
        facts += [law(entry) for entry in z for law in (laws.nonnegative_square, laws.vanishing_square)]
        return derive(statement.title, "linear", [statement.goal], facts, [self.statements.B, *z, *map(square, z)])[0]

    def beyond(self, title: str, face: Halfspace) -> Fact:
        """gamma ≤ B, if `face` is reached or broken."""
        (reached,) = self.statements.limit(face).hypotheses
        return self._above_gamma(title, dict(face.normal), face.limit, [(1, assume(reached))])

    def on(self, title: str, region: Region, weights: Sparse) -> Fact:
        """gamma ≤ B on a polyhedron, which lies in every weighted sum of its faces."""
        faces, inside = region.faces, self.statements.inside(region)
        normal: dict[int, Fraction] = {}
        limit, parts = Fraction(0), []
        for k, weight in algebra.entries(weights, len(faces), "a set's faces").items():
            parts.append((weight, assume(inside[k])))
            limit -= weight * faces[k].limit
            for i, entry in faces[k].normal:
                normal[i] = normal.get(i, Fraction(0)) - weight * entry
        return self._above_gamma(title, normal, limit, parts)

    def _above_gamma(self, title: str, normal: Mapping[int, Fraction], limit: Fraction, given: Weighted) -> Fact:
        """`given` adds up to limit ≤ normal·ζ."""
        barrier, goal = self.statements.B, self.statements.gamma <= self.statements.B
        pairs = sorted(pair for pair in normal.items() if pair[1])
        if not pairs:
            require(all(weight >= 0 for weight, _ in given), f"a multiplier is negative in {title}")
            return derive(title, "linear", [goal], [fact for _, fact in given], [barrier])[0]
        scale = pairs[0][1]
        direction = tuple((i, entry / scale) for i, entry in pairs)
        distance = limit - sum(entry * self.claim.center[i] for i, entry in pairs)
        require(distance > 0, f"the multipliers do not show {title}")
        tangent, curvature = self._direction(direction, exact=False)
        if (distance / scale) ** 2 < self.claim.gamma * curvature:
            tangent, curvature = self._direction(direction, exact=True)
        t = distance / (scale * curvature)
        parts: Weighted = [(1, instance(tangent, {_T: number(t)})), *((2 * t / scale * w, fact) for w, fact in given)]
        return combine(title, [(goal, parts)], [barrier])[0]

    @cached_property
    def _tangent(self) -> Fact:
        """(2z − y)·P·y ≤ B(z), as B(z − y) ≥ 0."""
        z, slopes = self.statements.z, all_named("slope", (dot(row, self.y) for row in self.claim.P))
        shifted = all_named("shifted", map(sub, z, self.y))
        nonnegative = instance(self.growth[1], dict(zip(self.y, shifted, strict=True)))
        plane = inner([linear([(2, a), (-1, b)]) for a, b in zip(z, self.y, strict=True)], slopes)
        return combine("B lies above its tangent planes", [(plane <= self.statements.B, [(1, nonnegative)])], z)[0]

    def _direction(self, normal: Sparse, *, exact: bool) -> tuple[Fact, Fraction]:
        """2t·normal·z − t²·curvature ≤ B(z) for all t, from the tangent plane at t·P⁻¹·normal.

        The `exact` curvature is a ratio of long numbers, which only a claim with no room needs.
        """
        if (normal, exact) not in self.directions:
            z, barrier = self.statements.z, self.statements.B
            g = [sum((row[i] * a for i, a in normal), Fraction(0)) for row in self.inverse]
            least = sum((g[i] * a for i, a in normal), Fraction(0))
            curvature = least if exact else algebra.shortened(least, _CURVATURE_DIGITS, 1)
            points = all_named("touch", (linear([(entry, _T)]) for entry in g))
            plane = instance(self._tangent, dict(zip(self.y, points, strict=True)))
            along = named("along", linear((a, z[i]) for i, a in normal))
            goal = linear([(2, _T * along), (-curvature, square(_T))]) <= barrier
            parts: Weighted = [(1, plane), (curvature - least, laws.nonnegative_square(_T))]
            (fact,) = combine("B lies above the tangent planes of one direction", [(goal, parts)], [*z, barrier])
            self.directions[normal, exact] = fact, curvature
        return self.directions[normal, exact]
