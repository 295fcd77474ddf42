"""The obligation `plants`: each state's fit holds every θ that the log admits, and there is one."""

from fractions import Fraction

from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.coordinates import bound_coordinates
from ddcbc_verify.checker.evaluation import cost_of, enclose
from ddcbc_verify.checker.intervals import ONE, ZERO, Interval, point, short_denominators
from ddcbc_verify.checker.matrices import absolute, diagonal, exact_matrix, is_semidefinite, stack
from ddcbc_verify.checker.pieces.scope import is_total_step
from ddcbc_verify.checker.rejection import Rejected, multipliers, rational, require
from ddcbc_verify.core.derivations import Fit, PiecewiseProof
from ddcbc_verify.core.equations import Row
from ddcbc_verify.core.expressions import Apply, Node, walk
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.polynomials import Expansion


def prove_fits(proof: PiecewiseProof, budget: Budget) -> None:
    problem, witness = proof.problem, proof.witness
    assert problem.data
    parts = (problem.data.excerpts, witness.fits, problem.states if witness.model is None else witness.model)
    require({*map(len, parts)} == {len(problem.states)}, "each state needs its excerpt and its fit")
    for i, (row, excerpt, fit) in enumerate(zip(problem.rows, problem.data.excerpts, witness.fits, strict=True)):
        try:
            if problem.rms:
                most = problem.data.steps * rational(problem.rms[i].log) ** 2
                admitted: Strips | Energy = Energy(row, excerpt.sums, most, budget)
            else:
                admitted = Strips(row, excerpt.samples, rational(problem.noise[i]), budget)
            require(_within_bounds(row, fit.plant) and admitted.holds(fit.plant), "the plant does not explain the log")
            if row.regressors:
                admitted.prove_fit(fit)
            if witness.model is not None and problem.model is not None:
                theta = witness.model[i]
                require(_within_bounds(row, theta) and admitted.holds(theta), "the model does not explain the log")
                prove_same(problem.model[i].tree, row, theta, budget)
        except Rejected as rejection:
            raise Rejected(f"for {problem.states[i]}, {rejection}") from None


def _within_bounds(row: Row, theta: Vector) -> bool:
    return len(theta) == len(row.parameters) and all(
        (low is None or low <= value) and (high is None or value <= high)
        for value, (low, high) in zip(theta, (parameter.bounds for parameter in row.parameters), strict=True)
    )


def prove_same(model: Node, row: Row, theta: Vector, budget: Budget) -> None:
    """The model is the row with this θ, and is defined wherever the row is."""
    trees, expansion = (row.known, *row.regressors), Expansion()
    parts = [
        (weight, expansion.expand(tree)) for weight, tree in zip((Fraction(1), *theta), trees, strict=True) if weight
    ]
    require(expansion.combine(parts) == expansion.expand(model), "the model is not the row with the stated θ")
    budget.spend(expansion.work // 4)
    shared = {part for tree in trees for part in walk(tree)}
    own = (part for part in walk(model) if isinstance(part, Apply) and part not in shared)
    require(all(map(is_total_step, own)), "the model may be undefined where the row is not")


def two_sided(row: Row) -> list[tuple[int, fmpq, fmpq]]:
    """(position, middle, half-width) of each parameter that has both bounds."""
    ranges = ((j, *parameter.bounds) for j, parameter in enumerate(row.parameters))
    return [(j, rational(a + b) / 2, rational(b - a) / 2) for j, a, b in ranges if a is not None and b is not None]


class Strips:
    """Each sample, and then each parameter's range, says F·θ = target ± width. F is known as middle ± radius."""

    def __init__(self, row: Row, samples: Matrix, noise: fmpq, budget: Budget) -> None:
        self.size, self.budget = len(row.regressors), budget
        budget.spend(20 + len(samples) * sum(map(cost_of, (row.known, *row.regressors))))
        lines: list[list[Interval]] = []
        for sample in samples:
            require(len(sample) == len(row.variables) + 1, "a sample has the wrong length")
            *values, successor = (point(rational(value)) for value in sample)
            box = dict(zip(row.variables, values, strict=True))
            target = successor - enclose(row.known, box)
            lines.append([*map(short_denominators, [*(enclose(tree, box) for tree in row.regressors), target])])
        widths = [noise] * len(lines)
        for j, middle, half in two_sided(row):
            lines.append([*(point(int(k == j)) for k in range(self.size)), point(middle)])
            widths.append(half)
        self.middle = stack([[entry.middle for entry in line] for line in lines], self.size + 1)
        self.radius = stack([[entry.radius for entry in line] for line in lines], self.size + 1)
        self.widths = stack([[width] for width in widths], 1)

    def _residuals(self, theta: Vector) -> tuple[fmpq_mat, fmpq_mat]:
        column = _extended(theta, self.size)
        return self.budget.multiply(self.middle, column), self.budget.multiply(self.radius, absolute(column))

    def holds(self, theta: Vector) -> bool:
        middle, radius = self._residuals(theta)
        return all(room >= 0 for room in (self.widths - absolute(middle) - radius).entries())

    def prove_fit(self, fit: Fit) -> None:
        basis = exact_matrix(fit.basis, self.size, self.size, "the basis")
        middle, radius = self._residuals(fit.nominal)
        features = [stack([line[:-1] for line in part.tolist()], self.size) for part in (self.middle, self.radius)]
        low, high = bound_coordinates(fit.upper, basis, features, (middle, radius + self.widths), self.budget)
        if fit.lower != fit.upper:
            low, _ = bound_coordinates(fit.lower, basis, features, (middle, radius + self.widths), self.budget)
        require(len(fit.radii) == self.size, "there must be one radius for each regressor")
        ends = zip(low.entries(), high.entries(), map(rational, fit.radii), strict=True)
        require(all(max(-a, b, ZERO) <= radius for a, b, radius in ends), "the radii do not hold every admitted plant")


class Energy:
    """The residuals' sum of squares, which is at least (−θ, 1)ᵀ·sums·(−θ, 1), is at most `most`."""

    def __init__(self, row: Row, sums: Matrix, most: fmpq, budget: Budget) -> None:
        self.row, self.size, self.most, self.budget = row, len(row.regressors), most, budget
        self.sums = exact_matrix(sums, self.size + 1, self.size + 1, "the sums")

    def holds(self, theta: Vector) -> bool:
        column = _extended(theta, self.size)
        return bool(self.budget.multiply(column.transpose(), self.sums, column)[0, 0] <= self.most)

    def prove_fit(self, fit: Fit) -> None:
        """scale·(|α|² − 1) is at most a sum that is not positive for any admitted θ."""
        size, scale, ranges = self.size, rational(fit.scale), two_sided(self.row)
        basis = exact_matrix(fit.basis, size, size, "the basis")
        self.budget.spend(20 + size**3)
        require(scale > 0 and basis.det() != 0, "the scale must be positive, and the basis invertible")
        # This takes (1, α) to (−θ, 1).
        lift = stack([_extended(fit.nominal, size).entries(), *([*line, ZERO] for line in (-basis).tolist())], size + 1)
        excess = fmpq_mat(self.sums)
        excess[size, size] -= self.most
        for k, weight in multipliers(fit.priors, len(ranges), "the parameters' bounds").items():
            j, middle, half = ranges[k]  # (θ − middle)² − half² ≤ 0
            excess[j, j] += weight
            excess[j, size] += 2 * weight * middle
            excess[size, size] += weight * (middle**2 - half**2)
        form = self.budget.multiply(lift, excess, lift.transpose()) - diagonal([-scale, *[scale] * size])
        require(is_semidefinite(form, self.budget), "the ellipsoid does not hold every admitted plant")


def _extended(theta: Vector, size: int) -> fmpq_mat:
    """The column (−θ, 1)."""
    return stack([*([-entry] for entry in exact_matrix((theta,), 1, size, "θ").entries()), [ONE]], 1)
