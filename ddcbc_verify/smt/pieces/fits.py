"""Proposes the lemmas that bound α, from a fit's weights and multipliers. It is not trusted."""

from collections.abc import Iterator, Mapping, Sequence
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
from ddcbc_verify.smt.pieces.formulas import Fact, Value, linear, number
from ddcbc_verify.smt.pieces.guide import Guide, product_of
from ddcbc_verify.smt.pieces.laws import Summand, nonnegative_sum
from ddcbc_verify.smt.pieces.leaves import squares_under
from ddcbc_verify.smt.terms import Rational

Ball = tuple[Rational, Rational]
"""(middle, radius)."""
Pairs = Sequence[Sequence[Fact]]
"""For each x with a bound b, the facts b − x ≥ 0 and b + x ≥ 0."""

_DIGITS = 12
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
    """The statement: `ranges` bound the known part and each regressor, by the samples at which it is inexact."""

    ranges: Sequence[Mapping[int, Sequence[Fact]]]
    explained: Pairs
    priors: Pairs


class _Line(NamedTuple):
    """|target − middles·θ| ≤ width + leak·max|α|."""

    middles: Sequence[Rational]
    target: Rational
    width: Rational
    leak: Rational


class _Side(NamedTuple):
    """sign·αₖ ≤ room + defect·max|α|, by `weights` on the lines and `errors` on α, which go with that sign."""

    k: int
    sign: int
    weights: dict[int, Fraction]
    errors: Sequence[Fraction]
    room: Fraction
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
    """If the fit leaves room: with short numbers, and values so wide that dReal can prove them in doubles."""
    quick = Estimate(row, samples, noise, fit, sharp=False)
    return quick if quick.suffices(members) else Estimate(row, samples, noise, fit, sharp=True)


class Estimate:
    """`values` has the known part and then each regressor, by sample."""

    def __init__(self, row: Row, samples: Matrix, noise: Rational, fit: Fit, *, sharp: bool) -> None:
        width = len(row.regressors)
        require(len(fit.upper) == len(fit.lower) == width, "a fit needs weights for each row of its basis")
        self.count, self.noise, self.fit, self.sharp = len(samples), noise, fit, sharp
        self.values = [_column(node, row, samples, sharp) for node in (row.known, *row.regressors)]
        self.reach = [*map(algebra.norm, algebra.transposed(fit.basis))]
        self.lines = []
        for t, sample in enumerate(samples):
            (known, *middles), (blur, *radii) = zip(*(column[t] for column in self.values), strict=True)
            blur += sum(radius * abs(x) for radius, x in zip(radii, fit.nominal, strict=True) if radius)
            leak = sum(radius * x for radius, x in zip(radii, self.reach, strict=True) if radius)
            self.lines.append(_Line(middles, sample[-1] - known, noise + blur, leak))
        self.bounded = []
        for j, (low, high) in enumerate(parameter.bounds for parameter in row.parameters):
            if low is not None and high is not None:
                self.bounded.append(j)
                self.lines.append(_Line([int(i == j) for i in range(width)], (low + high) / 2, (high - low) / 2, 0))
        wanted = [(1, fit.upper), (-1, fit.lower), *([(-1, fit.upper), (1, fit.lower)] if sharp else [])]
        self.sides = [side for sign, weights in dict.fromkeys(wanted) if weights for side in self._sides(sign, weights)]

    def _sides(self, sign: int, sparse: Sequence[Sparse]) -> Iterator[_Side]:
        rows = [algebra.entries(row, len(self.lines), "the samples") for row in sparse]
        require(all(rows), "the samples do not determine the plant")
        used = sorted({t for row in rows for t in row})
        lines, weights = [self.lines[t] for t in used], [[row.get(t, Fraction(0)) for t in used] for row in rows]
        columns = algebra.transposed([*self.fit.basis, self.fit.nominal])
        table = algebra.product([line.middles for line in lines], columns)
        signed = algebra.product(weights, [[*row, line.target] for row, line in zip(table, lines, strict=True)])
        sizes = algebra.product([[abs(y) for y in row] for row in weights], [[line.width, line.leak] for line in lines])
        for k, ((*errors, predicted, target), (spread, leak)) in enumerate(zip(signed, sizes, strict=True)):
            errors[k] -= 1
            room, defect = sign * (target - predicted) + spread, leak + algebra.norm(errors)
            yield _Side(k, sign, rows[k], errors, room, defect)

    def _outwards(self, side: _Side) -> tuple[Fraction, Fraction]:
        if self.sharp:
            return side.room, side.defect
        return algebra.shortened(side.room, _DIGITS, 1), algebra.shortened(side.defect, _DIGITS // 2, 1)

    def suffices(self, members: Sequence[Vector]) -> bool:
        for t, line in enumerate(self.lines[: self.count]):
            radii = [column[t][1] for column in self.values]
            for theta in members if any(radii) else ():
                blur = algebra.norm(map(mul, (1, *theta), radii))
                if algebra.norm([line.target - sum(map(mul, line.middles, theta)), blur]) > self.noise:
                    return False
        bounds = [(*self._outwards(side), self.fit.radii[side.k]) for side in self.sides]
        if any(defect >= 1 for _, defect, _ in bounds):
            return False
        largest = max((room / (1 - defect) for room, defect, _ in bounds), default=0)
        return all(room + defect * largest <= radius for room, defect, radius in bounds)

    def lemmas(
        self, context: Context, table: Table, theta: Sequence[Value], alpha: Sequence[Value], top: Value, within: Pairs
    ) -> list[Reason]:
        """Bounds on each αₖ in terms of `top`, the largest |α|."""
        caps, sizes = [fact for pair in within for fact in pair], {}
        for j, column in enumerate(self.values[1:]):
            if any(radius for _, radius in column):
                size = number(abs(self.fit.nominal[j])) + linear([(self.reach[j], top)])
                sizes[j] = [Fact(size - theta[j]), Fact(size + theta[j])]
        context.show("the size of theta", [fact for pair in sizes.values() for fact in pair], caps)

        near, reasons = {}, list[Reason]()
        for t, way in sorted({(t, side.sign * y > 0) for side in self.sides for t, y in side.weights.items()}):
            line, sign = self.lines[t], 1 if way else -1
            moving = [(line.leak, top), *((-sign * x, entry) for x, entry in zip(line.middles, theta, strict=True))]
            near[t, way] = Fact(number(line.width + sign * line.target) + linear(moving))
            if t < self.count:
                reasons.append(nonnegative_sum(self._blurs(table, sizes, t, way)))
            else:
                reasons += table.priors[self.bounded[t - self.count]]
        context.show("theta at the samples", [*near.values()], reasons, expand=False)

        goals, reasons = [], []
        for side in self.sides:
            room, defect = self._outwards(side)
            goals.append(Fact(number(room) + linear([(defect, top), (-side.sign, alpha[side.k])])))
            summands = [Summand(abs(y), [near[t, side.sign * y > 0]]) for t, y in side.weights.items()]
            summands += [Summand(abs(e), [within[j][side.sign * e > 0]]) for j, e in enumerate(side.errors)]
            summands += [Summand((defect - side.defect) / 2, [fact]) for fact in within[0]]
            reasons.append(nonnegative_sum([*summands, Summand(room - side.room)]))
        context.show("the weighted samples give alpha", goals, reasons)
        return [*goals, *caps]

    def _blurs(self, table: Table, sizes: dict[int, list[Fact]], t: int, way: int) -> list[Summand]:
        """They add up to side `way` of line t, as 2·(r·m ∓ δ·θ) = (r ∓ δ)·(m + θ) + (r ± δ)·(m − θ)."""
        summands = [Summand(1, [table.explained[t][way]])]
        for j, ranges in enumerate(table.ranges, -1):
            if t in ranges:
                first, second = ranges[t][1 - way], ranges[t][way]
                if j < 0:
                    summands.append(Summand(1, [first]))
                else:
                    summands += [Summand(_HALF, [first, sizes[j][1]]), Summand(_HALF, [second, sizes[j][0]])]
        return summands
