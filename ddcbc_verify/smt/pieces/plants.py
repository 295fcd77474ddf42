"""`plants`: for each state, some θ is admitted, and every admitted θ is nominal + basisᵀ·α for a small α."""

from collections.abc import Sequence

from ddcbc_verify.core.derivations import Fit, PiecewiseProof
from ddcbc_verify.core.equations import Row
from ddcbc_verify.core.expressions import Expression, Node, format_tree, is_polynomial, walk
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt import terms as smt
from ddcbc_verify.smt.logic import Gap, derive, require, triangle
from ddcbc_verify.smt.pieces import fits
from ddcbc_verify.smt.pieces.compiling import is_partial, polynomial_step
from ddcbc_verify.smt.pieces.context import Context
from ddcbc_verify.smt.pieces.formulas import (
    Fact,
    Value,
    between,
    dot,
    every,
    negation,
    number,
    some,
    total,
    variable,
)
from ddcbc_verify.smt.smtlib import Kind, Subject


def prove_plants(context: Context, proof: PiecewiseProof) -> None:
    problem, witness, count = proof.problem, proof.witness, len(proof.problem.states)
    if problem.data is None or not len(problem.data.excerpts) == len(witness.fits) == count:
        raise Gap("there must be an excerpt and a fit for each state")
    covers = witness.model is not None and problem.model is not None
    require(not covers or len(witness.model or ()) == count, "the model needs a plant for each state")
    for i, (row, fit) in enumerate(zip(problem.rows, witness.fits, strict=True)):
        context.title = f"the plants of {problem.states[i]}"
        members = [fit.plant]
        if witness.model and problem.model:
            members.append(witness.model[i])
        require(all(len(theta) == len(row.regressors) for theta in (*members, fit.nominal)), "a θ has the wrong length")
        algebra.require_shape(fit.basis, len(row.regressors), len(row.regressors), "a basis")
        if witness.model and problem.model:
            _is_model(context, row, members[-1], problem.model[i])
        state, excerpt = _State(context, row, fit, members), problem.data.excerpts[i]
        with context.case():
            if problem.rms:
                state.under_rms(excerpt.sums, problem.data.steps * problem.rms[i].log ** 2)
            else:
                state.under_noise(problem, excerpt.samples, problem.noise[i])


def _is_model(context: Context, row: Row, theta: Vector, model: Expression) -> None:
    parts = {part for node in (row.known, *row.regressors) for part in walk(node)}
    require(all(part in parts for part in walk(model.tree) if is_partial(part)), "the model may be undefined")
    own = sorted({*row.variables, *model.variables})
    point = dict(zip(own, smt.variables("zeta", len(own)), strict=True))
    value = smt.from_tree(row.known, point) + smt.dot(theta, (smt.from_tree(node, point) for node in row.regressors))
    goal = abs(value - smt.from_tree(model.tree, point)) <= smt.ZERO
    context.need(triangle(f"{context.title}: one is the model", [(goal, [])])[0].queries)


def _polynomial_at(node: Node, point: dict[int, smt.Rational]) -> Value:
    return polynomial_step(node, lambda index: number(point[index]), lambda part: _polynomial_at(part, point))


class _State:
    def __init__(self, context: Context, row: Row, fit: Fit, members: Sequence[Vector]) -> None:
        self.context, self.row, self.fit, self.members = context, row, fit, members
        self.names = [f"theta[{j}]" for j in range(len(row.regressors))]
        self.theta = [*map(variable, self.names)]
        self.alpha = [variable(f"alpha[{k}]") for k in range(len(self.theta))]
        self.priors = [between(name, *known.bounds) for name, known in zip(self.names, row.parameters, strict=True)]

    def _admit(self, explained: Sequence[Fact], given: Sequence[Fact] = ()) -> None:
        """Each member is admitted. From here on θ is any that is, in the coordinates α."""
        context, admitted = self.context, [*explained, *(fact for prior in self.priors for fact in prior)]
        for member in self.members:
            with context.case():
                for name, value in zip(self.names, member, strict=True):
                    context.define(name, number(value))
                context.show("a plant is admitted", admitted, given)
        # A square map that is one-to-one is onto.
        moves = [dot(column, self.alpha) for column in algebra.transposed(self.fit.basis)]
        vanishing = [every([Fact(value, "=") for value in values]) for values in (moves, self.alpha)]
        context.refute("the basis is invertible", every([vanishing[0], negation(vanishing[1])]), ())
        for name, nominal, move in zip(self.names, self.fit.nominal, moves, strict=True):
            context.define(name, number(nominal) + move)
        context.assume(*admitted)

    def under_rms(self, sums: Matrix, allowance: smt.Rational) -> None:
        v = [*(-entry for entry in self.theta), number(1)]
        algebra.require_shape(sums, len(v), len(v), "the sums")
        explained = Fact(number(allowance) - total(entry * dot(row, v) for entry, row in zip(v, sums, strict=True)))
        self._admit([explained])
        if self.alpha:
            goal = Fact(number(1) - total(entry * entry for entry in self.alpha))
            self.context.show(
                "|alpha| <= 1", [goal], fits.in_ball(self.context, self.fit, explained, self.priors, goal)
            )

    def under_noise(self, problem: Problem, samples: Matrix, noise: smt.Rational) -> None:
        context, row, fit = self.context, self.row, self.fit
        require(all(len(sample) == len(row.variables) + 1 for sample in samples), "a sample has the wrong length")
        require(len(fit.radii) == len(self.alpha), "a fit needs a radius for each parameter")
        estimate = fits.estimate(row, samples, noise, fit, self.members)
        columns = [self._values(j, problem, samples, estimate.values[j]) for j in range(len(self.theta) + 1)]
        explained = []
        for t, sample in enumerate(samples):
            known, *regressors = (column[t] for column, _ in columns)
            residual = number(sample[-1]) - known - total(a * f for a, f in zip(self.theta, regressors, strict=True))
            explained.append([Fact(number(noise) - residual), Fact(number(noise) + residual)])
        given = [fact for _, ranges in columns for pair in ranges.values() for fact in pair]
        context.assume(*given)
        self._admit([fact for pair in explained for fact in pair], given)
        if self.alpha:
            largest = variable("largest")
            within = [[Fact(largest - entry), Fact(largest + entry)] for entry in self.alpha]
            attained = some([Fact(fact.value, "=") for pair in within for fact in pair])
            context.assume(attained, *(fact for pair in within for fact in pair))
            table = fits.Table([ranges for _, ranges in columns], explained, self.priors)
            reasons = estimate.lemmas(context, table, self.theta, self.alpha, largest, within)
            goals = [fact for k, radius in enumerate(fit.radii) for fact in between(f"alpha[{k}]", -radius, radius)]
            context.show("alpha is within the radii", goals, [attained, *reasons])

    def _values(
        self, j: int, problem: Problem, samples: Matrix, proposed: Sequence[fits.Ball]
    ) -> tuple[list[Value], dict[int, list[Fact]]]:
        """The known part or regressor j − 1 at each sample, and a lemma's range for each inexact value."""
        node = (self.row.known, *self.row.regressors)[j]
        points: list[dict[int, smt.Rational]] = [dict(zip(self.row.variables, s, strict=False)) for s in samples]
        if is_polynomial(node):
            return [_polynomial_at(node, point) for point in points], {}
        values, ranges, goals = [], {}, []
        for t, (point, (middle, radius)) in enumerate(zip(points, proposed, strict=True)):
            term = smt.from_tree(node, {index: smt.number(x) for index, x in point.items()})
            goals.append(abs(term - smt.number(middle)) <= smt.number(radius))
            values.append(variable(f"value[{t},{j}]") if radius else number(middle))
            if radius:
                ranges[t] = between(f"value[{t},{j}]", middle - radius, middle + radius)
        if goals:
            text = format_tree(node, problem.names)
            kind: Kind = "linear" if smt.is_algebraic(goals[0]) else "transcendental"
            lemma = derive(f"the values of {text} at the samples", kind, goals, subject=Subject("values", text))[0]
            self.context.need(sorted(lemma.queries, key=lambda query: query.order))
        return values, ranges
