"""The subsystems of a plant, from which variables each equation reads."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.core.expressions import variables_of
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.sampling import stated_box

MAX_STATES = 8
_STRONG_LOOP = 0.5
_MARGINAL = 1e-6


@dataclass(frozen=True)
class Subsystem:
    """Positions in ζ. `foreign` are the other variables that its equations read: neighbours' and disturbances."""

    states: tuple[int, ...]
    inputs: tuple[int, ...]
    past: tuple[int, ...]
    foreign: tuple[int, ...]

    @property
    def own(self) -> tuple[int, ...]:
        return (*self.states, *self.inputs, *self.past)


def read_by(problem: Problem) -> list[tuple[int, ...]]:
    """For each state, the variables of its row; or without a log, of its model."""
    if problem.data is None:
        return [variables_of(expression.tree) for expression in problem.model or ()]
    return [row.variables for row in problem.rows]


class _Groups:
    """Disjoint sets of states and inputs."""

    def __init__(self, problem: Problem) -> None:
        self.count = len(problem.states)
        self.of = {index: [index] for index in range(self.count + len(problem.inputs))}

    def is_driven(self, index: int) -> bool:
        return max(self.of[index]) >= self.count

    def join(self, indices: Iterable[int]) -> bool:
        """Whether they are now together. They are not if that would be too many states."""
        members = sorted({member for index in indices for member in self.of[index]})
        if sum(member < self.count for member in members) > MAX_STATES:
            return False
        self.of |= dict.fromkeys(members, members)
        return True

    def join_all(self, ties: Iterable[Iterable[int]]) -> bool:
        """All or none: where ties run through the whole network, the first few would only make odd lumps."""
        before = dict(self.of)
        if not (joined := all(map(self.join, ties))):
            self.of = before
        return joined


def subsystems(estimate: Estimate, point: Array) -> list[Subsystem] | None:
    """`None` where an input acts on nothing. Slopes are taken at `point`."""
    problem, groups, reads = estimate.problem, _Groups(estimate.problem), read_by(estimate.problem)
    count, first_past = len(problem.states), len(groups.of)
    present = {i: i for i in groups.of} | {i: past.variable for i, past in enumerate(problem.past, first_past)}
    slopes = [estimate.row_jacobian(state, point) for state in range(count)]
    drives = [(state, i) for state, variables in enumerate(reads) for i in variables if present.get(i, 0) >= count]
    if not groups.join_all((state, present[i]) for state, i in drives):
        # Each input goes where it does most, and the other states take it for a disturbance.
        widths = _widths(problem)
        effects = {(state, i): abs(slopes[state].get(i, 0)) * widths[i] / widths[state] for state, i in drives}
        for state, i in sorted(drives, key=effects.__getitem__, reverse=True):
            if len(groups.of[present[i]]) == 1:
                groups.join((state, present[i]))
    _join_by_dynamics(groups, slopes)
    positions = {name: i for i, name in enumerate(problem.names)}
    for face in (face for region in problem.regions for face in region.curved):
        groups.join(present[positions[name]] for name in face.variables)
    groups.join_all([present[i] for i, _ in face.normal] for region in problem.regions for face in region.where)
    pasts = defaultdict(list)
    for index in range(first_past, len(present)):
        pasts[present[index]].append(index)
    found = []
    for members in (members for index, members in groups.of.items() if index == members[0]):
        states, past = [i for i in members if i < count], sorted(k for i in members for k in pasts[i])
        if not states:
            return None
        foreign = {i for state in states for i in reads[state]} - {*members, *past}
        found.append(Subsystem(tuple(states), tuple(members[len(states) :]), tuple(past), tuple(sorted(foreign))))
    return found


def _widths(problem: Problem) -> Array:
    """Of each variable's limits, or 1 where it lacks one."""
    widths = np.min([high - low for low, high in map(stated_box, (problem.state_set, problem.input_set))], axis=0)
    return np.where(np.isfinite(widths) & (widths > 0), widths, 1)


def _join_by_dynamics(groups: _Groups, slopes: list[dict[int, float]]) -> None:
    """States in a strong loop belong together, and one that does not settle by itself goes with what drives it."""
    damping = [max(1 - abs(row.get(state, 0)), _MARGINAL) for state, row in enumerate(slopes)]
    loops = [
        (abs(slope * slopes[j].get(i, 0)) / (damping[i] * damping[j]), i, j)
        for i, row in enumerate(slopes)
        for j, slope in row.items()
        if i < j < len(slopes)
    ]
    for gain, i, j in sorted((loop for loop in loops if not math.isnan(loop[0])), reverse=True):
        if gain >= _STRONG_LOOP and not (groups.is_driven(i) and groups.is_driven(j)):
            groups.join((i, j))
    for _ in range(MAX_STATES):
        for state, row in enumerate(slopes):
            if not groups.is_driven(state) and damping[state] < 0.1:
                drivers = [
                    (abs(slope), j) for j, slope in row.items() if j < len(slopes) and slope and groups.is_driven(j)
                ]
                groups.join([state, max(drivers, default=(0, state))[1]])
