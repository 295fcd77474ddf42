"""Where the hull of the runs holds starts that are not safe, space is cut into cells, each with a hull of its own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.synthesis.polytopes.budget import Budget
from ddcbc_verify.synthesis.polytopes.loop import Loop
from ddcbc_verify.synthesis.polytopes.polytopes import Cell, Polytopes
from ddcbc_verify.synthesis.polytopes.runs import Room, Runs, run, stride_for, usual_spread
from ddcbc_verify.synthesis.polytopes.shapes import Frame, Template

_MOST_CELLS = 24
_MOST_HULLED = 4
"""Dimensions."""
_ROUNDS = 3
_MOST_STARTS = 400
_WORTH_A_TRY, _ENOUGH = 0.12, 0.9
"""Shares of the room that the runs themselves leave."""


@dataclass(frozen=True)
class Layout:
    """`points` are known to belong to any invariant polytopes in these `cells`."""

    cells: list[Cell]
    points: Array


class Cloud:
    """The runs of the closed loop from the initial sets. If they are not safe, it has only their `least_room`."""

    def __init__(self, room: Room, budget: Budget) -> None:
        self.room, self.loop, self.budget = room, room.loop, budget
        loop = self.loop
        stride = stride_for(loop, loop.law, 0.05)
        self._strides = np.maximum(stride * np.geomspace(0.1, 2, 250), 1)
        self._spread = usual_spread(loop, loop.law)
        starts = np.vstack([np.repeat(loop.entries(16), 4, axis=0), loop.entries(120)])
        strides = np.append(self._strides, np.full(750, self._strides[-1]))
        runs = run(room, loop.law, starts, strides, self._spread, closely=True)
        self.least_room = float(runs.room.min())
        if self.least_room < 0:
            return
        self.arrives = bool(room.reached(runs.points[-1]).all())
        self.rest, self.slopes = _equilibrium(loop, runs.points[-1].mean(axis=0))
        self.counterexamples = np.empty((0, loop.size))
        """Points at which the prover found fault."""
        self.points = np.vstack([self._points_of(runs), loop.entries(2000 * len(loop.starts))[::5]])
        self.frame = Frame.around(self.points, loop.scale)

    @cached_property
    def extremes(self) -> Array:
        """Points with the same hull as the runs and the initial sets."""
        points = np.vstack([self.points, self.loop.entries(2000 * len(self.loop.starts))])
        with suppress(QhullError):
            if 1 < self.loop.size <= _MOST_HULLED:
                return np.asarray(points[ConvexHull(points / self.loop.scale).vertices])
        return points

    def refit(self) -> None:
        """Make the plant's error small where the runs go."""
        loop = self.loop
        if loop.estimate.fits:
            z = np.vstack([loop.entries(200), self.points[:: len(self.points) // 200 + 1]])
            upsets = loop.upsets[np.arange(len(z)) % len(loop.upsets)]
            points = loop.lifted(z, loop.law(z), upsets)[:, : loop.problem.size]
            self.loop = Loop(loop.estimate.refitted(points), loop.controller)
            self.room = Room(self.loop, self.room.keeps_domain)

    def _points_of(self, runs: Runs) -> Array:
        steps = np.arange(len(runs.points))
        points = runs.points[(steps < 250) & (steps % 2 == 0) | (steps % 20 == 0)].reshape(-1, self.loop.size)
        return np.asarray(points[~self.room.has_left(points)])

    def whole_space(self) -> Cell:
        loop, domain = self.loop, self.loop.problem.domain
        low, high = np.full((2, loop.width), np.inf) * [[-1], [1]]
        if domain and not self.room.keeps_domain:
            low[: loop.problem.size], high[: loop.problem.size] = stated_box(domain)
        return Cell(low[loop.places], high[loop.places])

    def layouts(self, template: Template, divisible: bool) -> Iterator[Layout]:
        """Ever finer ones, whose hulls keep ever more of the room, and then lie ever closer to the runs."""
        cells, best, count = [self.whole_space()], -np.inf, 0
        while len(cells) <= _MOST_CELLS:
            points, least, cell, culprit = self._closure(template, cells)
            if least >= 0 and (least > best + _WORTH_A_TRY * self.least_room or len(cells) > 1.4 * count):
                best, count = least, len(cells)
                yield Layout(list(cells), points)
            if not divisible:
                return
            if least < _ENOUGH * self.least_room:
                cells[cell : cell + 1] = self._halves(template, cells[cell], culprit, points)
                continue
            for _ in range(len(cells) // 2 + 1):
                cell, culprit = self._widest_gap(template, cells)
                cells[cell : cell + 1] = self._halves(template, cells[cell], culprit, self.points)

    def _widest_gap(self, template: Template, cells: list[Cell]) -> tuple[int, Array]:
        """The point on the border of the hulls' union that is farthest from the runs, and its cell."""
        hulls, gaps = Polytopes(template, cells), []
        hulls.include_points(self.points)
        self.budget.spend(10, len(self.points) * len(template.normals) / 4)
        whitening = np.linalg.inv(self.frame.axes).T
        nearest = KDTree(self.points @ whitening)
        for number, outline in hulls.outlines.items():
            middles = outline.vertices[outline.edges].mean(axis=1)
            inset = np.minimum(middles - cells[number].low, cells[number].high - middles) / self.loop.scale
            distances = nearest.query(middles @ whitening)[0] * (inset > 0.02).all(axis=1)
            gaps.append((distances.max(), number, middles[distances.argmax()]))
        return max(gaps, key=lambda gap: gap[0])[1:]

    def _closure(self, template: Template, cells: list[Cell]) -> tuple[Array, float, int, Array]:
        """Hulls and the runs from them, in turn. Also the least room, and the cell and the start that lost the most."""
        points, least, loss, blamed = self.points, self.least_room, -np.inf, (0, self.frame.center)
        for _ in range(_ROUNDS):
            hulls = Polytopes(template, cells)
            hulls.include_points(points)
            spacing = 0.08 if self.loop.size < 3 else 0.5
            parts = {cell: outline.samples(self.frame, spacing)[0] for cell, outline in hulls.outlines.items()}
            skip = sum(map(len, parts.values())) // _MOST_STARTS + 1
            for cell, part in parts.items():
                parts[cell] = np.vstack([part[::skip], hulls.holds(cell, self.room.forbidden)])
            starts = np.vstack(list(parts.values()))
            owners = np.repeat(list(parts), [len(part) for part in parts.values()])
            runs = run(self.room, self.loop.law, starts, self._strides, self._spread, closely=True)
            self.budget.spend(len(self._strides) / 10, 4 * runs.points.size + len(points) * len(template.normals) / 4)
            rooms = runs.room.min(axis=0)
            # Of the starts that do about as badly as the worst, the middle of a chord is farthest from the runs.
            bad = np.flatnonzero(rooms <= rooms.min() + 0.2 * max(min(least, 1) - rooms.min(), 0))[:400]
            known = points[:: len(points) // 1500 + 1]
            worst = bad[self.frame.lengths(starts[bad, None] - known).min(axis=1).argmax()]
            if least - rooms.min() > 1.5 * loss:
                loss, blamed = max(least - rooms.min(), 0), (int(owners[worst]), starts[worst])
            least = min(least, float(rooms.min()))
            if least < 0:
                break
            points = np.vstack([points, self._points_of(runs)])
        return points, least, *blamed

    def _halves(self, template: Template, cell: Cell, at: Array, points: Array) -> list[Cell]:
        """Cut through `at`, across the axis that leaves the smallest hulls."""
        own = np.vstack([cell.own(points), at])
        options = []
        for axis, (first, last) in enumerate(zip(own.min(axis=0), own.max(axis=0), strict=True)):
            width = last - first
            cut = float(within(float(np.clip(at[axis], first + width / 8, last - width / 8)), width / 50))
            halves = cell.halves(axis, cut)
            hulls = Polytopes(template, halves)
            hulls.include_points(own[:-1])
            sets = [outline.vertices / self.loop.scale for outline in hulls.outlines.values()]
            area = sum(ConvexHull(v, qhull_options="QJ").volume if len(at) > 1 else np.ptp(v) for v in sets)
            options.append((area * (1 - 0.02 * width / template.lengths[axis]), halves))
        return min(options, key=lambda option: option[0])[1]


def _equilibrium(loop: Loop, guess: Array) -> tuple[Array, Array]:
    """By Newton's method; and the closed loop's slopes there."""
    z, scale = guess, loop.scale
    for _ in range(6):
        slopes = np.nan_to_num(loop.slopes(lambda at: loop.step(at, loop.law(at)), z))
        motion = (slopes - np.eye(loop.size)) * scale / scale[:, None]
        move = np.nan_to_num(loop.step(z, loop.law(z)) - z) / scale
        z = z - scale * np.clip(np.linalg.lstsq(motion, move, rcond=1e-7)[0], -0.2, 0.2)
    return z, slopes
