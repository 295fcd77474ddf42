"""Whether given parameters explain the whole log. Floats with bounds on their errors decide what they can."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ddcbc_verify.checker.intervals import PRECISION, ZERO, Undefined, point, shorten
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.equations import Row
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.float_errors import EPSILON
from ddcbc_verify.identification.tables import Tables, exact_line, tabulate
from ddcbc_verify.numerics.evaluate import Array


@dataclass(frozen=True)
class Misfit:
    """The key of the case that is not shown to hold for `state`, and a step where that shows."""

    state: int
    bound: Literal["noise", "rms.log", "rms.running", "parameters"]
    step: int = 0


def running_mean(values: Array, follows: NDArray[np.bool_], memory: Array | float) -> Array:
    """m⁺ = (1 − 1/memory)·m + value/memory after each step on the last axis, from 0 at the start of each run."""
    means = values / memory
    kept, lag = follows * np.asarray(1 - 1 / memory), 1
    while lag < len(follows) and kept.any():  # each round doubles the steps that a mean has taken in
        means[..., lag:] += kept[..., lag:] * means[..., :-lag]
        kept[..., lag:] = kept[..., lag:] * kept[..., :-lag]
        kept[..., :lag], lag = 0, 2 * lag
    return means


def first_misfit(problem: Problem, log: Log, plants: Sequence[Vector]) -> Misfit | None:
    """`plants` has the parameters of each state."""
    stacks = tabulate(problem, log)
    return next((found for part in stacks for found in misfits(part, [plants[i] for i in part.states])), None)


def misfits(tables: Tables, plants: Sequence[Vector]) -> Iterator[Misfit]:
    """One for each state of the stack whose parameters in `plants` are not proved to explain the log."""
    problem, log = tables.problem, tables.log
    with np.errstate(all="ignore"):
        thetas = np.array([[_double(value) for value in map(rational, plant)] for plant in plants])
        misses, errors = np.abs(tables.residuals(thetas)), tables.roundoff(thetas)
        most, least = (_shares(tables, np.maximum(misses + sign * errors, 0)) for sign in (1, -1))
    slack = 8 * EPSILON * (len(log) + 100 if problem.rms else 1)
    for i, (state, plant) in enumerate(zip(tables.states, plants, strict=True)):
        if not within_bounds(problem.rows[state], plant):
            yield Misfit(state, "parameters")
        elif (broken := least[i] > 1 + slack).any():
            step = int(broken.argmax())
            if step == len(log):
                yield Misfit(state, "rms.log", int(misses[i].argmax()))
            else:
                yield Misfit(state, "rms.running" if problem.rms else "noise", step)
        elif len(doubtful := np.flatnonzero(~(most[i] < 1 - slack))):
            steps = range(len(log)) if problem.rms else doubtful.tolist()
            if found := _exact_misfit(problem, log, state, plant, steps):
                yield found


def within_bounds(row: Row, plant: Vector) -> bool:
    ends = (parameter.bounds for parameter in row.parameters)
    return all(
        (a is None or a <= value) and (b is None or value <= b) for value, (a, b) in zip(plant, ends, strict=True)
    )


def _shares(tables: Tables, misses: Array) -> Array:
    """The share of its bound that each step takes. Under rms, of the running bound, and at the end that of the log."""
    problem = tables.problem
    if not problem.rms:
        return np.asarray(misses / [[_double(rational(problem.noise[state]))] for state in tables.states])
    bounds = [problem.rms[state] for state in tables.states]
    table = [[[_double(rational(value))] for value in (rms.log, rms.running, rms.memory)] for rms in bounds]
    whole, running, memory = np.array(table).swapaxes(0, 1)
    means = running_mean((misses / running) ** 2, tables.log.follows, memory)
    return np.hstack([means, np.mean((misses / whole) ** 2, axis=1, keepdims=True)])


def _exact_misfit(problem: Problem, log: Log, state: int, plant: Vector, steps: Sequence[int]) -> Misfit | None:
    weights, total, mean = [point(rational(value)) for value in plant], ZERO, ZERO
    for step in steps:
        try:
            *features, miss = exact_line(problem, log, state, step)
        except Undefined:
            return Misfit(state, "rms.log" if problem.rms else "noise", step)
        for weight, feature in zip(weights, features, strict=True):
            miss -= weight * feature
        largest = abs(miss).hi
        if not problem.rms:
            if largest > rational(problem.noise[state]):
                return Misfit(state, "noise", step)
            continue
        rms = problem.rms[state]
        mean = mean if log.follows[step] else ZERO
        mean, total = _short(mean + (largest**2 - mean) / rational(rms.memory)), _short(total + largest**2)
        if mean > rational(rms.running) ** 2:
            return Misfit(state, "rms.running", step)
        if total > len(log) * rational(rms.log) ** 2:
            return Misfit(state, "rms.log", step)
    return None


def _short(value: fmpq) -> fmpq:
    return value if value.height_bits() < 4 * PRECISION else shorten(value, 1, PRECISION)


def _double(value: fmpq) -> float:
    """NaN where a float would not be right to its last place, which leaves the decision to exact arithmetic."""
    return float(value) if value == 0 or fmpq(1, 10**300) < abs(value) < 10**300 else np.nan
