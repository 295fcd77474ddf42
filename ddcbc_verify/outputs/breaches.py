"""A run that breaks the specification, as the outputs show it."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.phrases import MOST_LISTED, coordinates, moment
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Trajectory


class Breach:
    """`points` go by `names`: ζ, and then the controller's memory."""

    def __init__(self, run: Trajectory, problem: Problem) -> None:
        self.problem, self.names = problem, (*problem.names, *run.memory)
        self.points = [(*point, *(values[k] for values in run.memory.values())) for k, point in enumerate(run.points)]
        self.times: Sequence[int | Fraction] = run.times or range(len(run.points))

    @cached_property
    def culprits(self) -> list[int]:
        """The positions of the variables in the limits that the last point breaks."""
        problem, point = self.problem, dict(zip(self.names, self.points[-1], strict=True))
        limits = [face for part in (problem.state_set, problem.input_set) for face in part.constraints(problem.names)]
        faces = [face for face in limits if face.at(point) > 0] or [face for face in limits if face.at(point) == 0]
        for region in problem.unsafe_sets:
            constraints = region.constraints(problem.names)
            faces += constraints if all(face.at(point) <= 0 for face in constraints) else []
        named = {name for face in faces for name in face.variables}
        return [index for index, name in enumerate(self.names) if name in named]

    def moment(self, index: int) -> str:
        return moment(self.times[index])

    def values(self, index: int) -> str:
        """Of many variables, those at fault."""
        point = self.points[index]
        if len(point) <= MOST_LISTED:
            return coordinates(self.names, point)
        shown = (self.culprits or range(len(point)))[: MOST_LISTED // 2]
        values = coordinates([self.names[i] for i in shown], [point[i] for i in shown])
        return f"{values} (and {len(point) - len(shown)} more)"
