"""Where the hull of the runs holds starts that are not safe, space is cut into cells, each with a hull of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.synthesis.polytopes.growth import Cell, Polytopes
from ddcbc_verify.synthesis.polytopes.runs import Room, Runs, run, stride_for, usual_spread
from ddcbc_verify.synthesis.polytopes.shapes import Frame, Template

_MOST_CELLS = 24
_ROUNDS = 3
_KEPT_SHARES = 0.0, 0.4, 0.75
"""Of the room that the runs themselves leave."""


@dataclass(frozen=True)
class Layout:
    """`points` are known to belong to any invariant polytopes in these `cells`."""

    cells: list[Cell]
    points: Array


class Cloud:
    """The runs of the closed loop from the initial sets."""

    def __init__(self, room: Room) -> None:
        self.room, self.loop = room, room.loop
        loop = self.loop
        stride = stride_for(loop, loop.law, 0.05)
        self._strides = np.maximum(stride * np.geomspace(0.1, 2, 250), 1)
        self._spread = usual_spread(loop, loop.law)
        starts = np.vstack([np.repeat(loop.entries(16), 4, axis=0), loop.entries(120)])
        runs = run(room, loop.law, starts, np.append(self._strides, np.full(750, self._strides[-1])), self._spread)
        self.least_room, self.last = float(runs.room.min()), runs.points[-1]
        self.points = np.vstack([self._points_of(runs), loop.entries(2000 * len(loop.starts))[::5]])
        self.frame = Frame.around(self.points, loop.scale)

    def _points_of(self, runs: Runs) -> Array:
        steps = np.arange(len(runs.points))
        points = runs.points[(steps < 250) & (steps % 2 == 0) | (steps % 20 == 0)].reshape(-1, self.loop.size)
        return np.asarray(points[~self.room.has_left(points)])

    def whole_space(self) -> Cell:
        loop, domain = self.loop, self.loop.problem.domain
        low, high = np.full((2, loop.width), np.inf) * [[-1], [1]]
        if domain and not self.room.keeps_domain:
            low[: loop.problem.size], high[: loop.problem.size] = stated_box(domain)
        return low[loop.places], high[loop.places]

    def layouts(self, template: Template, divisible: bool) -> Iterator[Layout]:
        """Ever finer ones, whose hulls keep ever more of the room."""
        cells, wanted = [self.whole_space()], list(_KEPT_SHARES)
        while wanted and len(cells) <= _MOST_CELLS:
            points, least, cell, culprit = self._closure(template, cells, wanted[0] * self.least_room)
            if least >= wanted[0] * self.least_room:
                yield Layout(list(cells), points)
                wanted = [share for share in wanted if share * self.least_room > least]
            if not divisible:
                return
            cells[cell : cell + 1] = self._halves(template, cells[cell], culprit, points)

    def _closure(self, template: Template, cells: list[Cell], needed: float) -> tuple[Array, float, int, Array]:
        """Hulls and the runs from them, in turn. Also the least room, and the cell and the start that lost the most."""
        points, least, loss, blamed = self.points, self.least_room, -np.inf, (0, self.frame.center)
        for _ in range(_ROUNDS):
            hulls = Polytopes(template, cells)
            hulls.include_points(points)
            spacing = 0.08 if self.loop.size < 3 else 0.5
            parts = {cell: outline.samples(self.frame, spacing)[0] for cell, outline in hulls.outlines.items()}
            for cell, part in parts.items():
                forbidden = self.room.forbidden
                held = forbidden[(forbidden @ template.normals.T <= hulls.offsets[cell]).all(axis=1)]
                parts[cell] = np.vstack([part[:: len(part) // 200 + 1], held])
            starts = np.vstack(list(parts.values()))
            owners = np.repeat(list(parts), [len(part) for part in parts.values()])
            runs = run(self.room, self.loop.law, starts, self._strides, self._spread)
            rooms = runs.room.min(axis=0)
            # Of the starts that do about as badly as the worst, the middle of a chord is farthest from the runs.
            bad = np.flatnonzero(rooms <= rooms.min() + 0.2 * max(min(least, 1) - rooms.min(), 0))[:400]
            known = points[:: len(points) // 1500 + 1]
            worst = bad[self.frame.lengths(starts[bad, None] - known).min(axis=1).argmax()]
            if least - rooms.min() > 1.5 * loss:
                loss, blamed = max(least - rooms.min(), 0), (int(owners[worst]), starts[worst])
            least = min(least, float(rooms.min()))
            if least < needed:
                break
            points = np.vstack([points, self._points_of(runs)])
        return points, least, *blamed

    def _halves(self, template: Template, cell: Cell, at: Array, points: Array) -> list[Cell]:
        """Cut through `at`, across the axis that leaves the smallest hulls."""
        low, high = cell
        own = np.vstack([points[((low <= points) & (points <= high)).all(axis=1)], at])
        options = []
        for axis, (first, last) in enumerate(zip(own.min(axis=0), own.max(axis=0), strict=True)):
            width = last - first
            cut = float(within(float(np.clip(at[axis], first + width / 8, last - width / 8)), width / 50))
            chosen = np.arange(len(low)) == axis
            halves = [(low, np.where(chosen, cut, high)), (np.where(chosen, cut, low), high)]
            hulls = Polytopes(template, halves)
            hulls.include_points(own[:-1])
            sets = [outline.vertices / self.loop.scale for outline in hulls.outlines.values()]
            area = sum(ConvexHull(v, qhull_options="QJ").volume if len(low) > 1 else np.ptp(v) for v in sets)
            options.append((area * (1 - 0.02 * width / template.lengths[axis]), halves))
        return min(options, key=lambda option: option[0])[1]
