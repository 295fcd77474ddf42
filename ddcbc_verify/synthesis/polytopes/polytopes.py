"""Polytopes, one in each cell of a partition, and where the closed loop takes their points."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.polytopes.runs import Room
from ddcbc_verify.synthesis.polytopes.shapes import THINNEST, Outline, Template


@dataclass(frozen=True)
class Cell:
    """A box, whose ends may be infinite. `cuts` made it, each as (axis, sign, end) for sign·(z[axis] − end) ≤ 0."""

    low: Array
    high: Array
    cuts: tuple[tuple[int, int, float], ...] = ()

    def halves(self, axis: int, at: float) -> list["Cell"]:
        chosen = np.arange(len(self.low)) == axis
        return [
            Cell(self.low, np.where(chosen, at, self.high), (*self.cuts, (axis, 1, at))),
            Cell(np.where(chosen, at, self.low), self.high, (*self.cuts, (axis, -1, at))),
        ]

    def own(self, points: Array) -> Array:
        return np.asarray(points[((self.low <= points) & (points <= self.high)).all(axis=1)])


@dataclass(frozen=True)
class Funnel:
    """A polytope that shrinks towards `center` with a level, and is within the target from the level `settled` on.

    In each step the level loses this `share` of its excess over `floor`.
    """

    center: Array
    share: float
    settled: float = 1

    @property
    def floor(self) -> float:
        return 0.9 * self.settled

    def fitted(self, room: Room, vertices: Array) -> "Funnel | None":
        levels, offsets = np.geomspace(0.99, 1e-6, 140), vertices - self.center
        first = bisect_left(levels, True, key=lambda level: bool(room.reached(self.center + level * offsets).all()))
        return replace(self, settled=0.98 * float(levels[first])) if first < len(levels) else None

    def outcomes(self, room: Room, z: Array, count: int) -> tuple[Array, Array]:
        """As a loop's, from up to `count` levels, and each scaled back to level 1."""
        loop = room.loop
        levels = np.geomspace(1, self.floor, min(int(count / 3 * -np.log(self.floor)) + 2, count))[:, None, None]
        scaled, later = self.center + levels * (z - self.center), levels - self.share * (levels - self.floor)
        images, spread = loop.outcomes(scaled, loop.law(scaled))
        return (self.center + (images - self.center) / later).reshape(-1, *z.shape), (spread / later).reshape(
            -1, *z.shape
        )


@dataclass
class Polytopes:
    """For each cell that runs get to, the offsets of a polytope within it, and the cells that its steps land in.

    An infinite offset leaves its face out. Steps stay inside by at least `slack`, in the frame's units.
    """

    template: Template
    cells: list[Cell]
    funnel: Funnel | None = None
    slack: float = 0
    offsets: dict[int, Array] = field(default_factory=dict)
    outlines: dict[int, Outline] = field(default_factory=dict)
    successors: dict[int, set[int]] = field(default_factory=dict)

    def copy(self) -> "Polytopes":
        return replace(self, offsets={**self.offsets}, outlines={**self.outlines}, successors={**self.successors})

    def faces(self, cell: int) -> list[int]:
        """By their number in the template, without those that the others imply."""
        return list(np.unique(self.outlines[cell].faces).tolist())

    def include(self, cell: int, offsets: Array, inner: Array) -> None:
        """`inner` is near the polytope's middle, and counts only while the cell has none."""
        template, low, high = self.template, self.cells[cell].low, self.cells[cell].high
        if cell in self.offsets:
            offsets, inner = np.maximum(offsets, self.offsets[cell]), self.outlines[cell].vertices.mean(axis=0)
        else:
            inset = np.minimum(THINNEST * template.lengths[: len(low)], (high - low) / 3)
            inner = np.clip(inner, low + inset, high - inset)
            offsets = np.maximum(offsets, template.normals @ inner + THINNEST)
        self.offsets[cell] = np.minimum(offsets, template.caps(low, high))
        self.outlines[cell] = Outline.of(template.normals, self.offsets[cell], inner, template.frame)

    def include_points(self, points: Array) -> None:
        for number, cell in enumerate(self.cells):
            if len(own := cell.own(points)):
                self.include(number, self.template.support(own), own.mean(axis=0))

    def holds(self, cell: int, points: Array) -> Array:
        """Those of `points` that are in the polytope."""
        return np.asarray(points[(points @ self.template.normals.T <= self.offsets[cell]).all(axis=1)])


class Margins:
    """Steps must point inwards at the angle `margin`, which pays for the gaps between samples, and for envelopes."""

    def __init__(self, room: Room, template: Template, z: Array, margin: float) -> None:
        self.frame, self.margin = template.frame, margin
        self._moves = np.nan_to_num(room.loop.step(z, room.loop.law(z)) - z)
        self.speed = float(np.sqrt(np.mean(self.frame.lengths(self._moves) ** 2))) + 1e-12
        self.least = 0.1 * margin * self.speed

    def by_face(self, normals: Array) -> Array:
        """A quantity that never changes has no margin to give."""
        mobility = np.minimum(3 * np.sqrt(np.mean((self._moves @ normals.T) ** 2, axis=0)) / self.speed, 1)
        return np.where(mobility < 1e-7, 0, mobility)

    def by_point(self, moves: Array) -> Array:
        return self.margin * self.frame.lengths(moves)[..., None] + self.least
