"""What the samples say about each row of A, from the weights of an enclosure.

A row is written plant + θ·basis. One lemma bounds the error for any plant, successors and noise; each state is an
instance, whose conditions are inequalities between numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.numbers import Matrix, Sparse, Vector
from ddcbc_verify.core.problem import Sample
from ddcbc_verify.core.witness import Enclosure
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid import laws
from ddcbc_verify.smt.ellipsoid.statements import Statements, explains
from ddcbc_verify.smt.ellipsoid.values import Values
from ddcbc_verify.smt.logic import (
    Fact,
    assume,
    change_variables,
    combine,
    derive,
    instance,
    instances,
    require,
    sides,
    triangle,
)
from ddcbc_verify.smt.terms import (
    ZERO,
    Rational,
    Term,
    all_named,
    dot,
    equal,
    every,
    fold,
    inner,
    linear,
    named,
    number,
    substitute,
    variable,
    variables,
)

_BOUND_DIGITS, _RADIUS_DIGITS = 10, 8
_ANY, _NEXT = variable("bound"), variable("next")


@dataclass(frozen=True)
class Row:
    """`fact` says |error| ≤ noise + Σ radiiₖ·|formsₖ|, with error = x⁺ − nominal·F and forms = basis·F."""

    nominal: Sequence[Rational]
    basis: Matrix
    radii: Sequence[Fraction]
    forms: Sequence[Term]
    error: Term
    fact: Fact


def admitted(statements: Statements, samples: Sequence[Sample], values: Values, plant: Matrix, what: str) -> list[Fact]:
    """That `plant` explains each sample."""
    steps = []
    predictions = algebra.product(values.middles, algebra.transposed(plant))
    blurs = [algebra.norm(a * radius for a, radius in zip(row, values.radii, strict=True)) for row in plant]
    rows = [[number(a) for a in row] for row in plant]
    for t, sample in enumerate(samples):
        for i, noise in enumerate(statements.problem.noise):
            residual = sample.successor[i] - predictions[t][i]
            require(abs(residual) + blurs[i] <= noise, f"{what} does not explain the samples")
            goal = explains(rows[i], values.features[t], number(sample.successor[i]), number(noise))
            steps.append((goal, [(residual, laws.UNIT), *((-plant[i][j], f) for j, f in values.facts[t].items())]))
    return triangle(f"{what} explains the samples", steps, _unknown(values))


def _unknown(values: Values) -> list[Term]:
    return [features[j] for features, facts in zip(values.features, values.facts, strict=True) for j in facts]


def _largest(width: int) -> tuple[Term, list[Fact], Fact, Fact]:
    """max|θ|, and that it bounds each |θₖ|, is not negative, and is the least such bound."""
    theta = variables("theta", width)
    sizes = [*map(abs, theta)]
    largest = named("largest", fold("max", sizes))
    goals = [size <= largest for size in (*sizes, abs(ZERO))]
    *within, nonnegative = derive("the largest theta", "linear", goals, [laws.nonnegative_magnitude(theta[0])], sizes)
    (least,) = derive("the least bound", "linear", [largest <= _ANY], [assume(size <= _ANY) for size in sizes], sizes)
    return largest, within, nonnegative, least


@dataclass(frozen=True)
class _Side:
    """`facts` say |θₖ − estimatesₖ| ≤ sizesₖ·misfit + defectsₖ·max|θ|, with estimates = weigh(residuals)."""

    weigh: algebra.Map
    estimates: list[Term]
    sizes: list[Fraction]
    defects: list[Fraction]
    facts: list[Fact]
    cap: Term
    """A variable for a bound on max|θ|."""


class Plants:
    def __init__(self, statements: Statements, samples: Sequence[Sample], values: Values, enclosure: Enclosure) -> None:
        width = len(statements.features)
        algebra.require_shape(enclosure.basis, width, width, "an enclosure's basis")
        require(len(enclosure.upper) == len(enclosure.lower) == width, "an enclosure needs weights for each row")
        self.statements, self.samples, self.values, self.basis = statements, samples, values, enclosure.basis
        self.used = sorted({t for row in (*enclosure.upper, *enclosure.lower) for t, weight in row if weight})
        require(bool(self.used) and self.used[0] >= 0 and self.used[-1] < len(samples), "a weight has no sample")
        self.logged = [values.middles[t] for t in self.used]
        self.predict, self.deviate = algebra.applying(self.logged), algebra.applying(algebra.transposed(self.basis))
        self.theta, self.plant, self.any_row = (variables(stem, width) for stem in ("theta", "plant", "A"))
        self.middle, self.radius = variables("middle", width), variables("radius", width)
        self.noise, self.misfit = variable("noise"), variable("misfit")
        self.successors = variables("successor", len(self.used))
        self.deviation = all_named("deviation", (dot(c, self.theta) for c in algebra.transposed(self.basis)))
        self.forms = all_named("phi", (dot(row, statements.features) for row in self.basis))
        self.largest, self.within, self.nonnegative, self.least = _largest(width)
        self.shifted = [p + d for p, d in zip(self.plant, self.deviation, strict=True)]
        pairs = zip(self.used, self.successors, strict=True)
        self.explained = [explains(self.shifted, values.features[t], x, self.noise) for t, x in pairs]
        self.residuals = all_named(
            "residual", (x - dot(middle, self.plant) for x, middle in zip(self.successors, self.logged, strict=True))
        )
        self.covered = abs(ZERO) <= named("spare", self.misfit - self.noise - dot(values.radii, map(abs, self.plant)))
        self.leak, self.fits = self._fit_lemmas()
        self.phi = algebra.product(self.logged, algebra.transposed(self.basis))
        distinct = dict.fromkeys((enclosure.upper, enclosure.lower))
        self.sides = [*map(self._side, distinct, variables("cap", len(distinct)))]
        self.conditions, self.bounds = self._interval_lemmas()
        self.error_bound = self._error_lemma()

    def _fit_lemmas(self) -> tuple[Fraction, list[Fact]]:
        """|deviation·middle − residual| ≤ misfit + leak·largest at each sample, as F there is only nearly known."""
        columns, radii = algebra.transposed(self.basis), self.values.radii
        terms, steps, leak = list(self.values.facts[0]), [], Fraction(0)
        for j in terms:
            size = algebra.norm(columns[j])
            leak += radii[j] * size
            goal = abs(self.shifted[j]) <= abs(self.plant[j]) + linear([(size, self.largest)])
            parts = [(1, laws.own_magnitude(self.plant[j])), *zip(columns[j], self.within, strict=True)]
            steps.append((goal, parts))
        entries = dict(zip(terms, triangle("the size of A", steps, [self.largest]), strict=True))
        bound, steps = self.misfit + linear([(leak, self.largest)]), []
        for t, middle, residual, explained in zip(self.used, self.logged, self.residuals, self.explained, strict=True):
            blurs = [(-1, laws.product_of_magnitudes(entries[j], self.values.facts[t][j])) for j in terms]
            goal = abs(named("fit", dot(middle, self.deviation)) - residual) <= bound
            steps.append((goal, [(-1, assume(explained)), (1, assume(self.covered)), *blurs]))
        return leak, triangle("A at the samples", steps, [self.largest, *self.deviation, *_unknown(self.values)])

    def _side(self, sparse: Sequence[Sparse], cap: Term) -> _Side:
        rows = [algebra.entries(row, len(self.samples), "the samples") for row in sparse]
        weights: list[list[Rational]] = [[row.get(t, 0) for t in self.used] for row in rows]
        sizes, defects, steps = [algebra.norm(row) for row in weights], [], []
        estimates = all_named("estimate", (dot(row, self.residuals) for row in weights))
        for k, errors in enumerate(algebra.product(weights, self.phi)):
            errors[k] -= 1
            least = algebra.norm(errors) + sizes[k] * self.leak
            defects.append(algebra.shortened(least, _BOUND_DIGITS, 1))
            goal = abs(self.theta[k] - estimates[k]) <= linear([(sizes[k], self.misfit), (defects[k], self.largest)])
            parts = [*zip(weights[k], self.fits, strict=True), *zip((-e for e in errors), self.within, strict=True)]
            parts.append((defects[k] - least, self.nonnegative))
            steps.append((goal, [part for part in parts if part[0]]))
        require(max(defects) < 1, "the samples do not determine the plant")
        facts = triangle("the weighted samples give theta", steps, [self.largest, *self.residuals])
        return _Side(algebra.applying(weights), estimates, sizes, defects, facts, cap)

    def _interval_lemmas(self) -> tuple[list[Term], list[Fact]]:
        """Inequalities between numbers, and that they give each |θₖ − middleₖ| ≤ radiusₖ."""
        conditions, given, folded = [], [], [self.largest]
        for side in self.sides:
            defect = max(side.defects)
            small = [
                linear([(sign, estimate), (size, self.misfit), (defect - 1, side.cap)]) <= ZERO
                for estimate, size in zip(side.estimates, side.sizes, strict=True)
                for sign in (1, -1)
            ]
            bound = linear([(1 - defect, side.cap), (defect, self.largest)])
            folded += side.estimates
            facts = [*side.facts, self.nonnegative, *map(assume, small)]
            sizes = derive("the size of theta", "linear", [abs(x) <= bound for x in self.theta], facts, folded)
            least = instance(self.least, {_ANY: bound}, *sizes)
            given += derive("the largest theta", "linear", [self.largest <= side.cap], [least], folded) + side.facts
            conditions += small
        ends = [
            dot((sign, size, defect, -sign, -1), (estimate, self.misfit, side.cap, middle, radius)) <= ZERO
            for sign, side in ((1, self.sides[0]), (-1, self.sides[-1]))
            for estimate, size, defect, middle, radius in zip(
                side.estimates, side.sizes, side.defects, self.middle, self.radius, strict=True
            )
        ]
        goals = [
            abs(x - middle) <= radius for x, middle, radius in zip(self.theta, self.middle, self.radius, strict=True)
        ]
        return conditions + ends, derive("the bounds on theta", "linear", goals, [*given, *map(assume, ends)], folded)

    def _error_lemma(self) -> Fact:
        """`Row.fact` for any row of A, with no θ left in it."""
        features = self.statements.features
        left, right = inner(self.deviation, features), inner(self.theta, self.forms)
        (swap,) = triangle("deviation*F = theta*phi", [(abs(left - right) <= ZERO, [])], features)
        error = named("error", _NEXT - inner(self.plant, features) - inner(self.middle, self.forms))
        step = assume(explains(self.shifted, features, _NEXT, self.noise))
        parts = [step, swap, *map(laws.product_of_magnitudes, self.bounds, map(laws.own_magnitude, self.forms))]
        goal = abs(error) <= self.noise + inner(self.radius, [*map(abs, self.forms)])
        folded = [*features, *self.deviation, *self.forms]
        (fact,) = triangle("the error in a state", [(goal, [(1, part) for part in parts])], folded)
        return change_variables(fact, dict(zip(self.shifted, self.any_row, strict=True)), self._one_to_one())

    def _one_to_one(self) -> Fact:
        """θ·basis = 0 explains samples that are all 0 without noise, so θ = 0."""
        _, numbers, met = self._enclose([0] * len(self.plant), [0] * len(self.used), 0)
        vanishes = [assume(equal(entry, ZERO)) for entry in self.deviation]
        goals, folded = substitute(self.explained, numbers), [*self.deviation, *_unknown(self.values)]
        facts = instances(self.bounds, numbers, *met, *derive("0 explains 0", "nonlinear", goals, vanishes, folded))
        return derive("the basis is invertible", "linear", [every(equal(x, ZERO) for x in self.theta)], facts)[0]

    def _enclose(
        self, plant: Sequence[Rational], successors: Sequence[Rational], noise: Rational
    ) -> tuple[list[tuple[Fraction, Fraction]], dict[Term, Term], list[Fact]]:
        """(middle, radius) for each θ, the numbers to put into the lemmas, and that they meet the conditions."""
        blur = algebra.norm(p * radius for p, radius in zip(plant, self.values.radii, strict=True) if radius)
        misfit = algebra.shortened(noise + blur, _BOUND_DIGITS, 1)
        residuals = [x - prediction for x, prediction in zip(successors, self.predict(plant), strict=True)]
        values = {self.noise: noise, self.misfit: misfit}
        ranges = []
        for side in self.sides:
            estimates, slacks = side.weigh(residuals), [size * misfit for size in side.sizes]
            reach = max(abs(estimate) + slack for estimate, slack in zip(estimates, slacks, strict=True))
            cap = values[side.cap] = algebra.shortened(reach / (1 - max(side.defects)), _BOUND_DIGITS, 1)
            spreads = [slack + defect * cap for slack, defect in zip(slacks, side.defects, strict=True)]
            ranges.append([(x - spread, x + spread) for x, spread in zip(estimates, spreads, strict=True)])
        # The first side gives the high ends, and the last the low ends.
        spans = [
            _around((high + low) / 2, (high - low) / 2)
            for (_, high), (low, _) in zip(ranges[0], ranges[-1], strict=True)
        ]
        keys = (*self.plant, *self.successors, *self.middle, *self.radius)
        values.update(zip(keys, (*plant, *successors, *(m for m, _ in spans), *(r for _, r in spans)), strict=True))
        numbers = {key: number(value) for key, value in values.items()}
        covered, *goals = substitute([self.covered, *self.conditions], numbers)
        near = combine("theta is near its estimate", [(goal, []) for goal in goals])
        return spans, numbers, [*derive("the misfit", "linear", [covered]), *near]

    def row(self, state: int, plant: Vector) -> Row:
        statements, successors = self.statements, [self.samples[t].successor[state] for t in self.used]
        spans, numbers, met = self._enclose(plant, successors, statements.problem.noise[state])
        own = dict(zip((_NEXT, *self.any_row), (statements.next_state[state], *statements.plant[state]), strict=True))
        fact = instance(self.error_bound, numbers | own, *met)
        middles, radii = [middle for middle, _ in spans], [radius for _, radius in spans]
        nominal = [p + d for p, d in zip(plant, self.deviate(middles), strict=True)]
        return Row(nominal, self.basis, radii, self.forms, sides(fact.formula)[0], fact)


def _around(middle: Fraction, radius: Fraction) -> tuple[Fraction, Fraction]:
    """A middle and a radius that cover these, with as few digits as the radius calls for."""
    require(radius >= 0, "no plant explains the samples")
    ratio = abs(middle) // radius if radius else 10**60
    short = algebra.shortened(middle, _RADIUS_DIGITS + ratio.bit_length() // 3)
    return short, algebra.shortened(radius + abs(short - middle), _RADIUS_DIGITS, 1)
