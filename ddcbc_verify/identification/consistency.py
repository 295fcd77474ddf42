"""Whether a log can determine a plant, and whether any plant explains it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, brief, format_number, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.dependence import inseparable_terms
from ddcbc_verify.identification.regression import EPSILON, Regression
from ddcbc_verify.numerics.evaluate import Array, features

NOISE_MARGIN = 0.2
"""The least share by which a noise bound that we offer exceeds the least that fits."""
MARGIN_TEXT, WHY_MARGIN = f"{100 * NOISE_MARGIN:g} %", "a later step may be worse"
_LARGEST = 1e150
"""Values from its inverse up to this can be squared, and divided by one another."""
_MAX_NAMES = 8
_MAX_MISFITS = 3


@dataclass(frozen=True, eq=False)
class Identified:
    """A log that is rich enough, and one plant that explains it."""

    regression: Regression
    plant: Array


def identify(problem: Problem, log: Log, *, noise_from_rounding: bool = False) -> Identified:
    """Refuses a log that is too poor, or that no plant explains."""
    regression = Regression(problem, log)
    check_magnitudes(regression)
    if fault := lack_of_excitation(regression):
        raise InvalidInput(f"{_files(log)}: {fault}")
    plant = explaining_plant(regression)
    if states := unexplained_states(regression, plant):
        raise InvalidInput(_contradiction(regression, states, noise_from_rounding))
    return Identified(regression, plant)


def check_magnitudes(regression: Regression) -> None:
    """Refuses numbers with which a fit would overflow."""
    log, names = regression.log, regression.problem.features
    for table in (regression.features, log.successors):
        if max(table.max(), -table.min()) > _LARGEST:
            step, index = divmod(int(np.abs(table).argmax()), table.shape[1])
            raise InvalidInput(
                f"{log.locate(step)}: {names[index]} reaches {brief(table[step, index], 3)} in this step, beyond the "
                f"limit of {brief(_LARGEST)}"
            )
    if regression.units.min() < 1 / _LARGEST:
        name = names[regression.units.argmin()]
        raise InvalidInput(f"{_files(log)}: {name} stays under {brief(1 / _LARGEST)} in size; rescale it or drop it")


def lack_of_excitation(regression: Regression) -> str | None:
    """Why the log cannot determine the plant, if it cannot."""
    problem, points = regression.problem, regression.log.points
    steps, terms = regression.features.shape
    if steps < terms:
        return (
            f"{steps} step{'s' * (steps != 1)} cannot determine {terms} terms (states, inputs and dictionary); "
            f"at least {terms} steps are needed ({terms + 1} rows of one run), and more to test the dictionary"
        )
    groups = inseparable_terms(regression)
    if not groups:
        return None
    involved = {index for group in groups for index in group}
    idle = [i for i in range(problem.size) if np.ptp(points[:, i]) == 0]
    if involved.intersection(idle):
        stays = joined([f"{problem.names[i]} stays at {brief(points[0, i])}" for i in idle])
        its, it_moves = ("their", "they move") if idle[1:] else ("its", "it moves")
        return f"{stays} throughout the log, so {its} effect cannot be learnt; log a run in which {it_moves}"
    group = groups[0]
    names = [problem.features[index] for index in group]
    if len(names) == 1:
        return f"the term {names[0]} is 0 throughout the log, so its effect cannot be learnt; drop it or excite it"
    inputs = [index for index in group if len(problem.states) <= index < problem.size]
    cure = "log a run in which they move independently"
    if inputs and group[0] < len(problem.states):
        cure = f"if {problem.names[inputs[-1]]} was set by feedback, add a random signal to it and log again"
    elif any(problem.dictionary[index - problem.size].variables for index in group if index >= problem.size):
        cure = f"drop one from the dictionary, or {cure}"
    return f"{joined(names)} cannot be told apart in this log; {cure}"


def explaining_plant(regression: Regression) -> Array:
    """Least squares where that stays within the noise bound, and otherwise a tighter fit.

    Of a large plant, only the first few states that nothing explains get their tightest fit.
    """
    plant = regression.least_squares.copy()
    roundoff = regression.roundoff(plant)

    def loose_states() -> list[int]:
        return np.flatnonzero(np.abs(regression.residuals(plant)).max(axis=0) > regression.noise - roundoff).tolist()

    loose, misfits = loose_states(), 0
    if loose and regression.large:
        plant[loose] = regression.close_fit[loose]
        loose = loose_states()
    for state in loose:
        plant[state] = regression.tightest_fit(state)
        largest = np.abs(regression.misses(state, plant[state])).max()
        misfits += largest > regression.noise[state] + regression.roundoff(plant)[state]
        if regression.large and misfits == _MAX_MISFITS:
            break
    return plant


def unexplained_states(regression: Regression, plant: Array) -> list[int]:
    """The states that `plant` misses by more than the noise bound and floating point can account for."""
    within = np.abs(regression.residuals(plant)).max(axis=0) <= regression.noise + regression.roundoff(plant)
    return np.flatnonzero(~within).tolist()


def bound_with_margin(least: float) -> Fraction:
    """The smallest noise bound to offer where `least` just fits the log."""
    return rounded((1 + NOISE_MARGIN) * least, 3, +1)


def lack_of_room(identified: Identified) -> str | None:
    """Advice for a noise bound that fits only to within floating point, so that in exact arithmetic it may not."""
    regression = identified.regression
    largest, roundoff = (
        np.abs(regression.residuals(identified.plant)).max(axis=0),
        regression.roundoff(identified.plant),
    )
    tight = np.flatnonzero(largest + roundoff > regression.noise)
    if not len(tight):
        return None
    names, more = joined([regression.problem.states[state] for state in tight]), 100 * roundoff[tight].max()
    measured = f"if the noise is measured, add {MARGIN_TEXT} or more, as {WHY_MARGIN}; otherwise, "
    return (
        f"the noise bound of {names} leaves no room for the log's rounding; "
        f"{measured if regression.noise[tight].max() > more else ''}"
        f"unless its numbers are exact, raise the bound by {brief(more, 1)} or more"
    )


def unexplained_step(problem: Problem, log: Log, plant: Matrix) -> int | None:
    """The first logged step that `plant` misses by more than the noise bound and floating point can account for."""
    table, matrix = features(problem, log.points), np.array(plant, dtype=np.float64)
    roundoff = 8 * EPSILON * (np.abs(table).max(axis=0) @ np.abs(matrix).T + np.abs(log.successors).max(axis=0))
    within = np.abs(log.successors - table @ matrix.T) <= np.array(problem.noise, dtype=np.float64) + roundoff
    missed = np.flatnonzero(~within.all(axis=1))
    return int(missed[0]) if len(missed) else None


def joined(names: Sequence[str]) -> str:
    """Such as "a, b and c". A long list keeps its last name, which is the one that the others explain."""
    if len(names) > _MAX_NAMES:
        names = [*names[: _MAX_NAMES - 2], f"{len(names) - _MAX_NAMES + 1} more", names[-1]]
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def _contradiction(regression: Regression, states: Sequence[int], from_rounding: bool) -> str:
    problem, log = regression.problem, regression.log
    needs, offers = [], []
    for state in states[:_MAX_MISFITS]:
        name, least = problem.states[state], np.abs(regression.misses(state, regression.tightest_fit(state))).max()
        shown = format_number(rounded(least, 4, +1))
        needs.append(f"{name} needs at least {shown} (it has {brief(problem.noise[state])})")
        offers.append(format_number(bound_with_margin(least)))
    step = int(np.abs(regression.misses(states[0], regression.least_squares[states[0]])).argmax())
    worst = log.locate(step) if log.sources[1:] else f"line {log.origins[step, 1]}"
    bound = "its rounding (the case gives no 'noise')" if from_rounding else "the noise bound"
    return (
        f"{_files(log)}: no plant explains the log within {bound}: {', '.join(needs)}"
        f"{', …' if states[_MAX_MISFITS:] else ''}; the worst step starts at {worst}. A term may be missing, the noise "
        f"larger, or the rows not consecutive. The least bound is not a safe one, as {WHY_MARGIN}: "
        f"try {joined(offers)}; see 'ddcbc-verify inspect'"
    )


def _files(log: Log) -> str:
    return ", ".join(log.sources[:3]) + (", …" if len(log.sources) > 3 else "")
