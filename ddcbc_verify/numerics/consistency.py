"""Whether a log can determine a plant, and whether any plant explains it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, brief, format_number, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.evaluate import Array, features
from ddcbc_verify.numerics.regression import EPSILON, Regression

_SINGULAR = 1e-14


@dataclass(frozen=True, eq=False)
class Evidence:
    """A log that is rich enough, and one plant that explains it."""

    regression: Regression
    plant: Array


def weigh_log(problem: Problem, log: Log, *, noise_from_rounding: bool = False) -> Evidence:
    """Refuses a log that is too poor, or that no plant explains."""
    regression = Regression(problem, log)
    if fault := poverty(regression):
        raise InvalidInput(f"{_files(log)}: {fault}")
    plant = explaining_plant(regression)
    residuals = np.abs(regression.residuals(plant))
    beyond = residuals.max(axis=0) > regression.noise + regression.blur(plant)
    if beyond.any():
        raise InvalidInput(f"{_files(log)}: {_contradiction(regression, residuals, beyond, noise_from_rounding)}")
    return Evidence(regression, plant)


def poverty(regression: Regression) -> str | None:
    """Why the log cannot determine the plant, if it cannot."""
    problem, points = regression.problem, regression.log.points
    steps, terms = regression.features.shape
    if steps < terms:
        return (
            f"{steps} step(s) cannot determine {terms} terms (states, inputs and dictionary); at least {terms} steps "
            f"are needed ({terms + 1} rows of one run), and more to test the dictionary"
        )
    groups = dependent_terms(regression, _SINGULAR * np.sqrt(terms))
    if not groups:
        return None
    involved = {index for group in groups for index in group}
    idle = [i for i in range(problem.size) if np.ptp(points[:, i]) == 0]
    if involved.intersection(idle):
        stays = " and ".join(f"{problem.names[i]} stays at {brief(points[0, i])}" for i in idle)
        return f"{stays} throughout the log, so its effect cannot be learnt; log a run in which it moves"
    names = [problem.features[index] for index in groups[0]]
    if len(names) == 1:
        return f"the term {names[0]} is 0 throughout the log, so its effect cannot be learnt; drop it or excite it"
    cure = "drop one from the dictionary, or log" if max(groups[0]) >= problem.size else "log"
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    return f"{listed} cannot be told apart in this log; {cure} a run in which they move independently"


def dependent_terms(regression: Regression, tolerance: float) -> list[list[int]]:
    """Groups of positions in F, each of which the log explains its last member by, to within `tolerance`."""
    lengths = np.linalg.norm(regression.triangle, axis=0)
    columns = regression.triangle / np.where(lengths > 0, lengths, 1)
    if len(columns) == len(lengths) and np.abs(np.diag(columns)).min() > tolerance:
        return []
    kept: list[int] = []
    groups = []
    for index, column in enumerate(columns.T):
        weights = np.linalg.lstsq(columns[:, kept], column)[0]
        miss = np.linalg.norm(column - columns[:, kept] @ weights)
        if miss > tolerance * max(1, np.abs(weights).max(initial=0)):
            kept.append(index)
        else:
            large = np.abs(weights) > max(1e-6, 10 * miss) * np.abs(weights).max(initial=0)
            groups.append([*(k for k, matters in zip(kept, large, strict=True) if matters), index])
    return groups


def explaining_plant(regression: Regression) -> Array:
    """Least squares where that stays within the noise bound, and otherwise the tightest fit."""
    plant = regression.least_squares.copy()
    room = regression.noise - regression.blur(plant)
    for state in np.flatnonzero(np.abs(regression.residuals(plant)).max(axis=0) > room):
        plant[state] = regression.tightest_fit(int(state))
    return plant


def unexplained_step(problem: Problem, log: Log, plant: Matrix) -> int | None:
    """The first logged step that `plant` misses by more than the noise bound and floating point can account for."""
    table, matrix = features(problem, log.points), np.array(plant, dtype=np.float64)
    blur = 8 * EPSILON * (np.abs(table).max(axis=0) @ np.abs(matrix).T + np.abs(log.successors).max(axis=0))
    within = np.abs(log.successors - table @ matrix.T) <= np.array(problem.noise, dtype=np.float64) + blur
    missed = np.flatnonzero(~within.all(axis=1))
    return int(missed[0]) if len(missed) else None


def _contradiction(regression: Regression, residuals: Array, beyond: NDArray[np.bool_], from_rounding: bool) -> str:
    problem = regression.problem
    needs = []
    for state in np.flatnonzero(beyond)[:5]:
        least = format_number(rounded(residuals[:, state].max(), 4, +1))
        needs.append(f"{problem.states[state]} needs at least {least} (it has {brief(problem.noise[state])})")
    first = int(np.flatnonzero(beyond)[0])
    worst = int(np.abs(regression.residuals(regression.least_squares)[:, first]).argmax())
    assumed = "the case gives no 'noise', so only rounding is allowed for; " if from_rounding else ""
    return (
        f"no plant with this dictionary explains the log within the noise bound: {', '.join(needs)}. "
        f"The step that fits worst starts at {regression.log.locate(worst)}. Likely causes: {assumed}a term is "
        "missing from the dictionary, the noise is larger, or the rows are not consecutive steps. The least bound "
        "that fits is not a safe one; 'ddcbc-verify inspect' says more"
    )


def _files(log: Log) -> str:
    return ", ".join(log.sources[:3]) + (", …" if len(log.sources) > 3 else "")
