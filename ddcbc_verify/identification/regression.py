"""The log as a linear system in A, and the linear programs over the plants that it admits."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.float_errors import EPSILON
from ddcbc_verify.identification.tables import parameter_bounds
from ddcbc_verify.numerics.evaluate import Array, evaluate, evaluate_trees

Rows = NDArray[np.intp]

_ROWS_PER_ROUND = 60
_MAX_ROUNDS = 200
_ZOOM = 1e-6
_ANCHOR = 0.01
_MANY_TERMS = 40
_MAX_SWEEPS = 150
_SWEEP_WORK = 3e10


class Regression:
    """targets = features·Aᵀ + w, with features = whitened·unwhitening and orthonormal columns in `whitened`.

    It covers states that share one row, and its methods number them by their place in `states`.
    """

    def __init__(
        self,
        problem: Problem,
        log: Log,
        *,
        states: Sequence[int] | None = None,
        without: Sequence[int] = (),
        anchored: bool = False,
    ) -> None:
        """`without` lists regressors to leave out. If `anchored`, a parameter with two bounds needs no excitation."""
        self.problem, self.log = problem, log
        self.states = list(range(len(problem.states)) if states is None else states)
        self.names, self.row = [problem.states[state] for state in self.states], problem.rows[self.states[0]]
        assert all(problem.rows[state] is self.row for state in self.states), "see `regressions`"
        self.noise = np.array([problem.noise[state] for state in self.states], dtype=np.float64)
        kept = [index for index in range(len(self.row.regressors)) if index not in without]
        self.features = evaluate_trees([self.row.regressors[index] for index in kept], log.points)
        self.known = evaluate(self.row.known, log.points)
        self.targets = log.successors[:, self.states] - self.known[:, None]
        low, high = parameter_bounds(self.row)
        self.bounds = low[kept], high[kept]
        peaks = np.abs(self.features).max(axis=0, initial=0)
        self.units = np.where(peaks > 0, peaks, 1.0)
        self.anchors = np.flatnonzero(np.isfinite(high - low)[kept] & anchored)
        anchors = _ANCHOR * np.sqrt(len(log)) * np.eye(len(kept))[self.anchors]
        whitened, self.triangle = np.linalg.qr(np.vstack([self.features / self.units, anchors]))
        self.whitened = whitened[: len(log)]
        self.large = len(self.units) > _MANY_TERMS
        """Whether a linear program for every state would be slow."""
        self._tightest: dict[int, Array] = {}

    @property
    def from_equation(self) -> bool:
        return bool(self.problem.equations and self.problem.equations[self.states[0]])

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
    def leverage(self) -> Array:
        """For each step, its own share in the least-squares prediction of it."""
        return np.asarray(np.einsum("ij,ij->i", self.whitened, self.whitened))

    @cached_property
    def pivots(self) -> Rows:
        """As many steps as there are terms, chosen greedily to span the most."""
        heights = self.leverage.copy()
        spanned, rows = np.zeros((0, len(self.units))), []
        for _ in self.units:
            rows.append(int(heights.argmax()))
            direction = self.whitened[rows[-1]] - spanned.T @ (spanned @ self.whitened[rows[-1]])
            spanned = np.vstack([spanned, direction / (np.linalg.norm(direction) or 1)])
            heights -= (self.whitened @ spanned[-1]) ** 2
        return np.array(sorted(rows), dtype=np.intp)

    def residuals(self, plant: Array) -> Array:
        return self.targets - self.features @ plant.T

    def roundoff(self, plant: Array) -> Array:
        """For each state, about how wrong a residual in floating point can be."""
        sizes = np.abs(self.targets).max(axis=0) + 2 * np.abs(self.known).max()
        return np.asarray(2 * EPSILON * (np.abs(plant) @ self.units + sizes))

    def misses(self, state: int, row: Array) -> Array:
        return np.asarray(self.targets[:, state] - self.features @ row)

    def tightest_fit(self, state: int) -> Array:
        """The row of A whose largest residual is least, within the parameters' bounds."""
        if state not in self._tightest:
            row = self._narrowed(state, np.clip(self.least_squares[state], *self.bounds), 1)
            # With noise at the corners of its bound, the solver's tolerance would decide whether the log fits.
            if 0 < np.abs(self.misses(state, row)).max() - self.noise[state] < _ZOOM * self.noise[state]:
                row = self._narrowed(state, row, _ZOOM)
            self._tightest[state] = row
        return self._tightest[state]

    def _narrowed(self, state: int, row: Array, zoom: float) -> Array:
        """`row` improved, in units of `zoom` times its largest residual."""
        residuals = self.misses(state, row)
        unit = zoom * np.abs(residuals).max()
        if unit == 0:
            return row
        strips, (low, high) = Strips(self, residuals / unit, 1 / zoom - 1), self.bounds
        change = strips.narrowest(self.whitening, (low - row) / unit, (high - row) / unit)
        return np.asarray(np.clip(row + unit * (self.whitening @ change), low, high))

    @cached_property
    def close_fit(self) -> Array:
        """A plant within a few per cent of the tightest fits, for all states at once, by Douglas–Rachford splitting."""
        residuals = self.residuals(self.least_squares)
        sizes = np.maximum(np.abs(residuals).max(axis=0), np.finfo(np.float64).tiny)
        start, matrix = (residuals / sizes).astype(np.float32), self.whitened.astype(np.float32)
        best, widths = np.zeros((len(self.units), len(sizes))), np.ones(len(sizes))
        point, level = start.copy(), np.full(len(sizes), 0.5, dtype=np.float32)
        for _ in range(min(_MAX_SWEEPS, int(_SWEEP_WORK / matrix.size / len(sizes)))):
            theta = matrix.T @ point
            fitted = start + matrix @ theta
            width = np.abs(fitted).max(axis=0)
            best, widths = np.where(width < widths, theta, best), np.minimum(width, widths)
            mirrored = 2 * fitted - point
            for _ in range(2):  # Newton's steps to the level above which a fixed amount is clipped off
                above = np.maximum(np.abs(mirrored) - level, 0)
                slope = np.maximum(np.count_nonzero(above, axis=0), 1).astype(np.float32)
                level = np.maximum(level + (above.sum(axis=0) - len(self.units) / 4) / slope, 0)
            point += 1.5 * (np.clip(mirrored, -level, level) - fitted)
        return np.asarray(self.least_squares - (self.whitening @ best * sizes).T)


def regressions(problem: Problem, log: Log, *, anchored: bool = False) -> Iterator[Regression]:
    """One for the states of the dictionary, and one for each equation."""
    sharing: dict[int, list[int]] = {}
    for state, row in enumerate(problem.rows):
        sharing.setdefault(id(row), []).append(state)
    return (Regression(problem, log, states=states, anchored=anchored) for states in sharing.values())


class Strips:
    """The θ with |residualsₜ − whitenedₜ·θ| ≤ floor + width at every step t.

    Only the steps that have mattered so far are given to the solver, so a long log costs one pass a round.
    """

    def __init__(self, regression: Regression, residuals: Array, floor: float = 0) -> None:
        import highspy  # an audit with --case reads the log, and needs no solver

        self.matrix, self.residuals, self.floor = regression.whitened, residuals, floor
        self.size, self.stretch = self.matrix.shape[1], np.sqrt(len(residuals))
        self.optimal, self.solver = highspy.HighsModelStatus.kOptimal, highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "small_matrix_value": 1e-12}
        tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
        for name, value in (options | tolerances).items():
            self.solver.setOptionValue(name, value)
        self.solver.addVars(self.size + 1, np.full(self.size + 1, -np.inf), np.full(self.size + 1, np.inf))
        self.rows: Rows = np.empty(0, dtype=np.intp)
        self._add(np.union1d(regression.pivots, _largest(np.abs(residuals), 4 * self.size + 1)))

    def narrowest(self, forms: Array, lows: Array, highs: Array) -> Array:
        """The θ with lows ≤ forms·θ ≤ highs that needs the least width. Nothing else may be asked after it."""
        columns = np.arange(self.size, dtype=np.int32)
        for form, low, high in zip(self.stretch * forms, lows, highs, strict=True):
            if np.isfinite(low) or np.isfinite(high):
                length = np.linalg.norm(form)
                self.solver.addRow(low / length, high / length, self.size, columns, form / length)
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
            excess = np.abs(self.residuals - self.matrix @ theta) - self.floor - width
            excess[self.rows] = 0
            broken = np.flatnonzero(excess > 1e-9)
            if not len(broken):
                return theta, np.array(solution.row_dual)
            self._add(broken[_largest(excess[broken], _ROWS_PER_ROUND)])
        raise Undecided("a linear program over the log failed; the log may be too badly conditioned")

    def _add(self, rows: Rows) -> None:
        """Each step gives ±whitenedₜ·θ + width ≥ ±residualₜ − floor."""
        signs = np.tile([1.0, -1.0], len(rows))
        entries = signs[:, None] * self.stretch * np.repeat(self.matrix[rows], 2, axis=0)
        entries = np.column_stack([entries, np.ones(len(signs))])
        starts = np.arange(len(signs), dtype=np.int32) * (self.size + 1)
        columns = np.tile(np.arange(self.size + 1, dtype=np.int32), len(signs))
        lows, highs = signs * np.repeat(self.residuals[rows], 2) - self.floor, np.full(len(signs), np.inf)
        self.solver.addRows(len(signs), lows, highs, entries.size, starts, columns, entries.ravel())
        self.rows = np.concatenate([self.rows, rows])


def _largest(values: Array, count: int) -> Rows:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(values, -count)[-count:]
