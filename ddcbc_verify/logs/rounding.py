"""The noise that comes from rounding alone: of the saved digits, and of a double-precision simulator."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Node, Variable, substitute, variables_of
from ddcbc_verify.core.numbers import Vector, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.evaluate import Array, evaluate

SAFETY = 2.01
"""Covers the fit's error in the slopes. Not quite 2, so that round bounds do not sit on the edge of a digit."""
SIMULATOR_ERROR = 2.0**-44
"""Relative to the sum of the sizes of a state's terms: 256 units in the last place."""
FIT_ROWS = 5000
DIGIT_ROWS = 300
DOUBLE_DIGITS = 17
TELLING_FREEDOM = 20
MAX_VALUE = 1e150


@dataclass(frozen=True, eq=False)
class _Part:
    """States that share one form of equation, with the log's columns for just the `variables` that it needs.

    The expressions count those columns. The regressors are the first `linear` columns, and then `terms`.
    """

    states: list[int]
    variables: list[int]
    known: Node
    linear: int
    terms: tuple[Node, ...]
    points: Array
    successors: Array

    @cached_property
    def columns_read(self) -> list[tuple[int, ...]]:
        """By each term, and then by `known`."""
        return [variables_of(node) for node in (*self.terms, self.known)]

    def regressors(self) -> Array:
        return np.column_stack([self.points[:, : self.linear], *(evaluate(term, self.points) for term in self.terms)])

    def targets(self) -> Array:
        return self.successors - evaluate(self.known, self.points)[:, None]


@dataclass(frozen=True, eq=False)
class _Fit:
    """Least squares: targets ≈ regressors·weights."""

    weights: Array
    residuals: Array
    leverage: Array
    freedom: int
    floor: Array


def rounding_noise(problem: Problem, log: Log) -> Vector:
    """A bound, for each state, on the true plant's residual on the rounded log."""
    if log.derivatives == "quotients":
        raise InvalidInput(f"{log.sources[0]}: difference quotients err by more than rounding; give 'noise'")
    rows = _sampled_rows(log)
    bounds = np.empty(len(problem.states))
    for part in _parts(problem, log, rows):
        bounds[part.states] = _bounds(part, log, _fit(part, log, rows))
    if not np.isfinite(bounds).all():
        raise InvalidInput(f"{log.sources[0]}: its values are too large to tell their rounding; give 'noise'")
    return tuple(rounded(float(bound), 2, direction=1) for bound in bounds)


def fits_to_rounding(problem: Problem, log: Log) -> bool:
    """Whether least squares explains every step within the problem's noise bound."""
    rows, noise = _sampled_rows(log), np.array(problem.noise, dtype=float)
    for part, whole in zip(_parts(problem, log, rows), _parts(problem, log, np.arange(len(log))), strict=True):
        residuals = whole.targets() - whole.regressors() @ _fit(part, log, rows).weights
        if not (np.abs(residuals) <= noise[part.states]).all():
            return False
    return True


def confirms_steps(problem: Problem, log: Log, doubtful: NDArray[np.bool_]) -> bool:
    """Whether the doubtful steps follow the same plant as the rest to within rounding, where a jump would show."""
    rows = np.union1d(_sampled_rows(log), np.flatnonzero(doubtful))
    moves = np.median(np.abs(log.successors[rows] - log.points[rows, : len(problem.states)]), axis=0)
    for part in _parts(problem, log, rows):
        fit = _fit(part, log, rows)
        bounds = _bounds(part, log, fit)
        # A jump of size d at a step of leverage h leaves the residual (1 − h)·d.
        visible = 0.01 * moves[part.states] * (1 - fit.leverage[doubtful[rows]].max(initial=0))
        if not (fit.freedom > 0 and (np.abs(fit.residuals) <= bounds).all() and (bounds <= visible).all()):
            return False
    return True


def _parts(problem: Problem, log: Log, rows: NDArray[np.int64]) -> Iterator[_Part]:
    """The states that use the dictionary together, and each one with an equation alone."""
    points, successors = log.points[rows], log.successors[rows]
    equations = problem.equations or (None,) * len(problem.states)
    if states := [state for state, equation in enumerate(equations) if equation is None]:
        zero, terms = problem.rows[states[0]].known, tuple(term.tree for term in problem.dictionary)
        yield _Part(states, list(range(problem.size)), zero, problem.size, terms, points, successors[:, states])
    for state in (state for state, equation in enumerate(equations) if equation):
        row = problem.rows[state]
        variables = sorted({state, *row.variables})
        columns = {index: Variable(column) for column, index in enumerate(variables)}
        known, *others = (substitute(node, columns) for node in (row.known, *row.regressors))
        yield _Part([state], variables, known, 0, tuple(others), points[:, variables], successors[:, [state]])


def _sampled_rows(log: Log) -> NDArray[np.int64]:
    """Rows spread over a long log, with those at which a column is at its extremes."""
    extremes = [find(table, axis=0) for table in (log.points, log.successors) for find in (np.argmin, np.argmax)]
    return np.unique(np.concatenate([_spread(len(log), FIT_ROWS), *extremes]))


def _spread(length: int, count: int) -> NDArray[np.int64]:
    """At most `count` positions. The golden ratio keeps them out of step with any period in the log."""
    return np.arange(length) if length <= count else (np.arange(count) * 0.6180339887498949 % 1 * length).astype(int)


def _fit(part: _Part, log: Log, rows: NDArray[np.int64]) -> _Fit:
    terms, targets = part.regressors(), part.targets()
    if max(np.abs(terms).max(initial=0), np.abs(targets).max()) > MAX_VALUE:
        step = int(rows[np.argmax(np.abs(np.hstack([terms, targets])).max(axis=1))])
        raise InvalidInput(f"{log.locate(step)}: a value or term is beyond the limit of {MAX_VALUE:g}")
    # With a constant among the terms, the others can be centred, which undoes a far origin.
    basis = np.eye(terms.shape[1])
    constant = np.flatnonzero((np.ptp(terms, axis=0) == 0) & (terms[0] != 0))
    if len(constant):
        varying = np.ptp(terms, axis=0) > 0
        basis[constant[-1], varying] = -terms.mean(axis=0)[varying] / terms[0, constant[-1]]
    lengths = np.linalg.norm(terms @ basis, axis=0)
    basis /= np.where(lengths > 0, lengths, 1)
    left, singular, right = np.linalg.svd(terms @ basis, full_matrices=False)
    rank = int(np.sum(singular > 1e-13 * singular.max(initial=0)))
    left, solve = left[:, :rank], basis @ right[:rank].T / singular[:rank]
    weights, residuals = np.zeros((terms.shape[1], targets.shape[1])), targets
    for _ in range(3):
        weights = weights + solve @ (left.T @ residuals)
        residuals = targets - terms @ weights
    sizes = np.maximum(np.abs(terms) @ np.abs(weights), np.abs(part.successors)).max(axis=0)
    return _Fit(weights, residuals, np.sum(left**2, axis=1), len(rows) - rank, SIMULATOR_ERROR * sizes)


def _bounds(part: _Part, log: Log, fit: _Fit) -> Array:
    columns = list(part.points.T)
    own = np.searchsorted(part.variables, part.states)
    for column, successors in zip(own, part.successors.T, strict=True) if not log.derivatives else ():
        columns[column] = np.append(columns[column], successors)
    digits, quanta = map(np.array, zip(*map(_resolution, columns), strict=True))
    slopes = np.array([_slopes(part, fit, column, quantum) for column, quantum in enumerate(quanta)])
    # errors[j, i]: how far the rounding of column j can move the residual of state i.
    errors = slopes * quanta[:, None] / 2
    if log.derivatives:  # in columns of their own, which have their own digits
        errors = np.vstack([errors, [_resolution(column)[1] / 2 for column in part.successors.T]])
    else:
        errors[own, np.arange(len(own))] += quanta[own] / 2
    floor = fit.floor
    if not part.linear:  # a difference such as outside − T hides the size of what a simulator adds up
        floor = np.maximum(floor, SIMULATOR_ERROR * np.abs(part.points).max(axis=0) @ slopes)
    exact = _maybe_exact(digits, quanta, int(np.searchsorted(part.variables, log.successors.shape[1])), fit.freedom)
    scatter = np.sqrt(np.sum(fit.residuals**2, axis=0) / max(fit.freedom, 1))
    needed = np.maximum(scatter / 0.6, np.abs(fit.residuals).max(axis=0) / 1.3) - floor / 4
    while exact and (np.delete(errors, exact, axis=0).sum(axis=0) < needed).any():
        exact.pop()
    return np.asarray(SAFETY * np.delete(errors, exact, axis=0).sum(axis=0) + floor)


def _maybe_exact(digits: NDArray[np.int64], quanta: Array, states: int, freedom: int) -> list[int]:
    """The columns that look like commands such as 0.5, which are short but not rounded; the likeliest come first.

    The residual has the last word, so the less it can tell (`freedom`), the plainer the signs must be.
    """
    fewer_digits = digits <= digits.max() - 2
    fewer_decimals = quanta >= 99 * quanta[quanta > 0].min(initial=np.inf)
    short = fewer_digits & fewer_decimals
    if freedom == 0:
        short &= 3 * digits <= digits.max()
    elif freedom >= TELLING_FREEDOM:
        short[states:] = (fewer_digits | fewer_decimals)[states:]
    return sorted(np.flatnonzero(short).tolist(), key=lambda index: digits[index])


def _resolution(column: Array) -> tuple[int, float]:
    """The most significant digits of any value, and the step of the last one at the column's largest value."""
    largest = float(np.abs(column).max())
    if largest == 0:
        return 0, 0.0
    distinct = np.unique(column)
    sample = distinct[_spread(len(distinct), DIGIT_ROWS)].tolist()
    digits = 0
    for value in sample:
        digits = max(digits, len(repr(value).partition("e")[0].replace(".", "").strip("-0")))
        if digits == DOUBLE_DIGITS:
            break
    quantum = max(10.0 ** (Decimal(repr(largest)).adjusted() - digits + 1), float(np.spacing(largest)))
    if 1e-30 < largest < 1e30 and all(_was_single(value, quantum) for value in sample):
        printing = max(abs(value - float(np.float32(value))) for value in sample)
        quantum = max(quantum, float(np.spacing(np.float32(largest))) + 2 * printing)
    return digits, quantum


def _was_single(value: float, quantum: float) -> bool:
    """Whether `value` can be a float32, saved to `quantum` or as the shortest decimal that reads back as it."""
    single = np.float32(value)
    return abs(value - float(single)) <= 0.51 * quantum or float(str(single)) == value


def _slopes(part: _Part, fit: _Fit, column: int, quantum: float) -> Array:
    """The largest |∂fᵢ/∂ζⱼ| of the fit on the log, by differences to both sides: a term may have a kink or an edge."""
    states, points = len(part.states), part.points
    linear: Array = fit.weights[column] if column < part.linear else np.zeros(states)
    weighted = [*zip(part.terms, fit.weights[part.linear :], strict=True), (part.known, np.ones(states))]
    terms = [pair for pair, read in zip(weighted, part.columns_read, strict=True) if column in read]
    step = max(quantum / 2, 1e-9 * float(np.abs(points[:, column]).max()))
    if not terms or step == 0:
        return np.abs(linear)
    moved = np.stack([points] * 3)
    moved[1:, :, column] += [[step], [-step]]
    values = np.stack([evaluate(term, moved) for term, _ in terms], axis=-1)
    changes = values[1:] - values[0]
    rates = np.where(np.isnan(changes), 0, changes) / [[[step]], [[-step]]]
    return np.asarray(np.abs(linear + rates @ np.array([weights for _, weights in terms])).max(axis=(0, 1)))
