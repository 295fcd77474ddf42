"""Whether earlier values would explain what a fit leaves over, as they do for a hidden state or a delay."""

import numpy as np

from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.problem import MAX_LAG, past_name
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array

_MAX_VARIABLES = 12
_MAX_DEPTH = 12
_MAX_STEPS = 5000
_WORTHWHILE = 1.7
"""Noise on a sensor alone lets past values lower the rms by up to √2."""


def missing_past(regression: Regression, state: int) -> str | None:
    """A sentence that names the past values which would lower the state's residual by much, if some would."""
    problem, log = regression.problem, regression.log
    present = len(problem.states) + len(problem.inputs)
    kept = {past.variable: past.lag for past in sorted(problem.past, key=lambda past: past.lag)}
    variables = [index for index in regression.row.variables if index < present]
    if problem.continuous or not 0 < len(variables) <= _MAX_VARIABLES:
        return None
    steps = np.arange(len(log))
    ages = steps - np.maximum.accumulate(np.where(log.follows, 0, steps))
    most = min(_MAX_DEPTH, int(np.median(ages)) // 2 + 1, MAX_LAG - max(kept.values(), default=0))
    steps = np.flatnonzero(ages >= most)
    steps = steps[:: len(steps) // _MAX_STEPS + 1]
    if most < 1 or len(steps) < 2 * len(regression.units) + 6:
        return None
    oldest = [problem.names.index(past_name(problem.names[i], kept[i])) if i in kept else i for i in variables]
    earlier = [log.points[steps - lag, column] for column in oldest for lag in range(1, most + 1)]
    table = np.column_stack([regression.features[steps], *earlier, regression.targets[steps, state]])
    floor = 10 * regression.roundoff(regression.least_squares)[state]
    depths, gain = _chosen(table, len(variables), most, floor)
    if gain < _WORTHWHILE:
        return None
    lags = kept | {index: kept.get(index, 0) + depth for index, depth in zip(variables, depths, strict=True) if depth}
    past = ", ".join(f"{problem.names[index]}: {lag}" for index, lag in sorted(lags.items()))
    shrinks = "all but vanishes" if gain > 1e4 else f"is {brief(gain, 2)} times smaller"
    terms = " and terms for those values" * regression.from_equation
    return (
        f"A state may be hidden or an input delayed: with 'past: {{{past}}}'{terms}, the residual of "
        f"{regression.names[state]} {shrinks}."
    )


def _chosen(table: Array, count: int, most: int, floor: float) -> tuple[list[int], float]:
    """How many more lags each variable should have, by Schwarz's criterion, and the factor by which the rms falls.

    The columns are the regressors, then `most` lags for each of `count` variables, and then the target.
    """
    steps, terms = len(table), table.shape[1] - 1 - count * most
    units = np.abs(table).max(axis=0)
    triangle = np.asarray(np.linalg.qr(table / np.where(units > 0, units, 1), mode="r"))

    def rms(depths: list[int]) -> float:
        columns = [*range(terms), *(terms + i * most + k for i, depth in enumerate(depths) for k in range(depth))]
        if 2 * len(columns) > steps:
            return np.inf
        misses = triangle[:, -1] - triangle[:, columns] @ np.linalg.lstsq(triangle[:, columns], triangle[:, -1])[0]
        return max(float(units[-1] * np.linalg.norm(misses) / np.sqrt(steps - len(columns))), floor, 1e-300)

    def score(depths: list[int]) -> float:
        # Each value makes the proof harder, so even in a long log it must gain some per cent.
        return float(np.log(rms(depths)) + sum(depths) * max(np.log(steps) / steps, 0.05))

    depths = [0] * count
    while True:
        trials = ([*depths[:i], depth, *depths[i + 1 :]] for i in range(count) for depth in range(most + 1))
        best = min(trials, key=score)
        if not score(best) < score(depths):
            return depths, rms([0] * count) / rms(depths)
        depths = best
