"""The log as a linear system in A, and the linear programs over the plants that it admits."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.evaluate import Array, features

Rows = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)
_ROWS_PER_ROUND = 60
_MAX_ROUNDS = 200


class Regression:
    """successors = features·Aᵀ + w, with features = whitened·unwhitening and orthonormal columns in `whitened`."""

    def __init__(self, problem: Problem, log: Log) -> None:
        self.problem, self.log = problem, log
        self.noise = np.array(problem.noise, dtype=np.float64)
        self.features = features(problem, log.points)
        peaks = np.abs(self.features).max(axis=0, initial=0)
        self.units = np.where(peaks > 0, peaks, 1.0)
        self.whitened, self.triangle = np.linalg.qr(self.features / self.units)

    @cached_property
    def whitening(self) -> Array:
        """whitened = features·whitening."""
        return np.asarray(np.linalg.inv(self.triangle) / self.units[:, None])

    @cached_property
    def least_squares(self) -> Array:
        plant = np.zeros((len(self.noise), len(self.units)))
        for _ in range(2):  # the second round recovers what an ill-conditioned log loses in the first
            plant += np.linalg.solve(self.triangle, self.whitened.T @ self.residuals(plant)).T / self.units
        return plant

    @cached_property
    def pivots(self) -> Rows:
        """As many steps as there are terms, chosen greedily to span the most."""
        heights = np.einsum("ij,ij->i", self.whitened, self.whitened)
        spanned, rows = np.zeros((0, len(self.units))), []
        for _ in self.units:
            rows.append(int(heights.argmax()))
            direction = self.whitened[rows[-1]] - spanned.T @ (spanned @ self.whitened[rows[-1]])
            spanned = np.vstack([spanned, direction / np.linalg.norm(direction)])
            heights -= (self.whitened @ spanned[-1]) ** 2
        return np.array(sorted(rows))

    def residuals(self, plant: Array) -> Array:
        return self.log.successors - self.features @ plant.T

    def blur(self, plant: Array) -> Array:
        """For each state, about how wrong a residual in floating point can be."""
        return np.asarray(2 * EPSILON * (np.abs(plant) @ self.units + np.abs(self.log.successors).max(axis=0)))

    def tightest_fit(self, state: int) -> Array:
        """The row of A whose largest residual is least."""
        row = self.least_squares[state]
        residuals = self.log.successors[:, state] - self.features @ row
        size = np.abs(residuals).max()
        if size == 0:
            return np.asarray(row)
        return np.asarray(row + size * self.whitening @ Strips(self, residuals / size).narrowest())


class Strips:
    """The θ with |residualsₜ − whitenedₜ·θ| ≤ width at every step t.

    Only the steps that have mattered so far are given to the solver, so a long log costs one pass a round.
    """

    def __init__(self, regression: Regression, residuals: Array) -> None:
        import highspy

        self.matrix, self.residuals = regression.whitened, residuals
        self.size, self.stretch = self.matrix.shape[1], np.sqrt(len(residuals))
        self.optimal, self.solver = highspy.HighsModelStatus.kOptimal, highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "small_matrix_value": 1e-12}
        tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
        for name, value in (options | tolerances).items():
            self.solver.setOptionValue(name, value)
        self.solver.addVars(self.size + 1, np.full(self.size + 1, -np.inf), np.full(self.size + 1, np.inf))
        self.rows: Rows = np.empty(0, dtype=np.intp)
        self._add(np.union1d(regression.pivots, _largest(np.abs(residuals), 4 * self.size)))

    def narrowest(self) -> Array:
        """The θ that needs the least width."""
        return self._minimise(np.eye(self.size + 1)[-1])[0]

    def farthest(self, direction: Array) -> tuple[Array, Rows, Array]:
        """At width 1, the θ with the most direction·θ, and weights on some steps that add up to `direction`."""
        self.solver.changeColBounds(self.size, 1, 1)
        theta, duals = self._minimise(np.append(-direction / np.linalg.norm(direction), 0))
        rows = np.unique(np.repeat(self.rows, 2)[duals != 0])
        return theta, rows, np.linalg.lstsq(self.matrix[rows].T, direction)[0]

    def _minimise(self, cost: Array) -> tuple[Array, Array]:
        self.solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        for _ in range(_MAX_ROUNDS):
            self.solver.run()
            if self.solver.getModelStatus() != self.optimal:
                self.solver.clearSolver()  # a warm start can stall where a cold one does not
                self.solver.run()
            if self.solver.getModelStatus() != self.optimal:
                break
            solution = self.solver.getSolution()
            *scaled, width = solution.col_value
            theta = self.stretch * np.array(scaled)
            excess = np.abs(self.residuals - self.matrix @ theta) - width
            excess[self.rows] = 0
            broken = np.flatnonzero(excess > 1e-9)
            if not len(broken):
                return theta, np.array(solution.row_dual)
            self._add(broken[_largest(excess[broken], _ROWS_PER_ROUND)])
        raise Undecided("a linear program over the log failed; the log may be too badly conditioned")

    def _add(self, rows: Rows) -> None:
        """Each step gives ±whitenedₜ·θ + width ≥ ±residualₜ."""
        signs = np.tile([1.0, -1.0], len(rows))
        entries = signs[:, None] * self.stretch * np.repeat(self.matrix[rows], 2, axis=0)
        entries = np.column_stack([entries, np.ones(len(signs))])
        starts = np.arange(len(signs), dtype=np.int32) * (self.size + 1)
        columns = np.tile(np.arange(self.size + 1, dtype=np.int32), len(signs))
        lows, highs = signs * np.repeat(self.residuals[rows], 2), np.full(len(signs), np.inf)
        self.solver.addRows(len(signs), lows, highs, entries.size, starts, columns, entries.ravel())
        self.rows = np.concatenate([self.rows, rows])


def _largest(values: Array, count: int) -> Rows:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(values, -count)[-count:]
