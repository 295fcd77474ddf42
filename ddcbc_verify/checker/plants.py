"""The admitted plants: what the samples say about A, and the true model in the same form."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Interval, Undefined, point
from ddcbc_verify.checker.matrices import absolute, diagonal, exact_matrix, sparse_matrix, stack, total
from ddcbc_verify.checker.rejection import Rejected, entries, rational, require
from ddcbc_verify.core.expressions import Expression, Variable
from ddcbc_verify.core.numbers import Sparse
from ddcbc_verify.core.polynomials import combine, expand
from ddcbc_verify.core.problem import Problem, Sample
from ddcbc_verify.core.witness import Enclosure, ModelWitness


@dataclass(frozen=True)
class Plants:
    """For `states`, xᵢ⁺ = nominalᵢ·F + Σₖ θᵢₖ·basisₖ·F + wᵢ, for some θ with |θᵢₖ| ≤ radiiᵢₖ."""

    states: tuple[int, ...]
    nominal: fmpq_mat
    basis: fmpq_mat
    radii: fmpq_mat


def enclose_features(terms: Sequence[Expression], zeta: Sequence[Fraction]) -> list[Interval]:
    """(ζ, terms) at one point."""
    values = {i: point(rational(value)) for i, value in enumerate(zeta)}
    return [*values.values(), *(enclose(term.tree, values) for term in terms)]


class Samples:
    """Logged steps, one row each, with F = middle ± radius."""

    def __init__(self, problem: Problem, samples: Sequence[Sample]) -> None:
        require(len(samples) > 0, "there are no samples")
        self.count, self.width = len(samples), len(problem.features)
        self.noise = [rational(bound) for bound in problem.noise]
        try:
            rows = [enclose_features(problem.dictionary, sample.point) for sample in samples]
        except Undefined as cause:
            raise Rejected(f"a term is undefined at a sample: {cause}") from None
        self.middle = stack([[value.middle for value in row] for row in rows], self.width)
        self.radius = stack([[value.radius for value in row] for row in rows], self.width)
        self.successors = stack([[rational(x) for x in sample.successor] for sample in samples], len(self.noise))

    def residuals(self, plant: fmpq_mat) -> tuple[fmpq_mat, fmpq_mat]:
        """x⁺ − plant·F at each sample, as middle and radius."""
        return self.successors - self.middle * plant.transpose(), self.radius * absolute(plant).transpose()

    def explained_by(self, plant: fmpq_mat) -> bool:
        middle, radius = self.residuals(plant)
        worst = (absolute(middle) + radius).tolist()
        return all(value <= bound for row in worst for value, bound in zip(row, self.noise, strict=True))

    def enclose_plants(self, plant: fmpq_mat, enclosure: Enclosure) -> Plants:
        """Bounds that hold for every A that explains the samples.

        With φ = basis·F and (Aᵢ − plantᵢ)·F = θ·φ, each sample says θ·φ = residual ± noise. Weighting the
        samples by Y gives (I + E)·θ = Y·residual ± noise·|Y|·1, where E = Y·φ − I. If ‖E‖∞ < 1, then the basis
        is invertible, so θ exists, and E·θ is bounded.
        """
        states = enclosure.states
        require(0 < len(states) == len(set(states) & set(range(len(self.noise)))), "an enclosure has bad states")
        basis = exact_matrix(enclosure.basis, self.width, self.width, "an enclosure's basis")
        rows = plant.tolist()
        chosen = stack([rows[i] for i in states], self.width)
        pick = sparse_matrix([{i: fmpq(1)} for i in states], len(self.noise)).transpose()
        middle, radius = (part * pick for part in self.residuals(plant))
        radius += stack([[self.noise[i] for i in states]] * self.count, len(states))
        phi = self.middle * basis.transpose(), self.radius * absolute(basis).transpose()
        low, high = self._bound(enclosure.upper, phi, middle, radius)
        if enclosure.lower != enclosure.upper:
            low, _ = self._bound(enclosure.lower, phi, middle, radius)
        half = fmpq(1, 2)
        return Plants(states, chosen + (high + low) * half * basis, basis, absolute((high - low) * half))

    def _bound(
        self, weights: Sequence[Sparse], phi: tuple[fmpq_mat, fmpq_mat], middle: fmpq_mat, radius: fmpq_mat
    ) -> tuple[fmpq_mat, fmpq_mat]:
        """(low, high) for θ, one row for each state."""
        require(len(weights) == self.width, "an enclosure needs weights for each row of its basis")
        y = sparse_matrix([entries(row, self.count, "the samples") for row in weights], self.count)
        size = absolute(y)
        identity = diagonal([fmpq(1)] * self.width)
        defect = [total(row) for row in (absolute(y * phi[0] - identity) + size * phi[1]).tolist()]
        require(max(defect) < 1, "the samples do not determine the plant")
        estimate, spread = (y * middle).transpose(), (size * radius).transpose()
        largest = [[max(row) / (1 - max(defect))] for row in (absolute(estimate) + spread).tolist()]
        spread += stack(largest, 1) * stack([defect], self.width)
        return estimate - spread, estimate + spread


def model_plant(problem: Problem, model: Sequence[Expression], witness: ModelWitness) -> fmpq_mat:
    """The matrix with model = matrix·(ζ, dictionary, witness.terms), wherever all of them are defined."""
    trees = [*map(Variable, range(problem.size)), *(term.tree for term in (*problem.dictionary, *witness.terms))]
    plant = exact_matrix(witness.plant, len(model), len(trees), "the model's matrix")
    used = {k: expand(tree) for k, tree in enumerate(trees) if any(row[k] for row in witness.plant)}
    for name, expression, row in zip(problem.states, model, witness.plant, strict=True):
        same = combine((row[k], polynomial) for k, polynomial in used.items()) == expand(expression.tree)
        require(same, f"the model of {name} is not the stated combination of terms")
    return plant
