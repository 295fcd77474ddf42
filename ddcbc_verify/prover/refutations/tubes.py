"""Every run from one start that keeps the specification, whatever its inputs: as boxes, and as linear inequalities.

The plant, the noise and the disturbances are fixed. If the boxes run out, or the inequalities have no solution, then
there is no such run. A run that leaves the domain is excused, so the tube ends before any can.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from flint import fmpq

from ddcbc_verify.checker.intervals import ONE, ZERO, Interval, Undefined, point
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, positions_of
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.simulator import plant_trees
from ddcbc_verify.prover.refutations.limits import forbidden_regions
from ddcbc_verify.prover.refutations.relaxations import Linearisation, Relaxation, Row, Slopes
from ddcbc_verify.prover.refutations.replay import Scenario
from ddcbc_verify.prover.refutations.starts import common, typical_sizes

Box = Sequence[Interval | None]
Cuts = Mapping[tuple[int, int], Interval]
"""By step and position in ζ, the part of an input's range that is in question."""
_Enclosure = tuple[Slopes, Interval, Interval]


class Setting:
    """What all tubes of one plant share. In continuous time a step lasts `period`, within which inputs may change."""

    def __init__(self, problem: Problem, plant: Matrix | None, period: Fraction | None) -> None:
        self.problem, self.plant, self.period = problem, plant, period
        positions, self.scales = positions_of(problem.names), typical_sizes(problem).tolist()

        def linearised(faces: Sequence[Poly]) -> list[Linearisation]:
            return [Linearisation(_tree(face, positions)) for face in faces]

        self.rows = [Linearisation(tree) for tree in plant_trees(problem, plant)]
        self.domain = linearised(problem.domain.constraints(problem.names) if problem.domain else ())
        # The bounds of the inputs are the ranges of their variables.
        stated = len(problem.input_set.faces) - len(problem.input_set.where)
        regions = (part for part in forbidden_regions(problem) if part.obligation != "input" or part.number >= stated)
        self.regions = [(region.obligation == "unsafe", linearised(region.faces)) for region in regions]
        self.limits = [
            tuple(None if end is None else rational(end) for end in pair)
            for pair in common(problem.state_set, problem.input_set).bounds
        ]
        faces = [*self.rows * (4 if problem.continuous else 1), *(face for _, part in self.regions for face in part)]
        self.cost = problem.size + sum(3 + face.cost for face in faces)


class _Broken(Exception):
    """No run gets this far."""


class Tube:
    """`is_empty` once no run lasts for `steps`. `points` has the relaxation's variable for each entry of each ζ."""

    def __init__(self, setting: Setting, scenario: Scenario, cuts: Cuts) -> None:
        self.setting, self.problem, self.scenario, self.cuts = setting, setting.problem, scenario, cuts
        self.relaxation, self.steps, self.is_empty = Relaxation(), 0, False
        self.points: list[list[int]] = []
        self.noises: list[list[int]] = []
        self.ends: list[int] = []
        """For each point, how many rows it takes to get there."""
        try:
            self._arrive(self._first())
            for noise in scenario.noises:
                values = map(point, map(rational, noise))
                self.noises.append([self._variable(index, value) for index, value in enumerate(values)])
                self.steps += 1
                self._arrive(self._next(self._flowed() if self.problem.continuous else self._stepped()))
        except _Broken:
            self.is_empty = True
        except Undefined:  # a run may leave the domain
            self.steps -= 1
            del self.relaxation.rows[self.ends[-1] if self.ends else 0 :]

    def _first(self) -> list[int]:
        problem, states = self.problem, len(self.problem.states)
        named = problem.initial_sets[self.scenario.region].named(problem.names)
        given = [point(rational(value)) for value in self.scenario.start]
        found = [self._variable(index, given[index]) for index in range(states)]
        for index, name in enumerate(problem.inputs, states):
            found.append(
                self._variable(index, given[index]) if name in named and not problem.continuous else self._input(index)
            )
        for index, past in enumerate(problem.past, len(found)):
            found.append(self._variable(index, given[index]) if problem.names[index] in named else found[past.variable])
        self._require_domain([self.relaxation.ranges[variable] for variable in found])
        return found + self._disturbances()

    def _next(self, states: list[int]) -> list[int]:
        problem, last = self.problem, self.points[-1]
        inputs = range(len(states), len(states) + len(problem.inputs))
        places = {(past.variable, past.lag): i for i, past in enumerate(problem.past, inputs.stop)}
        pasts = [last[places.get((variable, lag - 1), variable)] for variable, lag in places]
        return [*states, *map(self._input, inputs), *pasts, *self._disturbances()]

    def _stepped(self) -> list[int]:
        last = self.points[-1]
        successors = self._enclosed([self.relaxation.ranges[variable] for variable in last])
        self._require_domain([found and found[2] for found in successors])
        states = []
        for index, found in enumerate(successors):
            states.append(self._variable(index, self._kept(index, found and found[2]), derived=found is not None))
            if found:
                self._row(
                    [(states[-1], ONE), *((last[i], -a) for i, a in found[0].items()), (self.noises[-1][index], -ONE)],
                    found[1],
                )
        return states

    def _flowed(self) -> list[int]:
        """x⁺ − x is the period times the mean slope, which is linear in the means of the states and the inputs.

        The last point's inputs stand for their means. A state whose slope stays in a range of width W has a mean within
        W·period/8 of the middle of its two ends.
        """
        last, count, ranges = self.points[-1], len(self.problem.states), self.relaxation.ranges
        period = rational(self.setting.period or Fraction(0))
        path, slopes = self._path([ranges[variable] for variable in last], period)
        means = [self._variable(i, path[i], derived=slopes[i] is not None) for i in range(count)] + last[count:]
        states = []
        for index, found in enumerate(slopes):
            now = ranges[last[index]]
            if found is None or now is None:
                states.append(self._variable(index, self._kept(index, None)))
                continue
            states.append(self._variable(index, self._kept(index, now + point(period) * found[2]), derived=True))
            moves = [(states[-1], 1 / period), (last[index], -1 / period), (self.noises[-1][index], -ONE)]
            self._row([*moves, *((means[i], -slope) for i, slope in found[0].items())], found[1])
            off, half = found[2].radius * period / 4, fmpq(-1, 2)
            self._row([(means[index], ONE), (last[index], half), (states[-1], half)], Interval(-off, off))
        return states

    def _path(self, box: Box, period: fmpq) -> tuple[Box, list[_Enclosure | None]]:
        """A box that no run leaves in one step while it keeps its limits, and the slopes on it."""
        count, during = len(self.problem.states), Interval(ZERO, period)
        guess = list(box[:count])
        for _ in range(6):
            guess = [part and _widened(part, self.setting.scales[i]) for i, part in enumerate(guess)]
            path = [self._kept(index, part) for index, part in enumerate(guess)]
            slopes = self._enclosed([*path, *box[count:]])
            reached = [now and found and now + during * found[2] for now, found in zip(box, slopes, strict=False)]
            pairs = zip(guess, reached, strict=True)
            if all(outer is None or (inner and outer.lo < inner.lo and inner.hi < outer.hi) for outer, inner in pairs):
                self._require_domain(reached)
                return path, slopes
            guess = reached
        raise Undefined("the step is too long")

    def _enclosed(self, box: Box) -> list[_Enclosure | None]:
        """The plant's rows, whose values include the noise."""
        noises = (point(rational(value)) for value in self.scenario.noises[self.steps - 1])
        rows = (_on(row, box) for row in self.setting.rows)
        return [found and (found[0], found[1], found[2] + noise) for found, noise in zip(rows, noises, strict=True)]

    def _arrive(self, variables: list[int]) -> None:
        """Where all faces of a forbidden region hold but one, a safe run is beyond that one."""
        box = [self.relaxation.ranges[variable] for variable in variables]
        inputs = set(range(len(self.problem.states), self.problem.size)) if self.problem.continuous else set()
        for is_closed, faces in self.setting.regions:
            if any(inputs.intersection(face.variables) for face in faces):
                continue  # they are means, and no input need ever have that value
            found = [_on(face, box) for face in faces]
            doubtful = [one for one in found if not (one and (one[2].hi <= 0 if is_closed else one[2].hi < 0))]
            if not doubtful:
                raise _Broken
            if len(doubtful) == 1 and (one := doubtful[0]):
                terms = [(variables[index], -slope) for index, slope in one[0].items()]
                self._row(terms, point(one[1].hi), is_limit=True)
        self.points.append(variables)
        self.ends.append(len(self.relaxation.rows))

    def _require_domain(self, box: Box) -> None:
        if not all((found := _on(face, box)) and found[2].hi <= 0 for face in self.setting.domain):
            raise Undefined("a run may leave the domain")

    def _kept(self, index: int, values: Interval | None) -> Interval | None:
        """Those within the variable's own limits."""
        low, high = self.setting.limits[index]
        if values is not None:
            low = values.lo if low is None else max(low, values.lo)
            high = values.hi if high is None else min(high, values.hi)
        if low is None or high is None:
            return None
        if low > high:
            raise _Broken
        return Interval(low, high)

    def _input(self, index: int) -> int:
        return self._variable(index, self._kept(index, self.cuts.get((self.steps, index))))

    def _disturbances(self) -> list[int]:
        values = self.scenario.disturbances[self.steps] if self.problem.disturbances else ()
        return [
            self._variable(i, point(rational(value))) for i, value in enumerate(values, self.problem.size - len(values))
        ]

    def _variable(self, index: int, within: Interval | None, *, derived: bool = False) -> int:
        return self.relaxation.variable(within, self.setting.scales[index], derived=derived)

    def _row(self, terms: Sequence[tuple[int, fmpq]], allowed: Interval, *, is_limit: bool = False) -> None:
        slopes: Slopes = {}
        for variable, slope in terms:
            slopes[variable] = slopes.get(variable, ZERO) + slope
        self.relaxation.rows.append(Row(slopes, allowed, is_limit))


def _on(function: Linearisation, box: Box) -> _Enclosure | None:
    """`None` where nothing is known of it."""
    known = {index: part for index in function.variables if (part := box[index]) is not None}
    try:
        return function.on(known) if len(known) == len(function.variables) else None
    except Undefined:
        return None


def _widened(values: Interval, scale: float) -> Interval:
    room = values.radius / 16 + rational(Fraction(f"{scale:.0e}")) / 1000
    return Interval(values.lo - room, values.hi + room)


def _tree(face: Poly, positions: Mapping[str, int]) -> Node:
    terms: list[Node] = [Number(Fraction(0))]
    for monomial, value in face.items():
        counts = {name: monomial.count(name) for name in monomial}
        powers = [
            Variable(positions[name])
            if count == 1
            else Apply("^", (Variable(positions[name]), Number(Fraction(count))))
            for name, count in counts.items()
        ]
        terms.append(Apply("*", (Number(Fraction(value)), *powers)))
    return Apply("+", tuple(terms))
