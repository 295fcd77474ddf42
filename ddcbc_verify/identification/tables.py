"""The rows of many states evaluated on the log, in stacks, so that a network costs a few calls of NumPy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Interval, Undefined, point
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.equations import Row
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.float_errors import EPSILON, UNDERFLOW, with_error
from ddcbc_verify.numerics.evaluate import Array

_ENTRIES = 200_000
"""A stack of about this size stays in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Tables:
    """`values[i, t]` is (regressors, successor − known) of `states[i]` at step t, to within `errors[i, t]`."""

    problem: Problem
    log: Log
    states: Sequence[int]
    values: Array
    errors: Array

    @property
    def size(self) -> int:
        """The number of parameters in each row."""
        return int(self.values.shape[2]) - 1

    @property
    def features(self) -> Array:
        return self.values[..., :-1]

    @cached_property
    def units(self) -> Array:
        """The largest magnitude of each regressor, or 1 for one that is always 0."""
        peaks = np.abs(self.features).max(axis=1)
        return np.where(peaks > 0, peaks, 1.0)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the most of each parameter."""
        lows, highs = zip(*(parameter_bounds(self.problem.rows[state]) for state in self.states), strict=True)
        return np.array(lows), np.array(highs)

    def residuals(self, plants: Array) -> Array:
        return self.values[..., -1] - times(self.features, plants)

    def roundoff(self, plants: Array) -> Array:
        """How far each residual can be from its value for the exact decimals of the log and of `plants`."""
        errors = 1.01 * self.errors + (self.size + 4) * EPSILON * np.abs(self.values)
        return np.asarray(errors[..., -1] + times(errors[..., :-1], np.abs(plants) + UNDERFLOW) + UNDERFLOW)


def tabulate(problem: Problem, log: Log, states: Sequence[int] | None = None) -> Iterator[Tables]:
    """Each of `states`, by default all, is in one of the stacks."""
    by_size: dict[int, list[int]] = {}
    for state in range(len(problem.states)) if states is None else states:
        by_size.setdefault(len(problem.rows[state].regressors), []).append(state)
    for size, alike in by_size.items():
        count, last = max(1, _ENTRIES // (len(log) * (size + 1))), None
        for first in range(0, len(alike), count):
            some = alike[first : first + count]
            table = np.empty((2, len(some), size + 1, len(log)))
            for i, state in enumerate(some):
                row, successors = problem.rows[state], log.successors[:, state]
                with np.errstate(all="ignore"):
                    if row is not last:  # the states of a dictionary share their row
                        last, columns = row, [with_error(tree, log.points) for tree in (*row.regressors, row.known)]
                    for j, column in enumerate(columns):
                        table[0, i, j], table[1, i, j] = column
                    table[0, i, -1] = successors - table[0, i, -1]
                    table[1, i, -1] += EPSILON * (np.abs(successors) + np.abs(table[0, i, -1]))
                _mend(problem, log, state, table[0, i], table[1, i])
            yield Tables(problem, log, some, *table.swapaxes(2, 3))


def exact_line(problem: Problem, log: Log, state: int, step: int) -> list[Interval]:
    """(regressors, successor − known) at one step."""
    row = problem.rows[state]
    box = {index: point(rational(exact(log.points[step, index]))) for index in row.variables}
    target = point(rational(exact(log.successors[step, state]))) - enclose(row.known, box)
    return [*(enclose(tree, box) for tree in row.regressors), target]


def _mend(problem: Problem, log: Log, state: int, values: Array, errors: Array) -> None:
    """Where floating point has no bound on its error, as at the end of a root's domain, intervals may have one."""
    for step in np.flatnonzero(~np.isfinite(errors).all(axis=0)).tolist():
        try:
            line = exact_line(problem, log, state, step)
            values[:, step] = [float(entry.middle) for entry in line]
            errors[:, step] = [1.01 * float(entry.radius) + UNDERFLOW for entry in line] + EPSILON * np.abs(
                values[:, step]
            )
        except (Undefined, OverflowError):
            errors[:, step] = np.nan
            return


def parameter_bounds(row: Row) -> tuple[Array, Array]:
    ends = [parameter.bounds for parameter in row.parameters]
    return (
        np.array([-np.inf if low is None else float(low) for low, _ in ends]),
        np.array([np.inf if high is None else float(high) for _, high in ends]),
    )


def times(matrices: NDArray[np.floating], vectors: Array) -> Array:
    """Each matrix of a stack times its vector."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def snapped(values: NDArray[np.floating], tolerances: Array) -> Array:
    """Floats that read as short decimals, within `tolerances` of `values`."""
    with np.errstate(all="ignore"):
        powers = np.floor(np.log10(tolerances))
        up, down = 10.0 ** np.maximum(-powers, 0), 10.0 ** np.maximum(powers, 0)
        short = np.round(values * up / down) * down / up
    return np.where(np.isfinite(short) & (tolerances > EPSILON * np.abs(values)), short, values)
