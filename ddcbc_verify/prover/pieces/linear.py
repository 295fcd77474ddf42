"""Contradictions among linear facts, by Farkas' lemma."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import highspy
import numpy as np
from flint import fmpq_mat

from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.derivations import Product, Rule
from ddcbc_verify.core.numbers import MAX_DIGITS, rounded
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.pieces.systems import Answer, System

_SIDE_WEIGHT = 1e-3
"""A point is sought deep in the breach, and only this much as deep within the other facts."""
_TOLERANCE = 1e-8


class LinearSystem:
    """The linear facts, as rows of length 1 in variables that span [−1, 1]."""

    def __init__(self, system: System) -> None:
        self.system, names = system, system.variables
        self.names = [name for name, fact in system.facts.items() if fact.form.degree <= 1]
        column: dict[Monomial, int] = {(name,): k for k, name in enumerate(names)}
        column[()] = len(names)
        table = np.zeros((len(self.names), len(names) + 1))
        for row, name in zip(table, self.names, strict=True):
            for monomial, weight in system.facts[name].form.items():
                row[column[monomial]] = float(weight)
        low, high = np.array([system.span(name) for name in names]).reshape(-1, 2).T
        bounded = np.isfinite(low) & np.isfinite(high)
        low_or_0, high_or_0 = np.where(np.isfinite(low), low, 0), np.where(np.isfinite(high), high, 0)
        self.center = np.where(bounded, (low_or_0 + high_or_0) / 2, low_or_0 + high_or_0)
        self.constants = table[:, -1] + table[:, :-1] @ self.center
        self.scale = np.where(bounded & (high > low), (high_or_0 - low_or_0) / 2, _sizes(table[:, :-1], self.constants))
        self.low, self.high = (low - self.center) / self.scale, (np.maximum(low, high) - self.center) / self.scale
        for name in self.names:  # where a strict fact gives the end of a range, the proof may need its strictness
            form, relation = system.facts[name]
            if relation == ">" and name not in system.goals and len(form.variables) == 1:
                ((only,),) = (monomial for monomial in form if monomial)
                k, end = column[only,], float(-form.get((), 0) / form[only,])
                self.low[k] -= end == low[k] and form[only,] > 0
                self.high[k] += end == high[k] and form[only,] < 0
        self.norms = np.linalg.norm(table[:, :-1] * self.scale, axis=1)
        self.norms = np.where(self.norms > 0, self.norms, np.abs(self.constants) + (self.constants == 0))
        self.rows, self.constants = table[:, :-1] * self.scale / self.norms[:, None], self.constants / self.norms
        self.equal = np.array([system.facts[name].relation == "=" for name in self.names], dtype=bool)

    def highest(self, name: str, sign: int) -> float | None:
        """The largest value of sign·variable."""
        k = self.system.variables.index(name)
        found = self._solve(np.zeros(len(self.names)), sign * np.eye(len(self.scale) + 1)[k])
        return None if found is None else float(sign * (self.center[k] + self.scale[k] * found[0][k]))

    def refute(self) -> Answer:
        weights = np.array(
            [1 if name in self.system.goals or not self.system.goals else _SIDE_WEIGHT for name in self.names]
        )
        found = self._solve(np.where(self.equal, 0, weights), np.eye(len(self.scale) + 1)[-1])
        if found is None:
            return Answer()
        # Within its tolerance, the solver may give an inequality a negative weight.
        values, duals = found[0], np.where(self.equal, found[1], np.maximum(found[1], 0))
        point = dict(zip(self.system.variables, (self.center + self.scale * values[:-1]).tolist(), strict=True))
        if values[-1] < _TOLERANCE and np.abs(duals).max(initial=0) > 0:
            used = np.flatnonzero(np.abs(duals) > 1e-11 * np.abs(duals).max()).tolist()
            inside = (values[:-1] > self.low + 1e-9) & (values[:-1] < self.high - 1e-9)
            for exact in self._weights(used, duals[used] / self.norms[used], inside):
                if rules := self._accepted([self.names[k] for k in used], exact):
                    return Answer(rules)
        return Answer(points=[point] if values[-1] > -_TOLERANCE else [])

    def _solve(self, slack: Array, gain: Array) -> tuple[Array, Array] | None:
        """The most gain·(values, s) with each row at least slack·s, and the rows' multipliers."""
        matrix, program = np.column_stack([self.rows, -slack]), highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = -gain
        program.col_lower_, program.col_upper_ = np.append(self.low, -np.inf), np.append(self.high, 1)
        program.row_lower_, program.row_upper_ = -self.constants, np.where(self.equal, -self.constants, np.inf)
        columns, rows = np.nonzero(matrix.T)
        program.a_matrix_.start_ = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
        program.a_matrix_.index_, program.a_matrix_.value_ = rows, matrix[rows, columns]
        solver = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("small_matrix_value", 1e-12),
        ):
            solver.setOptionValue(option, value)
        solver.passModel(program)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = solver.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def _weights(self, used: Sequence[int], weights: Array, inside: Array) -> Iterator[list[Fraction]]:
        """Rounded; and then such that the variables which no range can absorb cancel exactly."""
        weights = weights / np.abs(weights).max()
        yield from ([rounded(weight, digits) for weight in weights] for digits in (5, 13))
        forms = [self.system.facts[self.names[k]].form for k in used]
        for cancelled in (inside, ~(np.isfinite(self.low) & np.isfinite(self.high))):
            names = [name for name, needed in zip(self.system.variables, cancelled, strict=True) if needed]
            entries = [form.get((name,), 0) for name in names for form in forms]
            echelon, rank = fmpq_mat(len(names), len(forms), entries).rref()
            exact = [rational(rounded(weight, 13)) for weight in weights]
            for row in echelon.tolist()[:rank]:
                pivot = next(k for k, entry in enumerate(row) if entry)
                exact[pivot] -= sum(entry * value for entry, value in zip(row, exact, strict=True))
            # Whole numbers, since a certificate limits the common denominator of all that it holds.
            whole = [int(value * math.lcm(*(int(other.q) for other in exact))) for value in exact]
            if any(whole) and max(map(abs, whole)) // math.gcd(*whole) < 10**MAX_DIGITS:
                yield [Fraction(value // math.gcd(*whole)) for value in whole]

    def _accepted(self, names: Sequence[str], weights: Sequence[Fraction]) -> list[Rule] | None:
        facts = self.system.facts
        products = [Product(weight, (name,)) for name, weight in zip(names, weights, strict=True) if weight]
        room = self.system.scope.least(Poly.sum(facts[p.facts[0]].form * -rational(p.weight) for p in products))
        if room is None or room < 0:
            return None
        strict = any(facts[product.facts[0]].relation == ">" for product in products)
        return self.system.accepted(products, Fraction(0) if strict else rounded(fraction(room), 1, -1))


def _sizes(slopes: Array, constants: Array) -> Array:
    """For variables without a range: how far from the centre the facts typically cross their axes."""
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(constants[:, None] / slopes))
    known = np.isfinite(logs)
    return np.asarray(np.exp(np.where(known, logs, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)))
