"""The obligations as formulas, from the problem and the claim alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.problem import Problem, Sample
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.core.witness import Box
from ddcbc_verify.smt.terms import (
    ZERO,
    Term,
    all_named,
    dot,
    equal,
    every,
    from_tree,
    inner,
    linear,
    named,
    negation,
    number,
    some,
    variables,
)


@dataclass(frozen=True)
class Statement:
    """For all values of the variables, `hypotheses` imply `goal`."""

    title: str
    hypotheses: tuple[Term, ...]
    goal: Term


def features_at(terms: Sequence[Expression], point: Sequence[Term], stem: str = "psi") -> list[Term]:
    """F = (ζ, terms)."""
    return [*point, *all_named(stem, (from_tree(term.tree, point) for term in terms))]


def explains(row: Sequence[Term], features: Sequence[Term], successor: Term, noise: Term) -> Term:
    """|x⁺ − row·F| ≤ noise."""
    return abs(successor - inner(row, features)) <= noise


class Statements:
    def __init__(self, problem: Problem, claim: Claim) -> None:
        self.problem, self.claim = problem, claim
        self.zeta = variables("zeta", problem.size)
        self.z = all_named("z", (x - number(middle) for x, middle in zip(self.zeta, claim.center, strict=True)))
        self.B = self.barrier(self.z)
        self.eta, self.gamma = number(claim.eta), number(claim.gamma)
        self.features = features_at(problem.dictionary, self.zeta)
        self.next_state = variables("next", len(problem.states))
        next_input = [number(shift) + dot(row, self.features) for shift, row in zip(claim.offset, claim.K, strict=True)]
        following = zip([*self.next_state, *next_input], claim.center, strict=True)
        self.next_z = all_named("next_z", (x - number(middle) for x, middle in following))
        self.plant = [variables(f"A{i + 1}_", len(self.features)) for i in range(len(problem.states))]

    def barrier(self, z: Sequence[Term]) -> Term:
        return named("B", inner(z, [dot(row, z) for row in self.claim.P]))

    def height(self, face: Halfspace) -> Term:
        return linear((weight, self.zeta[i]) for i, weight in face.normal)

    def inside(self, region: Region) -> tuple[Term, ...]:
        return tuple(self.height(face) <= number(face.limit) for face in region.faces)

    def walls(self, box: Box) -> list[Term]:
        """Each variable's low bound and then its high bound."""
        pairs = zip(self.zeta, box, strict=True)
        return [wall for x, (low, high) in pairs for wall in (number(low) <= x, x <= number(high))]

    def symmetric(self) -> Term:
        P = self.claim.P
        return every(equal(number(P[i][j]), number(P[j][i])) for i in range(len(P)) for j in range(i))

    def positive(self) -> Statement:
        off_center = some(negation(equal(entry, ZERO)) for entry in self.z)
        return Statement(
            "P is symmetric and positive definite", (off_center,), every([self.symmetric(), self.B > ZERO])
        )

    def initial(self) -> Statement:
        start = self.problem.start_set(self.claim.center)
        return Statement("B <= eta on the initial set", self.inside(start), self.eta >= self.B)

    def unsafe(self, index: int) -> Statement:
        region = self.problem.unsafe_sets[index]
        return Statement(f"B >= gamma on unsafe set {index + 1}", self.inside(region), self.gamma <= self.B)

    def limit(self, face: Halfspace) -> Statement:
        """One face of `input` or `state`."""
        title = f"B >= gamma at and beyond the limit {face.describe(self.problem.names)}"
        return Statement(title, (number(face.limit) <= self.height(face),), self.gamma <= self.B)

    def decrease(self, next_z: Sequence[Term]) -> Term:
        return self.barrier(next_z) <= linear([(self.claim.rate, self.B)]) + number(self.claim.c)

    def sample_features(self, sample: Sample) -> list[Term]:
        return features_at(self.problem.dictionary, [number(value) for value in sample.point], "logged_psi")

    def step_for_data(self, samples: Sequence[Sample]) -> Statement:
        """For every A that explains the samples, and every next state within the noise of A·F."""
        steps = [(self.sample_features(sample), [number(x) for x in sample.successor]) for sample in samples]
        explained = (
            explains(row, features, successor, number(noise))
            for features, successors in (*steps, (self.features, self.next_state))
            for row, successor, noise in zip(self.plant, successors, self.problem.noise, strict=True)
        )
        return Statement("step for the data", (self.gamma > self.B, *explained), self.decrease(self.next_z))

    def step_for_model(self, model: Sequence[Expression]) -> Statement:
        near = (
            abs(successor - from_tree(expression.tree, self.zeta)) <= number(noise)
            for successor, expression, noise in zip(self.next_state, model, self.problem.noise, strict=True)
        )
        return Statement("step for the model", (self.gamma > self.B, *near), self.decrease(self.next_z))
