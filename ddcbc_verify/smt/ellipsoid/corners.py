"""B ≤ eta on a box, by branch and bound over its corners.

With y = ζ − the middle of the box, and its first k entries fixed, B = value + Σ slopeᵢ·yᵢ + tailₖ(y). Two lemmas for
each depth k, stated for any value and slopes, split a node by convexity and close it by the triangle inequality.
"""

from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.core.sets import Region
from ddcbc_verify.smt.ellipsoid import laws
from ddcbc_verify.smt.ellipsoid.statements import Statements
from ddcbc_verify.smt.logic import Fact, Gap, assume, combine, derive, instance, require, sides, triangle
from ddcbc_verify.smt.terms import (
    ZERO,
    Term,
    all_named,
    dot,
    linear,
    named,
    number,
    substitute,
    total,
    variable,
    variables,
)

MAX_CORNER_DIMENSIONS = 16


def by_corners(statements: Statements, region: Region) -> Fact:
    return _Corners(statements, region).prove()


class _Corners:
    def __init__(self, statements: Statements, region: Region) -> None:
        self.statements, self.eta, P = statements, statements.claim.eta, statements.claim.P
        box = [(low, high) for low, high in region.bounds if low is not None and high is not None]
        if len(box) < len(P):
            raise Gap("corners need both bounds on every variable")
        self.depth = sum(low < high for low, high in box)
        require(self.depth <= MAX_CORNER_DIMENSIONS, "the initial set has too many corners")
        order = sorted(range(len(P)), key=lambda i: -abs(P[i][i]) * (box[i][1] - box[i][0]) ** 2)
        self.half = [(box[i][1] - box[i][0]) / 2 for i in order]
        self.coupling = [[P[i][j] + P[j][i] for j in order] for i in order]
        middle = [(low + high) / 2 for low, high in box]
        shift = [x - center for x, center in zip(middle, statements.claim.center, strict=True)]
        slopes = [sum(((P[i][j] + P[j][i]) * x for j, x in enumerate(shift)), Fraction(0)) for i in order]
        self.root = [statements.claim.barrier(middle), *slopes]
        self.y = all_named("y", (statements.zeta[i] - number(middle[i]) for i in order))
        self.generic = [variable("value"), *variables("slope", len(P))]

        goals = [
            goal
            for y, half in zip(self.y, self.half, strict=True)
            for goal in (abs(y) <= number(half), number(-half) <= y, y <= number(half))
        ]
        facts = derive("the initial box", "linear", goals, [assume(face) for face in statements.inside(region)])
        self.within, self.above, self.below = facts[::3], facts[1::3], facts[2::3]
        self._bound_tails()
        self.splits = self._split_lemmas()
        self.closings = self._closing_lemmas()
        self.leaves: list[Term] = []

    def _bound_tails(self) -> None:
        """|tailₖ| ≤ reachₖ."""
        self.tails, self.reach = [named("tail", ZERO)], [Fraction(0)]
        parts: list[tuple[Fraction, Fact]] = []
        steps = []
        for k in reversed(range(len(self.y))):
            row = {j: self.coupling[k][j] / (2 if j == k else 1) for j in range(k, len(self.y))}
            parts += [(w, laws.product_of_magnitudes(self.within[k], self.within[j])) for j, w in row.items()]
            self.tails.insert(0, named("tail", self.y[k] * dot(row.values(), self.y[k:]) + self.tails[0]))
            self.reach.insert(0, self.reach[0] + sum(abs(w) * self.half[k] * self.half[j] for j, w in row.items()))
            steps.append((abs(self.tails[0]) <= number(self.reach[0]), list(parts)))
        steps = [*reversed(steps), (abs(self.tails[-1]) <= number(0), [])]
        self.tail_bounds = triangle("the quadratic part of B on the initial box", steps[: self.depth + 1], self.y)

    def _goal(self, k: int, node: Sequence[Term]) -> Term:
        """A node at depth k is its value and the slopes of the variables from k on."""
        return node[0] + self._varying(k, node) <= self.statements.eta

    def _varying(self, k: int, node: Sequence[Term]) -> Term:
        return total([*(slope * y for slope, y in zip(node[1:], self.y[k:], strict=True)), self.tails[k]])

    def _generic(self, k: int) -> list[Term]:
        return [self.generic[0], *self.generic[1 + k :]]

    def _shifts(self, k: int, sign: int) -> list[Fraction]:
        """What fixing yₖ at one end adds to a node, besides slopeₖ·yₖ."""
        end = sign * self.half[k]
        return [self.coupling[k][k] * end**2 / 2, *(weight * end for weight in self.coupling[k][k + 1 :])]

    def _child(self, k: int, node: Sequence[Term], sign: int) -> list[Term]:
        moved = [linear([(1, node[0]), (sign * self.half[k], node[1])]), *node[2:]]
        return [named("part", term + number(shift)) for term, shift in zip(moved, self._shifts(k, sign), strict=True)]

    def _split_lemmas(self) -> list[Fact]:
        lemmas = []
        for k in range(self.depth):
            node, half = self._generic(k), self.half[k]
            require(half > 0, "P is not positive definite")
            low, high = (assume(self._goal(k + 1, self._child(k, node, sign))) for sign in (-1, 1))
            parts = [
                (1 / (2 * half), laws.product_of_slacks(self.below[k], low)),
                (1 / (2 * half), laws.product_of_slacks(self.above[k], high)),
                (self.coupling[k][k] / 2, laws.product_of_slacks(self.above[k], self.below[k])),
            ]
            lemmas += combine("B is largest at an end", [(self._goal(k, node), parts)], [*self.y, self.tails[k + 1]])
        return lemmas

    def _closing_lemmas(self) -> list[tuple[Term, Fact]]:
        lemmas = []
        for k, tail in enumerate(self.tail_bounds):
            node = self._generic(k)
            facts = [*map(laws.product_of_magnitudes, map(laws.own_magnitude, node[1:]), self.within[k:]), tail]
            varying, bound = self._varying(k, node), total(sides(fact.formula)[1] for fact in facts)
            step = abs(varying) <= bound, [(1, fact) for fact in facts]
            (spread,) = triangle("the spread of B on a face", [step], [*self.y, self.tails[k]])
            small = node[0] + bound <= self.statements.eta
            (lemma,) = derive("B on a face", "linear", [self._goal(k, node)], [spread, assume(small)], [varying, bound])
            lemmas.append((small, lemma))
        return lemmas

    def _search(self, k: int, node: Sequence[Term], values: Sequence[Fraction]) -> Fact:
        replacements = dict(zip(self._generic(k), node, strict=True))
        spread = sum(abs(slope) * half for slope, half in zip(values[1:], self.half[k:], strict=True))
        if values[0] + spread + self.reach[k] <= self.eta:
            small, lemma = self.closings[k]
            self.leaves += substitute([small], replacements)
            return instance(lemma, replacements)
        require(k < self.depth, "B is above eta at a corner")
        children = []
        for sign in (-1, 1):
            moved = [values[0] + sign * self.half[k] * values[1], *values[2:]]
            shifted = [value + shift for value, shift in zip(moved, self._shifts(k, sign), strict=True)]
            children.append(self._search(k + 1, self._child(k, node, sign), shifted))
        return instance(self.splits[k], replacements, *children)

    def prove(self) -> Fact:
        tree = self._search(0, [number(value) for value in self.root], self.root)
        closed = instance(tree, {}, *derive("B is at most eta at each leaf", "linear", self.leaves))
        return combine("B around the middle of the box", [(self.statements.initial().goal, [(1, closed)])])[0]
