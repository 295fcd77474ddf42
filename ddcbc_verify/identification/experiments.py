"""What is wrong with a log that is too poor, and which experiment to run next."""

from collections.abc import Sequence

import numpy as np

from ddcbc_verify.core.expressions import variables_of
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.identification.regression import Regression

_MAX_NAMES = 8
_STEPS_PER_TERM = 10
_DITHER = 0.1
"""As a share of the input's range."""


def term_names(regression: Regression) -> list[str]:
    if not regression.from_equation:
        return list(regression.problem.features)
    return [f"the factor of {parameter.name}" for parameter in regression.row.parameters]


def too_short(regression: Regression, terms: int) -> str:
    steps = len(regression.log)
    what = (
        f"parameters of {regression.names[0]}" if regression.from_equation else "terms (states, inputs and dictionary)"
    )
    return (
        f"{steps} step{'s' * (steps != 1)} cannot determine {terms} {what}; at least {terms} steps are needed "
        f"({terms + 1} rows of one run), and more to test the form of the plant. Log {_STEPS_PER_TERM * terms} steps "
        f"or more{' with random inputs' * bool(regression.problem.inputs)}, {_knowledge(regression)}"
    )


def inseparable(regression: Regression, groups: Sequence[Sequence[int]]) -> str:
    """`groups` are regressors that move together."""
    problem, points, trees = regression.problem, regression.log.points, regression.row.regressors
    count, controls = len(problem.states), range(len(problem.states), len(problem.states) + len(problem.inputs))
    involved = {index for group in groups for index in group}
    if regression.from_equation:
        involved = {variable for index in involved for variable in variables_of(trees[index])}
    past = range(controls.stop, controls.stop + len(problem.past))
    idle = [i for i in regression.row.variables if i not in past and np.ptp(points[:, i]) == 0]
    if involved.intersection(idle):
        stays = joined([f"{problem.names[i]} stays at {brief(points[0, i])}" for i in idle])
        its, it_moves = ("their", "they move") if idle[1:] else ("its", "it moves")
        how = _excitation(regression, [i for i in idle if i in controls] or (controls if idle[0] < count else []))
        return f"{stays} throughout the log, so {its} effect cannot be learnt; log a run in which {it_moves}{how}"
    group = groups[0]
    names = [term_names(regression)[index] for index in group]
    if len(names) == 1:
        term = names[0] if regression.from_equation else f"the term {names[0]}"
        return f"{term} is 0 throughout the log, so its effect cannot be learnt; drop it or excite it"
    if regression.from_equation:
        names = [regression.row.parameters[index].name for index in group]
        named = sorted({variable for index in group for variable in variables_of(trees[index])})
    else:
        named = [index for index in group if index < problem.size]
    inputs = [index for index in named if index in controls]
    cure = f"log a run in which they move independently{_excitation(regression, inputs or controls)}"
    if inputs and named[0] < count:
        low, high = _range(regression, inputs[-1])
        cure = (
            f"if {problem.names[inputs[-1]]} was set by feedback, add a random signal to it and log again (about "
            f"±{brief(_DITHER * (high - low), 2)}, drawn anew at each step, for {_length(regression)}), "
            f"{_knowledge(regression)}"
        )
    elif regression.from_equation:
        cure = f"merge them into one parameter, give them bounds, or {cure}"
    elif any(index in past for index in named):
        cure = f"keep fewer values in 'past', or {cure}"
    elif any(problem.dictionary[index - problem.size].variables for index in group if index >= problem.size):
        cure = f"drop one from the dictionary, or {cure}"
    return f"{joined(names)} cannot be told apart in this log; {cure}"


def joined(names: Sequence[str]) -> str:
    """Such as "a, b and c". A long list keeps its last name, which is the one that the others explain."""
    if len(names) > _MAX_NAMES:
        names = [*names[: _MAX_NAMES - 2], f"{len(names) - _MAX_NAMES + 1} more", names[-1]]
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def _excitation(regression: Regression, inputs: Sequence[int]) -> str:
    if not inputs:
        return ""
    ranges = ((regression.problem.names[index], *_range(regression, index)) for index in inputs[:_MAX_NAMES])
    moves = [f"{name} between {brief(low, 3)} and {brief(high, 3)}" for name, low, high in ranges]
    return f": switch {joined(moves)} at random times, for {_length(regression)}"


def _range(regression: Regression, index: int) -> tuple[float, float]:
    """An input's limits. The logged range stands in for one that it lacks."""
    column, (low, high) = regression.log.points[:, index], regression.problem.input_set.bounds[index]
    spread = 0 if np.ptp(column) else abs(column[0]) / 2 or 1
    return float(column.min() - spread if low is None else low), float(column.max() + spread if high is None else high)


def _length(regression: Regression) -> str:
    return f"{_STEPS_PER_TERM * len(regression.units)} steps or more"


def _knowledge(regression: Regression) -> str:
    if regression.from_equation:
        return "or give the parameters bounds"
    return "or state what you know of the plant in 'equations'"
