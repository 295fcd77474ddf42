"""What the samples say about each row of A, from the weights of an enclosure.

A row is written plant + θ·basis. One lemma bounds θ for any plant, successors and noise; each state is an instance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from operator import mul

from ddcbc_verify.core.numbers import Matrix, Sparse, Vector
from ddcbc_verify.core.problem import Sample
from ddcbc_verify.core.witness import Enclosure
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid import laws
from ddcbc_verify.smt.ellipsoid.statements import Statements, explains
from ddcbc_verify.smt.ellipsoid.values import Values
from ddcbc_verify.smt.logic import (
    Fact,
    Step,
    assume,
    change_variables,
    derive,
    instance,
    instances,
    require,
    rewrite,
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
    linear,
    named,
    number,
    substitute,
    total,
    variable,
    variables,
)

_RADIUS_DIGITS = 8
_ANY = variable("bound")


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
    """`facts` say |θₖ − estimatesₖ| ≤ sizesₖ·misfit + defectsₖ·max|θ|, with estimates = weights·residuals."""

    weights: list[list[Rational]]
    estimates: list[Term]
    sizes: list[Fraction]
    defects: list[Fraction]
    facts: list[Fact]


class Plants:
    def __init__(self, statements: Statements, samples: Sequence[Sample], values: Values, enclosure: Enclosure) -> None:
        width = len(statements.features)
        algebra.require_shape(enclosure.basis, width, width, "an enclosure's basis")
        require(len(enclosure.upper) == len(enclosure.lower) == width, "an enclosure needs weights for each row")
        self.statements, self.samples, self.values, self.basis = statements, samples, values, enclosure.basis
        self.used = sorted({t for row in (*enclosure.upper, *enclosure.lower) for t, weight in row if weight})
        require(bool(self.used) and self.used[0] >= 0 and self.used[-1] < len(samples), "a weight has no sample")
        self.middles = [values.middles[t] for t in self.used]
        self.theta, self.plant = variables("theta", width), variables("plant", width)
        self.noise, self.successors = variable("noise"), variables("successor", len(self.used))
        self.deviation = all_named("deviation", (dot(c, self.theta) for c in algebra.transposed(self.basis)))
        self.forms = all_named("phi", (dot(row, statements.features) for row in self.basis))
        left, right = total(map(mul, self.deviation, statements.features)), total(map(mul, self.theta, self.forms))
        (self.swap,) = triangle("deviation*F = theta*phi", [(abs(left - right) <= ZERO, [])], statements.features)
        self.largest, self.within, self.nonnegative, self.least = _largest(width)
        row = [p + d for p, d in zip(self.plant, self.deviation, strict=True)]
        pairs = zip(self.used, self.successors, strict=True)
        self.explained = [explains(row, values.features[t], x, self.noise) for t, x in pairs]
        self.residuals = all_named(
            "residual", (x - dot(middle, self.plant) for x, middle in zip(self.successors, self.middles, strict=True))
        )
        self.misfit = named("misfit", self.noise + dot(values.radii, map(abs, self.plant)))
        self.leak, self.fits = self._fit_lemmas()
        self.phi = algebra.product(self.middles, algebra.transposed(self.basis))
        self.sides = [self._side(weights) for weights in dict.fromkeys((enclosure.upper, enclosure.lower))]
        self.one_to_one = self._one_to_one()

    def _fit_lemmas(self) -> tuple[Fraction, list[Fact]]:
        """|deviation·middle − residual| ≤ misfit + leak·largest at each sample, as F there is only nearly known."""
        columns, radii = algebra.transposed(self.basis), self.values.radii
        terms, steps, leak = list(self.values.facts[0]), [], Fraction(0)
        for j in terms:
            size = algebra.norm(columns[j])
            leak += radii[j] * size
            goal = abs(self.plant[j] + self.deviation[j]) <= abs(self.plant[j]) + linear([(size, self.largest)])
            parts = [(1, laws.own_magnitude(self.plant[j])), *zip(columns[j], self.within, strict=True)]
            steps.append((goal, parts))
        entries = dict(zip(terms, triangle("the size of A", steps, [self.largest]), strict=True))
        bound, steps = self.misfit + linear([(leak, self.largest)]), []
        for t, middle, residual, explained in zip(self.used, self.middles, self.residuals, self.explained, strict=True):
            blurs = [(-1, laws.product_of_magnitudes(entries[j], self.values.facts[t][j])) for j in terms]
            goal = abs(named("fit", dot(middle, self.deviation)) - residual) <= bound
            steps.append((goal, [(-1, assume(explained)), *blurs]))
        return leak, triangle("A at the samples", steps, [self.largest, *self.deviation, *_unknown(self.values)])

    def _side(self, sparse: Sequence[Sparse]) -> _Side:
        rows = [algebra.entries(row, len(self.samples), "the samples") for row in sparse]
        weights: list[list[Rational]] = [[row.get(t, 0) for t in self.used] for row in rows]
        sizes, defects, steps = [algebra.norm(row) for row in weights], [], []
        estimates = all_named("estimate", (dot(row, self.residuals) for row in weights))
        for k, errors in enumerate(algebra.product(weights, self.phi)):
            errors[k] -= 1
            defects.append(algebra.norm(errors) + sizes[k] * self.leak)
            goal = abs(self.theta[k] - estimates[k]) <= linear([(sizes[k], self.misfit), (defects[k], self.largest)])
            parts = [*zip(weights[k], self.fits, strict=True), *zip((-e for e in errors), self.within, strict=True)]
            steps.append((goal, [part for part in parts if part[0]]))
        require(max(defects) < 1, "the samples do not determine the plant")
        facts = triangle("the weighted samples give theta", steps, [self.largest, self.misfit, *self.residuals])
        return _Side(weights, estimates, sizes, defects, facts)

    def _numbers(self, plant: Sequence[Rational], successors: Sequence[Rational], noise: Rational) -> dict[Term, Term]:
        keys = (*self.plant, *self.successors, self.noise)
        return dict(zip(keys, map(number, (*plant, *successors, noise)), strict=True))

    def _one_to_one(self) -> Fact:
        """θ·basis = 0 explains samples that are all 0 without noise, so θ = 0."""
        zeros = [0] * len(self.plant), [0] * len(self.used), 0
        vanishes = [assume(equal(entry, ZERO)) for entry in self.deviation]
        goals, folded = substitute(self.explained, self._numbers(*zeros)), [*self.deviation, *_unknown(self.values)]
        _, facts = self._enclose(self.sides[0], *zeros, *derive("0 explains 0", "nonlinear", goals, vanishes, folded))
        return derive("the basis is invertible", "linear", [every(equal(x, ZERO) for x in self.theta)], facts)[0]

    def _enclose(
        self, side: _Side, plant: Sequence[Rational], successors: Sequence[Rational], noise: Rational, *given: Fact
    ) -> tuple[list[tuple[Fraction, Fraction]], list[Fact]]:
        """(middle, radius) for each θ, and the facts that say so."""
        numbers, defect = self._numbers(plant, successors, noise), max(side.defects)
        predictions = algebra.product(self.middles, [[p] for p in plant])
        residuals = [[x - prediction] for x, (prediction,) in zip(successors, predictions, strict=True)]
        estimates = [estimate for (estimate,) in algebra.product(side.weights, residuals)]
        misfit = noise + algebra.norm(p * radius for p, radius in zip(plant, self.values.radii, strict=True))
        values = zip((self.misfit, *side.estimates), (misfit, *estimates), strict=True)
        exact, *goals = substitute([abs(term - number(value)) <= ZERO for term, value in values], numbers)
        evaluated = derive("the misfit", "linear", [exact]) + triangle("the estimates", [(goal, []) for goal in goals])
        facts = rewrite(instances(side.facts, numbers, *given), evaluated)

        rows = list(zip(self.theta, estimates, side.sizes, side.defects, facts, strict=True))
        reach = algebra.shortened(max(abs(estimate) + size * misfit for _, estimate, size, *_ in rows), 10, 1)
        bound = number(reach) + linear([(defect, self.largest)])
        steps: list[Step] = [
            (abs(x) <= bound, [(1, fact), (e, laws.UNIT), (defect - d, self.nonnegative)]) for x, e, _, d, fact in rows
        ]
        least = instance(self.least, {_ANY: bound}, *triangle("the size of theta", steps, [self.largest]))
        largest = algebra.shortened(reach / (1 - defect), 10, 1)
        gap = abs(ZERO) <= number(largest) - self.largest
        (room,) = derive("the largest theta", "linear", [gap], [least], [self.largest])
        spreads = [algebra.shortened(size * misfit + d * largest, 10, 1) for _, _, size, d, _ in rows]
        spans = [_around(estimate, spread) for estimate, spread in zip(estimates, spreads, strict=True)]
        steps = [
            (abs(x - number(middle)) <= number(radius), [(1, fact), (d, room), (estimate - middle, laws.UNIT)])
            for (x, estimate, _, d, fact), (middle, radius) in zip(rows, spans, strict=True)
        ]
        return spans, triangle("theta is near its estimate", steps, [self.largest])

    def row(self, state: int, plant: Vector) -> Row:
        statements, noise = self.statements, self.statements.problem.noise[state]
        name, successors = statements.problem.states[state], [self.samples[t].successor[state] for t in self.used]
        spans, bounds = self._enclose(self.sides[0], plant, successors, noise)
        for side in self.sides[1:]:  # the first gives the high ends, and this one the low ends
            others, more = self._enclose(side, plant, successors, noise)
            ends = [(m - r, middle + radius) for (middle, radius), (m, r) in zip(spans, others, strict=True)]
            spans = [_around((high + low) / 2, (high - low) / 2) for low, high in ends]
            goals = [abs(x - number(m)) <= number(r) for x, (m, r) in zip(self.theta, spans, strict=True)]
            bounds = derive(f"the bounds on theta for {name}", "linear", goals, [*bounds, *more])
        middles, radii = [middle for middle, _ in spans], [radius for _, radius in spans]

        nominal = [p + d for p, d in zip(plant, algebra.product([middles], self.basis)[0], strict=True)]
        predicted = dot(plant, statements.features) + dot(middles, self.forms)
        error = named(f"error{state + 1}", statements.next_state[state] - predicted)
        row = [number(p) + d for p, d in zip(plant, self.deviation, strict=True)]
        step = assume(explains(row, statements.features, statements.next_state[state], number(noise)))
        parts = [step, self.swap, *map(laws.product_of_magnitudes, bounds, map(laws.own_magnitude, self.forms))]
        goal = abs(error) <= number(noise) + dot(radii, map(abs, self.forms))
        folded = [*statements.features, *self.deviation, *self.forms]
        (fact,) = triangle(f"the error in {name}", [(goal, [(1, part) for part in parts])], folded)
        fact = change_variables(fact, dict(zip(row, statements.plant[state], strict=True)), self.one_to_one)
        return Row(nominal, self.basis, radii, self.forms, error, fact)


def _around(middle: Fraction, radius: Fraction) -> tuple[Fraction, Fraction]:
    """A middle and a radius that cover these, with as few digits as the radius calls for."""
    require(radius >= 0, "no plant explains the samples")
    ratio = abs(middle) // radius if radius else 10**60
    short = algebra.shortened(middle, _RADIUS_DIGITS + ratio.bit_length() // 3)
    return short, algebra.shortened(radius + abs(short - middle), _RADIUS_DIGITS, 1)
