"""The admitted plants: what the samples say about A, and the true model in the same form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq_mat

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.coordinates import bound_coordinates
from ddcbc_verify.checker.evaluation import cost_of, enclose
from ddcbc_verify.checker.intervals import ONE, ZERO, Undefined, point, short_denominators, shorten
from ddcbc_verify.checker.matrices import absolute, exact_matrix, sparse_matrix, stack
from ddcbc_verify.checker.rejection import Rejected, rational, require
from ddcbc_verify.core.expressions import Expression, Variable
from ddcbc_verify.core.polynomials import Expansion
from ddcbc_verify.core.problem import Problem, Sample
from ddcbc_verify.core.witness import Enclosure, ModelWitness


@dataclass(frozen=True)
class Plants:
    """For `states`, xᵢ⁺ = nominalᵢ·F + Σₖ θᵢₖ·basisₖ·F + wᵢ, for some θ with |θᵢₖ| ≤ radiiᵢₖ."""

    states: tuple[int, ...]
    nominal: fmpq_mat
    basis: fmpq_mat
    radii: fmpq_mat

    @cached_property
    def features_used(self) -> set[int]:
        return {k for row in self.nominal.tolist() + self.basis.tolist() for k, entry in enumerate(row) if entry}


class Samples:
    """Logged steps, one row each, with F = middle ± radius."""

    def __init__(self, problem: Problem, samples: Sequence[Sample], budget: Budget | None = None) -> None:
        require(len(samples) > 0, "there are no samples")
        self.count, self.width = len(samples), len(problem.features)
        self.budget = budget or Budget(math.inf)
        self.budget.spend(self.count * (self.width + 2 * sum(cost_of(term.tree) for term in problem.dictionary)) // 4)
        self.noise = [rational(bound) for bound in problem.noise]
        middle, radius = [], []
        for sample in samples:
            zeta = [rational(value) for value in sample.point]
            box = {i: point(zeta[i]) for term in problem.dictionary for i in term.variables}
            try:
                terms = [short_denominators(enclose(term.tree, box)) for term in problem.dictionary]
            except Undefined as cause:
                raise Rejected(f"a term is undefined at a sample: {cause}") from None
            middle.append(zeta + [value.middle for value in terms])
            radius.append([ZERO] * len(zeta) + [value.radius for value in terms])
        self.middle, self.radius = stack(middle, self.width), stack(radius, self.width)
        self.successors = stack([[rational(x) for x in sample.successor] for sample in samples], len(self.noise))
        self._last: tuple[fmpq_mat, tuple[fmpq_mat, fmpq_mat]] | None = None

    def residuals(self, plant: fmpq_mat) -> tuple[fmpq_mat, fmpq_mat]:
        """x⁺ − plant·F at each sample, as middle and radius."""
        if self._last is None or self._last[0] != plant:
            middle = self.successors - self.budget.multiply(self.middle, plant.transpose())
            self._last = fmpq_mat(plant), (middle, self.budget.multiply(self.radius, absolute(plant).transpose()))
        return self._last[1]

    def explained_by(self, plant: fmpq_mat) -> bool:
        middle, radius = self.residuals(plant)
        worst = (absolute(middle) + radius).tolist()
        return all(value <= bound for row in worst for value, bound in zip(row, self.noise, strict=True))

    def enclose_plants(self, plant: fmpq_mat, enclosure: Enclosure) -> Plants:
        """Bounds that hold for every A that explains the samples: (Aᵢ − plantᵢ)·F = θ·basis·F."""
        states = enclosure.states
        require(0 < len(states) == len(set(states) & set(range(len(self.noise)))), "an enclosure has bad states")
        self.budget.spend(50 + self.count * (self.width + len(self.noise)) // 20)
        basis = exact_matrix(enclosure.basis, self.width, self.width, "an enclosure's basis")
        pick = sparse_matrix([{i: ONE} for i in states], len(self.noise))
        middle, radius = (
            stack([[row[i] for i in states] for row in part.tolist()], len(states)) for part in self.residuals(plant)
        )
        radius += stack([[self.noise[i] for i in states]] * self.count, len(states))
        low, high = bound_coordinates(enclosure.upper, basis, (self.middle, self.radius), (middle, radius), self.budget)
        if enclosure.lower != enclosure.upper:
            low, _ = bound_coordinates(
                enclosure.lower, basis, (self.middle, self.radius), (middle, radius), self.budget
            )
        low, high = (
            stack([[shorten(end, direction) for end in row] for row in ends.tolist()], self.width)
            for ends, direction in ((low, -1), (high, 1))
        )
        nominal = self.budget.multiply(pick, plant) + self.budget.multiply((high + low) / 2, basis)
        return Plants(states, nominal, basis, absolute(high - low) / 2)


def model_plant(problem: Problem, model: Sequence[Expression], witness: ModelWitness) -> fmpq_mat:
    """The matrix with model = matrix·(ζ, dictionary, witness.terms), wherever all of them are defined."""
    trees = [*map(Variable, range(problem.size)), *(term.tree for term in (*problem.dictionary, *witness.terms))]
    plant = exact_matrix(witness.plant, len(model), len(trees), "the model's matrix")
    expansion = Expansion()
    used = {k: expansion.expand(tree) for k, tree in enumerate(trees) if any(row[k] for row in witness.plant)}
    for name, expression, row in zip(problem.states, model, witness.plant, strict=True):
        stated = expansion.combine([(row[k], polynomial) for k, polynomial in used.items() if row[k]])
        require(
            stated == expansion.expand(expression.tree), f"the model of {name} is not the stated combination of terms"
        )
    return plant
