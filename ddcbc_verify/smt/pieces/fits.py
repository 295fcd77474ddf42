"""Proposes the lemmas that bound α, from a fit's weights and multipliers. It is not trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from operator import mul
from typing import NamedTuple

from ddcbc_verify.core.derivations import Fit
from ddcbc_verify.core.equations import Row
from ddcbc_verify.core.expressions import Node, Number, Variable
from ddcbc_verify.core.numbers import Matrix, Sparse, Vector
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt import terms as smt
from ddcbc_verify.smt.enclosures import enclosed
from ddcbc_verify.smt.logic import Gap, require
from ddcbc_verify.smt.pieces.context import Context, Reason
from ddcbc_verify.smt.pieces.formulas import Fact, Value, dot, linear, number
from ddcbc_verify.smt.pieces.guide import Guide, product_of
from ddcbc_verify.smt.pieces.laws import Summand, nonnegative_sum
from ddcbc_verify.smt.pieces.leaves import squares_under
from ddcbc_verify.smt.terms import Rational

Ball = tuple[Rational, Rational]
"""(middle, radius)."""
Pairs = Sequence[Sequence[Fact]]
"""For each x with a bound b, the facts b − x ≥ 0 and b + x ≥ 0."""

_HALF = Fraction(1, 2)


def in_ball(context: Context, fit: Fit, explained: Fact, priors: Pairs, goal: Fact) -> list[Reason]:
    require(fit.scale > 0, "the scale of a fit is not positive")
    summands, guide = [Summand(1 / fit.scale, [explained])], Guide(context)
    bounded = [prior for prior in priors if len(prior) == 2]
    for k, weight in algebra.entries(fit.priors, len(bounded), "the priors").items():
        summands.append(Summand(weight / fit.scale, bounded[k]))
    rest = guide.expanded(goal.value)
    for part in summands:
        rest -= product_of(map(guide.expanded, part.factors)) * part.weight
    return [nonnegative_sum(summands + squares_under(guide, rest)[0])]


class Table(NamedTuple):
    """The statement: `columns` has the known part and each regressor by sample, with the facts `given` about them."""

    columns: Sequence[Sequence[Value]]
    given: Sequence[Fact]
    explained: Pairs
    priors: Pairs


class _Line(NamedTuple):
    """|target − middles·θ| ≤ width + leak·max|α|."""

    middles: Sequence[Rational]
    target: Rational
    width: Rational
    leak: Rational


class _Side(NamedTuple):
    """|αₖ − middle| ≤ spread + defect·max|α|, where weights·Φ is row k of the identity plus `errors`."""

    k: int
    weights: dict[int, Fraction]
    errors: Sequence[Fraction]
    middle: Fraction
    spread: Fraction
    defect: Fraction


def _column(node: Node, row: Row, samples: Matrix, sharp: bool) -> list[Ball]:
    if isinstance(node, Number):
        return [(node.value, 0)] * len(samples)
    if isinstance(node, Variable):
        return [(sample[row.variables.index(node.index)], 0) for sample in samples]
    points = (dict(zip(row.variables, map(smt.number, sample), strict=False)) for sample in samples)
    try:
        ends = [enclosed(smt.from_tree(node, point), sharp=sharp) for point in points]
    except (ArithmeticError, ValueError):
        raise Gap("a term is undefined or too large at a sample") from None
    balls: list[Ball] = []
    for low, high in ends:
        middle = low if low == high else algebra.shortened((low + high) / 2, 45 if sharp else 19)
        balls.append((middle, algebra.shortened(max(middle - low, high - middle), 2, 1)))
    return balls


def estimate(row: Row, samples: Matrix, noise: Rational, fit: Fit, members: Sequence[Vector]) -> "Estimate":
    """With values so wide that dReal can prove them in doubles, if the fit leaves room for that."""
    for sharp in (False, True):
        values = [_column(node, row, samples, sharp) for node in (row.known, *row.regressors)]
        found = Estimate(row, samples, noise, fit, values)
        if not any(radius for column in values for _, radius in column) or found.suffices(members):
            break
    return found


@dataclass
class Estimate:
    """`values` has the known part and then each regressor, by sample."""

    row: Row
    samples: Matrix
    noise: Rational
    fit: Fit
    values: Sequence[Sequence[Ball]]

    def __post_init__(self) -> None:
        fit, width = self.fit, len(self.row.regressors)
        require(len(fit.upper) == len(fit.lower) == width, "a fit needs weights for each row of its basis")
        self.reach = [*map(algebra.norm, algebra.transposed(fit.basis))]
        self.lines = []
        for t, sample in enumerate(self.samples):
            (known, *middles), (blur, *radii) = zip(*(column[t] for column in self.values), strict=True)
            blur += sum(radius * abs(x) for radius, x in zip(radii, fit.nominal, strict=True) if radius)
            leak = sum(radius * x for radius, x in zip(radii, self.reach, strict=True) if radius)
            self.lines.append(_Line(middles, sample[-1] - known, self.noise + blur, leak))
        self.bounded = []
        for j, (low, high) in enumerate(parameter.bounds for parameter in self.row.parameters):
            if low is not None and high is not None:
                self.bounded.append(j)
                self.lines.append(_Line([int(i == j) for i in range(width)], (low + high) / 2, (high - low) / 2, 0))
        self.sides = {weights: self._sides(weights) for weights in {fit.upper, fit.lower} if weights}

    def _sides(self, sparse: Sequence[Sparse]) -> list[_Side]:
        rows = [algebra.entries(row, len(self.lines), "the samples") for row in sparse]
        require(all(rows), "the samples do not determine the plant")
        used = sorted({t for row in rows for t in row})
        lines, weights = [self.lines[t] for t in used], [[row.get(t, 0) for t in used] for row in rows]
        table = algebra.product(
            [line.middles for line in lines], algebra.transposed([*self.fit.basis, self.fit.nominal])
        )
        signed = algebra.product(weights, [[*row, line.target] for row, line in zip(table, lines, strict=True)])
        sizes = algebra.product(
            [[abs(Fraction(y)) for y in row] for row in weights], [[line.width, line.leak] for line in lines]
        )
        sides = []
        for k, ((*errors, predicted, target), (spread, leak)) in enumerate(zip(signed, sizes, strict=True)):
            errors[k] -= 1
            sides.append(_Side(k, rows[k], errors, target - predicted, spread, leak + algebra.norm(errors)))
        return sides

    def suffices(self, members: Sequence[Vector]) -> bool:
        for t, line in enumerate(self.lines[: len(self.samples)]):
            for theta in members:
                blur = algebra.norm(
                    x * column[t][1] for x, column in zip((Fraction(1), *theta), self.values, strict=True)
                )
                if abs(line.target - sum(map(mul, line.middles, theta))) + blur > self.noise:
                    return False
        for sign, weights in ((1, self.fit.upper), (-1, self.fit.lower)) if self.sides else ():
            sides = self.sides[weights]
            if (defect := max(side.defect for side in sides)) >= 1:
                return False
            largest = max(abs(side.middle) + side.spread for side in sides) / (1 - defect)
            if any(sign * s.middle + s.spread + s.defect * largest > self.fit.radii[s.k] for s in sides):
                return False
        return True

    def lemmas(
        self, context: Context, table: Table, theta: Sequence[Value], alpha: Sequence[Value], top: Value, within: Pairs
    ) -> list[Reason]:
        """Bounds on each αₖ in terms of `top`, the largest |α|."""
        sides = [side for weights in sorted(self.sides) for side in self.sides[weights]]
        caps = [fact for pair in within for fact in pair]
        blurred = [j for j, column in enumerate(self.values[1:]) if any(radius for _, radius in column)]
        sizes = {}
        for j in blurred:
            size = number(abs(self.fit.nominal[j])) + linear([(self.reach[j], top)])
            sizes[j] = [Fact(size - theta[j]), Fact(size + theta[j])]
        context.show("the size of theta", [fact for pair in sizes.values() for fact in pair], caps)

        near, reasons = {}, list[Reason](table.given)
        for t in sorted({t for side in sides for t in side.weights}):
            line = self.lines[t]
            room, residual = (
                number(line.width) + linear([(line.leak, top)]),
                number(line.target) - dot(line.middles, theta),
            )
            near[t] = [Fact(room - residual), Fact(room + residual)]
            if t < len(self.samples):
                reasons += (nonnegative_sum(self._blurs(table, sizes, t, way)) for way in (0, 1))
            else:
                reasons += table.priors[self.bounded[t - len(self.samples)]]
        context.show("theta at the samples", [fact for pair in near.values() for fact in pair], reasons)

        goals, reasons = [], []
        for side in sides:
            for sign in (1, -1):
                room = number(sign * side.middle + side.spread) + linear([(side.defect, top)])
                goals.append(Fact(linear([(1, room), (-sign, alpha[side.k])])))
                summands = [Summand(abs(y), [near[t][sign * y > 0]]) for t, y in side.weights.items()]
                summands += [Summand(abs(e), [within[j][sign * e > 0]]) for j, e in enumerate(side.errors) if e]
                reasons.append(nonnegative_sum(summands))
        context.show("the weighted samples give alpha", goals, reasons)
        return [*goals, *caps]

    def _blurs(self, table: Table, sizes: dict[int, list[Fact]], t: int, way: int) -> list[Summand]:
        """They add up to side `way` of line t, as 2·(r·m ∓ δ·θ) = (r ∓ δ)·(m + θ) + (r ± δ)·(m − θ)."""
        summands = [Summand(1, [table.explained[t][way]])]
        for j, (column, balls) in enumerate(zip(table.columns, self.values, strict=True), -1):
            middle, radius = balls[t]
            if radius:
                ends = [Fact(number(middle + radius) - column[t]), Fact(column[t] - number(middle - radius))]
                if j < 0:
                    summands.append(Summand(1, [ends[way]]))
                else:
                    summands += [Summand(_HALF, [ends[way], sizes[j][1]]), Summand(_HALF, [ends[1 - way], sizes[j][0]])]
        return summands
