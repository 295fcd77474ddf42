"""From a design to exact claims: the law, the closed piece, and open pieces for the first step and the filter."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON, Horizon
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import LEVEL, Controller, Piece, PiecewiseClaim, Schedule, energy
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, matrix_within, vector_within, within
from ddcbc_verify.synthesis.proposals import expression_of
from ddcbc_verify.synthesis.quadratic.design import MARGIN, Solved, level_for
from ddcbc_verify.synthesis.quadratic.sets import Limit
from ddcbc_verify.verification.code_errors import with_rounding
from ddcbc_verify.verification.precision import DOUBLE, SINGLE


def claims_of(design: Solved) -> Iterator[PiecewiseClaim]:
    """With the safety filter's pieces, and then, in case those cannot be proved, without."""
    draft = _Draft(design)
    if (claim := draft.claim()) is None:
        return
    if pieces := draft.filter_pieces():
        yield replace(claim, pieces=(*claim.pieces, *pieces))
    yield claim


def horizon_of(design: Solved) -> float:
    """The number of steps for which a design for a finite horizon keeps the limits."""
    start, rate, c, limit = _rising(design)
    drift = c + (rate - 1) * start
    if (steps := (limit - start) / drift) <= 0 or rate == 1:
        return max(steps, 0)
    return math.log1p(steps * (rate - 1)) / math.log(rate) if steps * (rate - 1) > -1 else MAX_HORIZON


def _rising(design: Solved) -> tuple[float, float, float, float]:
    """(start, rate, c, limit) of the level."""
    start, rate = max(design.levels.start, 1e-6), design.choices.rate(design.task.steps)
    c = max(design.levels.c, start * (1 - rate) + 1e-6 / design.task.steps)
    most = 1 if design.task.plant.terms else min(max((1 - MARGIN) / design.utilisation**2, 1), 100)
    return start, rate, c, most * (1 + 1e-4) - (1 - design.level)


class _Draft:
    def __init__(self, design: Solved) -> None:
        self.design, self.plant, self.problem = design, design.task.plant, design.task.plant.problem
        self.slack = MARGIN * design.choices.change(design.task.steps)
        self.grain = 1e-3 * self.slack / len(design.center)
        """What the rounding of one number may change, in the coordinates where the set is the unit ball."""
        plant, whiten, depth = self.plant, np.linalg.inv(design.root), math.sqrt(design.choices.settled)
        effects = whiten @ design.linearised.matrix[: len(whiten), 1:]
        weights = np.maximum(np.linalg.norm(effects, axis=0), 1 / design.extent)
        weights[plant.kept] = np.maximum(weights[plant.kept], np.linalg.norm(whiten, axis=0))
        weights[plant.kept] += weights[plant.inputs] @ np.abs(design.gain)
        self.resolution = self.grain / weights
        self.center = vector_within(design.center, depth * self.resolution)
        extent, names = design.extent[plant.kept], [self.problem.names[i] for i in plant.kept]
        matrix = matrix_within(whiten.T @ whiten, self.grain / np.outer(extent, extent))
        self.barrier = Poly.quadratic(names, matrix, [self.center[i] for i in plant.kept])
        self.horizon: Horizon = INFINITE
        self.reach: int | None = None
        self.schedule = self._schedule()
        self.level = Poly.variable(LEVEL) if self.schedule else Poly.constant(within(design.level, self.grain))
        self.next_level = self.level * self.schedule.rate + self.schedule.c if self.schedule else self.level
        stores = zip(self.problem.states, design.levels.weights, strict=False)
        stored = Poly.sum(Poly.variable(energy(state)) * within(k, self.grain * k) for state, k in stores if k > 0)
        self.faces = [self.barrier - stored - self.level]
        for limit, share in design.usage:
            after = level_for(limit, design.task, design.choices)
            if limit.kind == "limit" and after < 1 and share**2 > (1 - MARGIN) * after:
                self.faces.append(self._face(limit))  # The ellipsoid reaches past it, but no step lands there.
                if not self.schedule:
                    self.next_level = Poly.constant(within(after - (1 - design.level), self.grain))

    def claim(self) -> PiecewiseClaim | None:
        sets, controller = self.design.task.sets, self._controller()
        if sets.has_first and self.design.opening is None:
            return None
        starts = [self._start_piece(region, controller) for region in self.problem.initial_sets if sets.has_first]
        keeps = sets.keeps_domain or self.problem.domain is None
        return PiecewiseClaim(
            controller, (tuple(self.faces), *starts), self.horizon, self.schedule, self.reach, None, keeps
        )

    def filter_pieces(self) -> list[Piece]:
        """Inputs whose step lands in the closed piece. Under rms, a B above the level shows that energy is spent."""
        design, problem = self.design, self.problem
        if design.onward is None or not problem.inputs or design.onward[0, 0] >= design.level:
            return []
        # A little of B leaves the prover room in every direction, even where the step forgets the state.
        onward = self._quadratic(design.onward) - self.next_level * rounded(1 - self.slack / 8, 12)
        onward += self.barrier * rounded(self.slack / 8 * min(design.choices.rate(design.task.steps), 1), 1, -1)
        stated = problem.input_set.constraints(problem.names)
        others = [limit for limit, _ in design.usage if not limit.name.endswith("sets.input")]
        shared = (
            *self.faces,
            *stated,
            *(self._face(limit) for limit in others if limit.rows[:, self.plant.inputs].any()),
        )
        pieces = [(*shared, onward)]
        if problem.rms and (kept := 1 - 1 / min(rms.memory for rms in problem.rms)):
            pieces.append((*shared, onward - (self.barrier - self.level) * rounded(kept, 12, -1)))
        return pieces

    def _schedule(self) -> Schedule | None:
        design = self.design
        if design.task.steps < math.inf:
            start, rate, c, limit = _rising(design)
            self.horizon = max(min(math.ceil(horizon_of(design) * (1 - 1e-6)) - 1, MAX_HORIZON), 0)
            exact_rate = within(rate, 1e-9 * self.slack)
            return Schedule(rounded(start, 12, 1), exact_rate, rounded(c, 12, 1), rounded(limit, 9, 1))
        if self.problem.reach is None:
            return None
        rate, stored = design.choices.rate(math.inf), 1 - design.level
        final = design.levels.c / (1 - rate)
        start = max(design.levels.start, final + 0.1 * (1 - stored - final))
        allowed = design.choices.settled / max(design.used("target"), 0.1) ** 2 - stored
        settled = final + 0.9 * (min(allowed, start) - final)
        self.reach = math.ceil(math.log((settled - final) / (start - final)) / math.log(rate) * (1 + 1e-6) + 1e-3)
        exact_rate = within(rate, 1e-7 * self.slack)
        floor = rounded(final / 2, 1)  # never reached, but it tells the prover how small the set gets
        return Schedule(rounded(start, 9, 1), exact_rate, rounded(design.levels.c, 9), floor, rounded(settled, 9, 1))

    def _controller(self) -> Controller:
        design, plant, names = self.design, self.plant, self.problem.names
        if not plant.inputs:
            return Controller()
        gain, offsets, center = np.zeros((len(plant.inputs), len(names))), design.center.copy(), floats(self.center)
        gain[:, plant.kept], depth = design.gain, math.sqrt(design.choices.settled)
        offsets = design.center[plant.inputs] + gain @ (center - design.center)
        cancelled = []
        for term, fit, gains in zip(plant.terms, design.linearised.envelopes, design.cancellation.T, strict=True):
            own = list(term.variables)
            size = abs(fit.offset) + fit.radius + (np.abs(fit.slopes) + fit.sector) @ design.extent[own]
            cancelled.append(vector_within(gains, depth * self.resolution[plant.inputs] / size))
            gain[:, own] -= np.outer(gains, fit.slopes)
            offsets -= gains * (fit.offset + fit.slopes @ (center - design.anchor)[own])
        laws = []
        for k, resolution in enumerate(self.resolution[plant.inputs]):
            pairs = zip(vector_within(gain[k], resolution / design.extent), range(len(names)), strict=True)
            parts = [(slope, self._offset(i)) for slope, i in pairs]
            parts += [(gains[k], term.tree) for gains, term in zip(cancelled, plant.terms, strict=True)]
            products = [Apply("*", (Number(weight), part)) for weight, part in parts if weight]
            constant = Number(within(offsets[k], depth * resolution))
            tree = Apply("+", (constant, *products)) if products else constant
            laws.append(expression_of(tree, names))
        first = vector_within(design.first, self.resolution[plant.inputs]) if design.task.sets.has_first else None
        allowed = tuple(rounded(bound, 3, 1) for bound in design.rounding)
        ranges: dict[str, Bounds] = {
            names[i]: (rounded(center[i] - design.extent[i], 9, -1), rounded(center[i] + design.extent[i], 9, 1))
            for i in plant.kept
        }
        precision = SINGLE if design.choices.roundoff >= SINGLE.unit else DOUBLE
        controller = with_rounding(self.problem, Controller(tuple(laws), allowed, first=first), ranges, precision)
        return replace(controller, rounding=tuple(map(min, controller.rounding, allowed)))

    def _offset(self, index: int) -> Node:
        return Apply("+", (Variable(index), Number(-self.center[index]))) if self.center[index] else Variable(index)

    def _start_piece(self, region: Region, controller: Controller) -> Piece:
        """The initial set at rest, where the first step lands in the closed piece."""
        problem, plant, named = self.problem, self.plant, region.named(self.problem.names)
        assert controller.first is not None
        assert self.design.opening is not None
        faces, tolerances = region.constraints(problem.names), problem.tolerance or [Fraction(0)] * len(plant.inputs)
        for name, first, *slips in zip(problem.inputs, controller.first, controller.rounding, tolerances, strict=True):
            if name not in named:
                faces += [(Poly.variable(name) - first) * sign - sum(slips) for sign in (1, -1)]
        for name, present, resolution in zip(problem.names, plant.present, self.resolution, strict=True):
            if name != problem.names[present] and name not in named:
                change = Poly.variable(name) - Poly.variable(problem.names[present])
                faces += [change * sign - rounded(resolution, 1) for sign in (1, -1)]
        level = self.next_level
        if self.schedule:
            level = Poly.constant(self.schedule.start * self.schedule.rate + self.schedule.c)
            faces += [Poly.constant(self.schedule.start) - self.level] * (self.reach is not None)
        return (*faces, self._quadratic(self.design.opening) - level * rounded(1 - self.slack, 12))

    def _quadratic(self, form: Array) -> Poly:
        """In (1, ζ − center). It is made a little steeper, so that it stays above `form` when it is rounded."""
        seen = sorted(self.plant.kept + self.plant.inputs)
        low, high = self.design.task.sets.start_box(self.design.first)
        sizes = np.max(
            [self.design.extent, np.abs(low - self.design.center), np.abs(high - self.design.center)], axis=0
        )
        sizes = np.array([math.sqrt(self.design.choices.settled), *sizes[seen]]) ** [-1, *[1] * len(seen)]
        own = [0, *(1 + i for i in seen)]
        steeper = form[np.ix_(own, own)] + np.diag(20 * self.grain / sizes**2)
        matrix = matrix_within((steeper + steeper.T) / 2, self.grain / len(own) / np.outer(sizes, sizes))
        names = ["1", *(self.problem.names[i] for i in seen)]
        face = Poly.quadratic(names, matrix, [0, *(self.center[i] for i in seen)])
        return face.substituted({"1": Poly.constant(1)}.get)

    def _face(self, limit: Limit) -> Poly:
        """A little inside the limit."""
        room, names = limit.room(self.design.center), self.problem.names
        tolerances = 1e-7 * room / len(names) / (np.abs(self.design.center) + self.design.task.scale)
        lines = [Poly.linear(names, vector_within(row, tolerances)) for row in limit.rows]
        bound = within(limit.bound - 2e-5 * room, 1e-5 * room)
        if limit.middle is None:
            return lines[0] - bound
        offsets = [line - within(at, 1e-7 * room) for line, at in zip(lines, limit.rows @ limit.middle, strict=True)]
        return Poly.sum(offset * offset for offset in offsets) - bound**2
