"""What the samples say about each row of A, from the weights of an enclosure.

A row is written plant + θ·basis. One lemma bounds θ for any plant, successors and noise; each state is an instance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.numbers import Matrix, Sparse, Vector
from ddcbc_verify.core.problem import Sample
from ddcbc_verify.core.witness import Enclosure
from ddcbc_verify.smt import algebra, laws
from ddcbc_verify.smt.logic import Fact, assume, change_variables, derive, instances, require, triangle
from ddcbc_verify.smt.statements import Statements, explains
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
    some,
    substitute,
    variable,
    variables,
)
from ddcbc_verify.smt.values import Values

_RADIUS_DIGITS = 8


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


@dataclass(frozen=True)
class _Side:
    """`facts` say |θₖ − estimatesₖ| ≤ sizesₖ·misfit + defectsₖ·max|θ|, with estimates = weights·residuals."""

    weights: list[list[Rational]]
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
        self.largest = named("largest", fold("max", map(abs, self.theta)))
        *self.within, self.attained = self._largest_lemmas()
        self.residuals = all_named(
            "residual", (x - dot(middle, self.plant) for x, middle in zip(self.successors, self.middles, strict=True))
        )
        self.misfit = named("misfit", self.noise + dot(values.radii, map(abs, self.plant)))
        self.leak, self.fits = self._fit_lemmas()
        self.phi = algebra.product(self.middles, algebra.transposed(self.basis))
        self.sides = [self._side(weights) for weights in dict.fromkeys((enclosure.upper, enclosure.lower))]
        self.one_to_one = self._one_to_one()

    def _largest_lemmas(self) -> list[Fact]:
        """|θₖ| ≤ largest for each k, with equality for one of them."""
        title = "the largest coordinate"
        goals = [abs(theta) <= self.largest for theta in self.theta]
        return derive(title, "linear", [*goals, some(self.largest <= abs(theta) for theta in self.theta)])

    def _explained(self) -> list[Term]:
        row = [p + d for p, d in zip(self.plant, self.deviation, strict=True)]
        pairs = zip(self.used, self.successors, strict=True)
        return [explains(row, self.values.features[t], x, self.noise) for t, x in pairs]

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
        for t, middle, residual, explained in zip(
            self.used, self.middles, self.residuals, self._explained(), strict=True
        ):
            blurs = [(-1, laws.product_of_magnitudes(entries[j], self.values.facts[t][j])) for j in terms]
            goal = abs(named("fit", dot(middle, self.deviation)) - residual) <= bound
            steps.append((goal, [(-1, assume(explained)), *blurs]))
        return leak, triangle("A at the samples", steps, [self.largest, *self.deviation, *_unknown(self.values)])

    def _side(self, sparse: Sequence[Sparse]) -> _Side:
        rows = [algebra.entries(row, len(self.samples), "the samples") for row in sparse]
        weights: list[list[Rational]] = [[row.get(t, 0) for t in self.used] for row in rows]
        sizes, defects, steps = [algebra.norm(row) for row in weights], [], []
        for k, errors in enumerate(algebra.product(weights, self.phi)):
            errors[k] -= 1
            defects.append(algebra.norm(errors) + sizes[k] * self.leak)
            estimate = named(f"estimate{k + 1}", dot(weights[k], self.residuals))
            goal = abs(self.theta[k] - estimate) <= linear([(sizes[k], self.misfit), (defects[k], self.largest)])
            parts = [*zip(weights[k], self.fits, strict=True), *zip((-e for e in errors), self.within, strict=True)]
            steps.append((goal, [part for part in parts if part[0]]))
        require(max(defects) < 1, "the samples do not determine the plant")
        facts = triangle("the weighted samples give theta", steps, [self.largest, self.misfit, *self.residuals])
        return _Side(weights, sizes, defects, facts)

    def _numbers(self, plant: Sequence[Rational], successors: Sequence[Rational], noise: Rational) -> dict[Term, Term]:
        keys = (*self.plant, *self.successors, self.noise)
        return dict(zip(keys, map(number, (*plant, *successors, noise)), strict=True))

    def _one_to_one(self) -> Fact:
        """θ·basis = 0 explains samples that are all 0 without noise, so θ = 0."""
        zeros = self._numbers([0] * len(self.plant), [0] * len(self.used), 0)
        vanishes = [assume(equal(entry, ZERO)) for entry in self.deviation]
        folded = [*self.deviation, *_unknown(self.values)]
        explained = derive("0 explains 0", "nonlinear", substitute(self._explained(), zeros), vanishes, folded)
        facts = [*instances(self.sides[0].facts, zeros, *explained), self.attained]
        goal = every(equal(theta, ZERO) for theta in self.theta)
        return derive("the basis is invertible", "linear", [goal], facts, [self.largest])[0]

    def row(self, state: int, plant: Vector) -> Row:
        statements, noise = self.statements, self.statements.problem.noise[state]
        successors = [self.samples[t].successor[state] for t in self.used]
        middles, radii = self._proposal(plant, successors, noise)
        facts = instances([fact for side in self.sides for fact in side.facts], self._numbers(plant, successors, noise))
        goals = [abs(x - number(m)) <= number(r) for x, m, r in zip(self.theta, middles, radii, strict=True)]
        name = statements.problem.states[state]
        bounds = derive(f"the bounds on theta for {name}", "linear", goals, [*facts, self.attained], [self.largest])

        nominal = [p + d for p, d in zip(plant, algebra.product([middles], self.basis)[0], strict=True)]
        error = named(f"error{state + 1}", statements.next_state[state] - dot(nominal, statements.features))
        row = [number(p) + d for p, d in zip(plant, self.deviation, strict=True)]
        step = assume(explains(row, statements.features, statements.next_state[state], number(noise)))
        parts = [step, *map(laws.product_of_magnitudes, bounds, map(laws.own_magnitude, self.forms))]
        goal = abs(error) <= number(noise) + dot(radii, map(abs, self.forms))
        folded = [*statements.features, *map(abs, self.forms)]
        (fact,) = triangle(f"the error in {name}", [(goal, [(1, part) for part in parts])], folded)
        fact = change_variables(fact, dict(zip(row, statements.plant[state], strict=True)), self.one_to_one)
        return Row(nominal, self.basis, radii, self.forms, error, fact)

    def _proposal(self, plant: Vector, successors: Sequence[Fraction], noise: Fraction) -> tuple[Vector, Vector]:
        """The middle and radius of each θ."""
        predictions = algebra.product(self.middles, [[p] for p in plant])
        residuals = [[x - prediction] for x, (prediction,) in zip(successors, predictions, strict=True)]
        misfit = noise + algebra.norm(p * radius for p, radius in zip(plant, self.values.radii, strict=True))
        ends = []
        for sign, side in ((1, self.sides[0]), (-1, self.sides[-1])):
            estimates = [estimate for (estimate,) in algebra.product(side.weights, residuals)]
            triples = list(zip(estimates, side.sizes, side.defects, strict=True))
            largest = max(abs(estimate) + size * misfit for estimate, size, _ in triples) / (1 - max(side.defects))
            ends.append([estimate + sign * (size * misfit + defect * largest) for estimate, size, defect in triples])
        middles, radii = [], []
        for high, low in zip(*ends, strict=True):
            require(low <= high, "no plant explains the samples")
            middles.append(_short_middle(low, high))
            radii.append(algebra.shortened(max(high - middles[-1], middles[-1] - low), _RADIUS_DIGITS, 1))
        return tuple(middles), tuple(radii)


def _short_middle(low: Fraction, high: Fraction) -> Fraction:
    """With as few digits as the width calls for."""
    middle = (low + high) / 2
    ratio = int(abs(middle) / (high - low)) if low < high else 10**60
    return algebra.shortened(middle, _RADIUS_DIGITS + ratio.bit_length() // 3)
