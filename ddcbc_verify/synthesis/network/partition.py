"""The subsystems of a plant, from which variables each equation reads."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from ddcbc_verify.core.expressions import variables_of
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.evaluate import Array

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


def subsystems(estimate: Estimate, point: Array) -> list[Subsystem] | None:
    """`None` where one input or one constraint ties too many states together. Slopes are taken at `point`."""
    problem, groups, reads = estimate.problem, _Groups(estimate.problem), read_by(estimate.problem)
    count, first_past = len(problem.states), len(groups.of)
    present = {i: i for i in groups.of} | {i: past.variable for i, past in enumerate(problem.past, first_past)}
    for state, variables in enumerate(reads):
        if not groups.join([state, *(present[i] for i in variables if present.get(i, 0) >= count)]):
            return None
    positions = {name: i for i, name in enumerate(problem.names)}
    for region in problem.regions:
        tied = [[i for i, _ in face.normal] for face in region.where]
        for indices in tied + [[positions[name] for name in face.variables] for face in region.curved]:
            groups.join(present[i] for i in indices)
    _join_by_dynamics(groups, [estimate.row_jacobian(state, point) for state in range(count)])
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
