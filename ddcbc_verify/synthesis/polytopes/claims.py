"""From polytopes in floating point to an exact claim, with pieces for the first step and for the safety filter."""

import math
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import exact, rounded
from ddcbc_verify.core.pieces import LEVEL, Controller, Piece, PiecewiseClaim, Schedule
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import vector_within, within
from ddcbc_verify.synthesis.polytopes.loop import corners
from ddcbc_verify.synthesis.polytopes.polytopes import Polytopes
from ddcbc_verify.synthesis.polytopes.runs import Room
from ddcbc_verify.synthesis.proposals import Proposal
from ddcbc_verify.verification.code_errors import with_rounding
from ddcbc_verify.verification.precision import DOUBLE, SINGLE
from ddcbc_verify.verification.ranges import Box


class Draft:
    """Roundings take only a part of the polytopes' slack."""

    def __init__(self, room: Room, polytopes: Polytopes) -> None:
        self.room, self.loop, self.polytopes, self.slack = room, room.loop, polytopes, polytopes.slack
        self.problem, self.template = room.loop.problem, polytopes.template
        self.vertices = np.vstack([outline.vertices for outline in polytopes.outlines.values()])
        self.controller = self._rounded_controller()
        self.schedule, self.reach = self._schedule()

    def proposal(self, with_filter: bool) -> Proposal:
        polytopes, loop = self.polytopes, self.loop
        numbers = {cell: k for k, cell in enumerate(sorted(polytopes.offsets))}
        faces = {cell: self._faces(cell) for cell in numbers}
        pieces = [self._with_cuts(cell, list(faces[cell].values())) for cell in numbers]
        successors = {
            k: sorted(
                (numbers[other] for other in polytopes.successors.get(cell, set()) | {cell}), key=lambda j: j != k
            )
            for cell, k in numbers.items()
        }
        if loop.has_first_step:
            pieces += [self._first_step(region) for region in self.problem.initial_sets]
        for cell in numbers if with_filter and self.problem.inputs and not self.controller.delayed else ():
            if piece := self._for_filter(cell, faces[cell]):
                successors[len(pieces)] = [numbers[cell]]
                pieces.append(piece)
        claim = PiecewiseClaim(
            self.controller,
            tuple(pieces),
            schedule=self.schedule,
            reach=self.reach,
            keeps_domain=self.room.keeps_domain,
        )
        return Proposal(claim, loop.estimate, successors=successors)

    def _rounded_controller(self) -> Controller:
        """For code in single precision, unless its errors would use up the slack."""
        loop, z = self.loop, self.vertices
        if any(loop.controller.rounding):
            return loop.controller
        pad = 0.01 * np.ptp(z, axis=0)
        ends = zip(loop.names, (z.min(axis=0) - pad).tolist(), (z.max(axis=0) + pad).tolist(), strict=True)
        ranges: Box = {name: (exact(low), exact(high)) for name, low, high in ends}
        single = with_rounding(self.problem, loop.controller, ranges, SINGLE)
        inputs = loop.law(z)
        moved = loop.step(z, inputs + np.array(single.rounding, float)) - loop.step(z, inputs)
        moved[:, len(self.problem.states) + len(self.problem.past) :][:, : len(single.memory)] += [
            float(cell.rounding) for cell in single.memory
        ]
        allowed = self.slack / 3 * (self.polytopes.funnel.floor if self.polytopes.funnel else 1)
        if self.template.frame.lengths(moved).max() <= allowed:
            return single
        return with_rounding(self.problem, loop.controller, ranges, DOUBLE)

    def _schedule(self) -> tuple[Schedule | None, int | None]:
        if not self.polytopes.funnel:
            return None, None
        share = exact(self.polytopes.funnel.share)
        floor, settled = rounded(self.polytopes.funnel.floor, 4), rounded(self.polytopes.funnel.settled, 4, -1)
        steps = math.log((settled - floor) / (1 - floor)) / math.log1p(-share)
        return Schedule(Fraction(1), 1 - share, share * floor, floor, settled), math.floor(steps) + 1

    def _faces(self, cell: int) -> dict[int, Poly]:
        """By their number in the template, without those that the others imply."""
        polytopes, template, faces = self.polytopes, self.template, {}
        low, high = polytopes.cells[cell].low, polytopes.cells[cell].high
        caps, ends = template.caps(low, high), np.concatenate([high, -low])
        for k in polytopes.faces(cell):
            normal, length = Poly.linear(self.loop.names, template.exact[k]), float(template.lengths[k])
            offset, tolerance = float(polytopes.offsets[cell][k]) * length, min(self.slack / 10, 1e-4) * length
            if funnel := polytopes.funnel:
                middle = within(float(template.normals[k] @ funnel.center) * length, tolerance * funnel.floor)
                faces[k] = normal - middle - Poly.variable(LEVEL) * within(offset - middle, tolerance, +1)
            elif polytopes.offsets[cell][k] >= caps[k]:
                faces[k] = normal - exact(float(ends[k]))
            else:
                # An offset that is a short decimal, such as a limit that the initial set touches, stays that.
                near = within(offset, tolerance)
                faces[k] = normal - (near if abs(near - offset) < 1e-11 * length else within(offset, tolerance, +1))
        return faces

    def _with_cuts(self, cell: int, faces: list[Poly]) -> Piece:
        """By the cuts that made their cells, the prover tells the pieces apart."""
        names, cuts = self.loop.names, self.polytopes.cells[cell].cuts
        sides = [(Poly.variable(names[axis]).converted(Fraction) - exact(end)) * sign for axis, sign, end in cuts]
        return (*faces, *(side for side in sides if side not in faces))

    def _first_step(self, region: Region) -> Piece:
        """The initial set, with the values that it leaves to the controller."""
        problem, controller, named = self.problem, self.controller, region.named(self.problem.names)
        faces = region.constraints(problem.names) + (
            problem.domain.constraints(problem.names) if problem.domain else []
        )
        tolerances = problem.tolerance or (Fraction(0),) * len(problem.inputs)
        inputs = zip(problem.inputs, controller.first or (), controller.rounding, tolerances, strict=True)
        known = [(name, Poly.constant(first), rounding + more) for name, first, rounding, more in inputs]
        for name, past in zip(problem.names[self.loop.inputs.stop :], problem.past, strict=False):
            known.append((name, Poly.variable(problem.names[past.variable]), Fraction(0)))
        known += [(cell.name, Poly.constant(cell.start), cell.rounding) for cell in controller.memory]
        for name, value, error in known:
            faces += [(Poly.variable(name) - value) * sign - error for sign in (1, -1) if name not in named]
        return tuple(face.converted(Fraction) for face in faces)

    def _for_filter(self, cell: int, faces: dict[int, Poly]) -> Piece | None:
        """The inputs for which a linear prediction of the step, with all that it can miss, stays in the polytope."""
        loop, template, problem = self.loop, self.template, self.problem
        z = self.polytopes.outlines[cell].samples(template.frame, 0.05 if loop.size < 3 else 0.3)[0]
        used = loop.law(z)
        reach = np.ptp(used, axis=0) + np.abs(used).max(axis=0) * 1e-3 + loop.tolerance
        low = np.where(np.isfinite(loop.low), loop.low - loop.tolerance, used.min(axis=0) - reach)
        high = np.where(np.isfinite(loop.high), loop.high + loop.tolerance, used.max(axis=0) + reach)
        random, z = np.random.default_rng(0), np.tile(z, (12, 1))
        inputs, extremes = random.uniform(low, high, (len(z), len(low))), corners(list(zip(low, high, strict=True)))
        inputs[: len(z) // 3] = extremes[np.arange(len(z) // 3) * 4 // (len(z) // 3) % len(extremes)]
        images, spread = loop.outcomes(z, inputs)
        if not (np.isfinite(images).all() and np.isfinite(spread).all() and self._is_safe_for(z, inputs)):
            return None
        points = np.column_stack([z, inputs])
        middle, sizes = points.mean(axis=0), np.ptp(points, axis=0) + 1e-300
        table = np.column_stack([(points - middle) / sizes, np.ones(len(z))])
        linear = np.linalg.lstsq(table, images.mean(axis=0))[0][:-1] / sizes[:, None]
        piece = [*faces.values(), *problem.input_set.constraints(problem.names)]
        for name, own, ends in zip(
            problem.inputs, problem.input_set.bounds[loop.inputs], zip(low, high, strict=True), strict=True
        ):
            for sign, given, end in zip((-1, 1), own, ends, strict=True):
                piece += [(Poly.variable(name) - rounded(float(end), 3, -sign)) * sign] * (given is None)
        for k, face in faces.items():
            normal, length = np.array(template.exact[k], float), float(template.lengths[k])
            slopes = vector_within(linear @ normal, self.slack / 10 * length / sizes)
            heights = images @ normal + (1.3 * spread.max(axis=(0, 1)) - 0.3 * spread.min(axis=(0, 1))) @ np.abs(normal)
            misses = heights - points @ np.array(slopes, float)
            varying = np.ptp(misses.max(axis=0))
            if varying < 1e-11 * length and np.abs(images @ normal - z @ normal).max() < 1e-11 * length:
                continue
            worst = within(float(misses.max() + 0.25 * varying) + self.slack * length, self.slack / 10 * length, +1)
            limit = Poly({monomial: value for monomial, value in face.items() if monomial in ((), (LEVEL,))})
            if self.schedule:
                limit = limit.substituted({LEVEL: Poly.variable(LEVEL) * self.schedule.rate + self.schedule.c}.get)
            piece.append(Poly.linear((*loop.names, *problem.inputs), slopes) + worst + limit)
        return tuple(face.converted(Fraction) for face in piece)

    def _is_safe_for(self, z: Array, inputs: Array) -> bool:
        """A state set or an unsafe set can name an input."""
        names, regions = self.problem.names, (self.problem.state_set, *self.problem.unsafe_sets)
        if all(region.named(names).isdisjoint(self.problem.inputs) for region in regions):
            return True
        return bool(self.room(z, np.clip(inputs, self.loop.low, self.loop.high)).min() > 0)
