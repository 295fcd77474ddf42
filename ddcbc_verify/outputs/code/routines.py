"""What exported code does, written once. `translation` turns these methods into C, Python and MATLAB.

They keep to a small part of Python: numbers are reals unless they count a loop or are annotated `int`, a `list` is
changed in place, and a docstring becomes a comment. `v` holds ζ, the memory and the hidden variables. `stored` has the
inputs that are already decided, and `kept` the past values, the memory and the ends of how far the level has moved.
docs/soundness/filter.md proves them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, isnan, nan

Reals = Sequence[float]
Indices = Sequence[int]


def zeros(count: int) -> list[float]:
    return [0.0] * count


@dataclass(frozen=True)
class Tables:
    """Faces come in groups. A group is met if all the faces of one of its options are. Face f is the sum of two
    polynomials: part 2f + 1, which the inputs move, and part 2f. The filter's groups come first, then the monitor's.
    """

    states: int
    inputs: int
    pasts: int
    cells: int
    first_cell: int
    size: int
    delayed: bool
    given_first: bool
    """A law that is applied at once begins with the stored inputs."""
    sampled: bool
    first_input: Reals
    first_kept: Reals
    """NaN is a past value at rest."""
    present: Indices
    later: Indices
    """For each past value, where `v` has its variable now, and one step later than itself."""
    law_low: Reals
    law_high: Reals

    tracking: bool
    level: int
    level_start: float
    level_sign: float
    level_gain: Reals
    level_rise: Reals
    level_room: Reals

    filtering: bool
    law_passes: bool
    """The law's inputs are known to meet every face of the filter."""
    first_is_fixed: bool
    """The filter cannot replace stored first inputs."""
    attempts: int
    wanted_low: Reals
    wanted_high: Reals
    group_of: Indices
    groups: int
    faces: int
    held: Indices
    """1 for a face that is known to hold at the law's inputs."""
    unknown: Reals
    """How far each true variable may be from the filter's `v`."""

    checks: int
    unseen: Reals
    """How far each variable may be from `origin`, where the monitor is not given it."""
    caution: float
    threshold: float

    origin: Reals
    group_start: Indices
    option_start: Indices
    part_start: Indices
    term_start: Indices
    weight: Reals
    factor: Indices
    allowance: Reals
    epsilon: float
    tiny: float


class Routines(Tables):
    def law(self, v: Reals, out: list[float]) -> None:
        """The certificate's law."""

    def update(self, v: Reals, out: list[float]) -> None:
        """The next value of the law's own memory."""

    def clip(self, value: float, low: float, high: float) -> float:
        """NaN stays NaN."""
        if value < low:
            return low
        if value > high:
            return high
        return value

    def shift(self, v: Reals, radius: Reals, z: list[float], reach: list[float]) -> None:
        """Polynomials are in z. Each true variable is within reach - |z| of it."""
        for i in range(self.size):
            z[i] = v[i] - self.origin[i]
            reach[i] = abs(z[i]) + radius[i] + self.epsilon * (abs(v[i]) + abs(z[i])) + self.tiny

    def enclose(self, part: int, z: Reals, reach: Reals, side: float) -> float:
        """A bound on the true value of a polynomial, rounding included: above for side 1, below for -1."""
        value = 0.0
        narrow = 0.0
        wide = 0.0
        for k in range(self.part_start[part], self.part_start[part + 1]):
            term = self.weight[k]
            most = abs(term) + self.tiny
            for j in range(self.term_start[k], self.term_start[k + 1]):
                term = term * z[self.factor[j]]
                most = most * reach[self.factor[j]] + self.tiny
            value = value + term
            narrow = narrow + abs(term)
            wide = wide + most
        if side == 0.0:
            return value
        return value + side * (wide - narrow + self.allowance[part] * wide)

    def locate(self, v: Reals, radius: Reals, z: list[float], reach: list[float]) -> None:
        """The point that must be in a piece. A sampled controller has updated its memory by then."""
        point = zeros(self.size)
        for i in range(self.size):
            point[i] = v[i]
        if self.sampled and self.cells:
            updated = zeros(self.cells)
            self.update(v, updated)
            for i in range(self.cells):
                point[self.first_cell + i] = updated[i]
        self.shift(point, radius, z, reach)

    def meets(self, option: int, z: Reals, reach: Reals, room: Reals) -> bool:
        """Whether every face of one piece surely holds. NaN does not."""
        for face in range(self.option_start[option], self.option_start[option + 1]):
            if not self.enclose(2 * face + 1, z, reach, 1.0) <= room[face]:
                return False
        return True

    def allows(self, group: int, z: Reals, reach: Reals, room: Reals) -> bool:
        for option in range(self.group_start[group], self.group_start[group + 1]):
            if self.meets(option, z, reach, room):
                return True
        return False

    def survey(self, kept: Reals, v: list[float], radius: list[float], room: list[float]) -> None:
        """How large the inputs' part of each face may be."""
        z = zeros(self.size)
        reach = zeros(self.size)
        for i in range(self.size):
            radius[i] = self.unknown[i]
        for i in range(self.first_cell + self.cells, self.size):
            v[i] = self.origin[i]
        if self.tracking:
            near = kept[self.pasts + self.cells]
            far = kept[self.pasts + self.cells + 1]
            v[self.level] = self.level_start + self.level_sign * (0.5 * (near + far))
            radius[self.level] = 0.5 * (far - near) + self.epsilon * (abs(self.level_start) + far)
        self.locate(v, radius, z, reach)
        for face in range(self.faces):
            room[face] = -self.enclose(2 * face, z, reach, 1.0)
            if self.held[face] == 1:
                at_law = self.enclose(2 * face + 1, z, reach, -1.0)
                if at_law > room[face]:
                    room[face] = at_law

    def choose(self, kept: Reals, wanted: Reals, v: list[float]) -> None:
        """Move the inputs in v from the law's towards those wanted, each group as far as it is seen to be safe."""
        radius = zeros(self.size)
        z = zeros(self.size)
        reach = zeros(self.size)
        room = zeros(self.faces)
        base = zeros(self.inputs)
        goal = zeros(self.inputs)
        best = zeros(self.inputs)
        share = zeros(self.groups)
        safe = zeros(self.groups)
        unsafe = zeros(self.groups)
        found = zeros(self.groups)
        self.survey(kept, v, radius, room)
        for i in range(self.inputs):
            base[i] = v[self.states + i]
            best[i] = base[i]
            goal[i] = self.clip(wanted[i], self.wanted_low[i], self.wanted_high[i])
            if isnan(goal[i]):
                goal[i] = base[i]
        for g in range(self.groups):
            share[g] = 1.0
            unsafe[g] = 1.0
        for attempt in range(self.attempts):
            for i in range(self.inputs):
                trial = goal[i]
                if share[self.group_of[i]] < 1.0:
                    trial = base[i] + share[self.group_of[i]] * (goal[i] - base[i])
                v[self.states + i] = self.clip(trial, self.wanted_low[i], self.wanted_high[i])
            self.locate(v, radius, z, reach)
            pending = 0.0
            for g in range(self.groups):
                if safe[g] < 1.0:
                    if self.allows(g, z, reach, room):
                        safe[g] = share[g]
                        found[g] = 1.0
                    else:
                        unsafe[g] = share[g]
                if safe[g] < 1.0:
                    pending = 1.0
            for i in range(self.inputs):
                if found[self.group_of[i]] == 1.0 and safe[self.group_of[i]] == share[self.group_of[i]]:
                    best[i] = v[self.states + i]
            if pending == 0.0:
                break
            for g in range(self.groups):
                share[g] = 0.5 * (safe[g] + unsafe[g])
                if attempt == self.attempts - 2 and found[g] == 0.0:
                    share[g] = 0.0
        complete = 1.0
        if not self.law_passes:
            for g in range(self.groups):
                complete = complete * found[g]
        for i in range(self.inputs):
            v[self.states + i] = base[i]
            if complete == 1.0:
                v[self.states + i] = best[i]

    def recall(self, stored: Reals, kept: Reals, x: Reals, v: list[float]) -> None:
        """Fill v with the present step, under the law's inputs."""
        for i in range(self.states):
            v[i] = x[i]
        for i in range(self.inputs):
            v[self.states + i] = nan
        for i in range(self.pasts):
            v[self.states + self.inputs + i] = kept[i]
            if isnan(kept[i]):
                v[self.states + self.inputs + i] = v[self.present[i]]
        for i in range(self.cells):
            v[self.first_cell + i] = kept[self.pasts + i]
        if self.delayed or (self.given_first and not isnan(stored[0])):
            for i in range(self.inputs):
                v[self.states + i] = stored[i]
        elif self.inputs:
            command = zeros(self.inputs)
            self.law(v, command)
            for i in range(self.inputs):
                v[self.states + i] = self.clip(command[i], self.law_low[i], self.law_high[i])

    def advance(self, stored: list[float], kept: list[float], v: list[float], u: list[float]) -> None:
        """Hand out the inputs in v, and prepare the next step."""
        for i in range(self.inputs):
            u[i] = v[self.states + i]
        for i in range(self.pasts):
            if isnan(kept[i]):
                v[self.states + self.inputs + i] = v[self.present[i]]
        for i in range(self.pasts):
            kept[i] = v[self.later[i]]
        if self.cells:
            updated = zeros(self.cells)
            self.update(v, updated)
            for i in range(self.cells):
                kept[self.pasts + i] = updated[i]
        if self.delayed:
            self.law(v, stored)
        if self.given_first:
            stored[0] = nan
        if self.tracking:
            for i in range(2):
                moved = self.level_gain[i] * kept[self.pasts + self.cells + i] + self.level_rise[i]
                kept[self.pasts + self.cells + i] = self.clip(moved, 0.0, self.level_room[i])

    def run_init(self, stored: list[float], kept: list[float]) -> None:
        for i in range(len(self.first_input)):
            stored[i] = self.first_input[i]
        for i in range(len(self.first_kept)):
            kept[i] = self.first_kept[i]

    def run_step(self, stored: list[float], kept: list[float], x: Reals, u: list[float]) -> None:
        v = zeros(self.size)
        self.recall(stored, kept, x, v)
        self.advance(stored, kept, v, u)

    def run_filter(self, stored: list[float], kept: list[float], x: Reals, wanted: Reals, u: list[float]) -> None:
        """Where the first step's inputs are fixed, or a past input rests at them, the law has that step."""
        v = zeros(self.size)
        self.recall(stored, kept, x, v)
        if self.filtering:
            unbound = 1.0
            if self.first_is_fixed and not isnan(stored[0]):
                unbound = 0.0
            for i in range(self.pasts):
                if isnan(v[self.states + self.inputs + i]):
                    unbound = 0.0
            if unbound == 1.0:
                self.choose(kept, wanted, v)
        self.advance(stored, kept, v, u)

    def observe(self, x: Reals, u: Reals, z: list[float], reach: list[float]) -> None:
        v = zeros(self.size)
        for i in range(self.states):
            v[i] = x[i]
        for i in range(self.inputs):
            v[self.states + i] = u[i]
        for i in range(self.states + self.inputs, self.size):
            v[i] = self.origin[i]
        self.shift(v, self.unseen, z, reach)

    def lowest(self, group: int, z: Reals, reach: Reals) -> float:
        """The least over the pieces of the largest face."""
        least = inf
        for option in range(self.group_start[group], self.group_start[group + 1]):
            worst = -inf
            for face in range(self.option_start[option], self.option_start[option + 1]):
                value = self.enclose(2 * face, z, reach, self.caution)
                if not isfinite(value):
                    return value
                if value > worst:
                    worst = value
            if worst < least:
                least = worst
        return least

    def run_barrier(self, x: Reals, u: Reals) -> float:
        z = zeros(self.size)
        reach = zeros(self.size)
        self.observe(x, u, z, reach)
        return self.lowest(self.groups, z, reach)

    def run_monitor(self, x: Reals, u: Reals) -> bool:
        z = zeros(self.size)
        reach = zeros(self.size)
        self.observe(x, u, z, reach)
        for i in range(self.size):
            if not isfinite(z[i]):
                return False
        for group in range(self.groups, self.groups + self.checks):
            value = self.lowest(group, z, reach)
            if not (isfinite(value) and value < self.threshold):
                return False
        return True
