"""What `inspect` reports of each state and variable."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.inspection import Names, Outlier, Reach, StateFit
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification import dependence, diagnosis
from ddcbc_verify.identification.consistency import (
    explaining_plant,
    unexplained_states,
)
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection


def state_fits(regression: Regression, *, poor: bool) -> tuple[tuple[StateFit, ...], tuple[Outlier, ...]]:
    """How well each state is explained, and the steps that stand out. A `poor` log cannot determine the plant."""
    problem, (steps, terms) = regression.problem, regression.features.shape
    # Terms that the others explain add nothing to a fit, so the rest of the log can be judged without them.
    redundant = [group[-1] for group in dependence.dependent_terms(regression)] if poor and steps >= terms else []
    if len(redundant) < terms <= steps:
        return _fits(Regression(problem, regression.log, without=redundant) if redundant else regression, poor)
    bounds = zip(problem.states, regression.noise.tolist(), strict=True)
    return tuple(StateFit(name, noise, None, None, None, False) for name, noise in bounds), ()


def _fits(regression: Regression, poor: bool) -> tuple[tuple[StateFit, ...], tuple[Outlier, ...]]:
    names, log = regression.problem.states, regression.log
    plant = explaining_plant(regression)
    contradicted = unexplained_states(regression, plant)
    least = np.minimum(diagnosis.least_bounds(regression), np.abs(regression.residuals(plant)).max(axis=0))
    found = [diagnosis.outlying_steps(regression, state) for state in range(len(names))]
    trimmed = _least_without(regression, [step for steps, _ in found for step in steps.tolist()])
    outliers = [
        (trimmed.get(state, least[state]) / abs(miss), Outlier(log.sources[file], line, names[state], miss))
        for state, (steps, misses) in enumerate(found)
        for (file, line), miss in zip(log.origins[steps].tolist(), misses.tolist(), strict=True)
    ]
    errors = {} if poor else _model_errors(regression, plant, contradicted)
    fits = tuple(
        StateFit(name, float(regression.noise[i]), float(least[i]), trimmed.get(i), errors.get(i), i in contradicted)
        for i, name in enumerate(names)
    )
    return fits, tuple(outlier for _, outlier in sorted(outliers, key=lambda pair: pair[0]))


def _least_without(regression: Regression, steps: Sequence[int]) -> dict[int, float]:
    if not steps or len(regression.log) - len(set(steps)) <= len(regression.units):
        return {}
    problem, log = regression.problem, diagnosis.without_steps(regression.log, np.array(steps))
    rest = Regression(problem, log)
    if redundant := [group[-1] for group in dependence.dependent_terms(rest)]:
        if len(redundant) == len(rest.units):
            return {}
        rest = Regression(problem, log, without=redundant)
    return dict(enumerate(diagnosis.least_bounds(rest).tolist()))


def _model_errors(regression: Regression, plant: Array, contradicted: Sequence[int]) -> dict[int, float]:
    states = [state for state in range(len(plant)) if state not in contradicted]
    points, errors = diagnosis.hardest_points(regression), {}
    for state in states if len(points) else []:
        with suppress(Undecided):
            errors[state] = diagnosis.model_error(regression, plant, state, points)
    return errors


def ranges(problem: Problem, points: Array) -> tuple[Reach, ...]:
    """How far the log reaches in each variable, beside what the sets allow."""
    lows, highs = Polyhedron(intersection(problem.state_set, problem.input_set)).box
    table = np.column_stack([points.min(axis=0), points.max(axis=0), lows, highs]).tolist()
    reaches = []
    for name, (least, most, low, high) in zip(problem.names, table, strict=True):
        beyond = max(gap for gap in (0.0, least - low, high - most) if np.isfinite(gap))
        allowed = (low if np.isfinite(low) else None, high if np.isfinite(high) else None)
        reaches.append(Reach(name, (least, most), allowed, beyond))
    return tuple(reaches)


def named(groups: Sequence[Sequence[int]], problem: Problem) -> tuple[Names, ...]:
    return tuple(tuple(problem.features[index] for index in group) for group in groups)
