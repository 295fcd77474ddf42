"""The least invariant polytopes with given normals, one in each cell: faces are pushed out until steps stay in."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.polytopes.loop import corners
from ddcbc_verify.synthesis.polytopes.runs import Room
from ddcbc_verify.synthesis.polytopes.shapes import THINNEST, Indices, Outline, Template

Cell = tuple[Array, Array]
"""The low and high ends of a box, which may be infinite."""

_SPACINGS = {1: (0.01, 0.001), 2: (0.05, 0.006)}
_SPATIAL_SPACINGS = 0.15, 0.03
_MOST_ROUNDS = 600


@dataclass(frozen=True)
class Funnel:
    """The polytope shrinks towards `center`, with a level that loses this `share` of its excess in each step."""

    center: Array
    share: float


@dataclass
class Polytopes:
    """For each cell that runs get to, the offsets of a polytope within it, and the cells that its steps land in."""

    template: Template
    cells: list[Cell]
    offsets: dict[int, Array] = field(default_factory=dict)
    outlines: dict[int, Outline] = field(default_factory=dict)
    successors: dict[int, set[int]] = field(default_factory=dict)
    funnel: Funnel | None = None
    settled: float = 1
    """The level at which a funnel is within the target."""

    def include(self, cell: int, offsets: Array, inner: Array) -> None:
        """`inner` is near the polytope's middle, and counts only while the cell has none."""
        template, (low, high) = self.template, self.cells[cell]
        if cell in self.offsets:
            offsets, inner = np.maximum(offsets, self.offsets[cell]), self.outlines[cell].vertices.mean(axis=0)
        else:
            inset = np.minimum(THINNEST * template.lengths[: len(low)], (high - low) / 3)
            inner = np.clip(inner, low + inset, high - inset)
            offsets = np.maximum(offsets, template.normals @ inner + THINNEST)
        self.offsets[cell] = np.minimum(offsets, template.caps(low, high))
        self.outlines[cell] = Outline.of(template.normals, self.offsets[cell], inner, template.frame)

    def include_points(self, points: Array) -> None:
        for cell, (low, high) in enumerate(self.cells):
            if len(own := points[((low <= points) & (points <= high)).all(axis=1)]):
                self.include(cell, self.template.support(own), own.mean(axis=0))

    def floor(self) -> float:
        """The level that a funnel tends to."""
        return 0.9 * self.settled

    def next_level(self, level: Array | float) -> Array:
        assert self.funnel
        return np.asarray(level - self.funnel.share * (level - self.floor()))


class Growth:
    """`margin` is the angle at which steps must point inwards. It pays for gaps between samples, and for envelopes."""

    def __init__(self, room: Room, polytopes: Polytopes, margin: float) -> None:
        self.room, self.loop, self.polytopes, self.margin = room, room.loop, polytopes, margin
        self.template, self.frame = polytopes.template, polytopes.template.frame
        self.coarse, self.fine = _SPACINGS.get(self.loop.size, _SPATIAL_SPACINGS)
        self.caps = [self.template.caps(*cell) for cell in polytopes.cells]
        z = np.vstack([outline.samples(self.frame, 0.2)[0] for outline in polytopes.outlines.values()])
        moves = np.nan_to_num(self.loop.step(z, self.loop.law(z)) - z)
        self.speed = float(np.sqrt(np.mean(self.frame.lengths(moves) ** 2))) + 1e-12
        # A quantity that never changes has no margin to give.
        self.mobility = np.minimum(3 * np.sqrt(np.mean((moves @ self.template.normals.T) ** 2, axis=0)) / self.speed, 1)
        self.mobility[self.mobility < 1e-7] = 0
        angle = 2 * np.pi / len(self.template.normals) ** (1 / max(self.loop.size - 1, 1))
        self.haste = max(1, min(angle, 0.4) / self.speed)
        self.work = 0

    def succeeds(self) -> bool:
        """Faces move as if the margin were twice what it is, and so get there in a finite time."""
        self._include_starts()
        for spacing in (self.coarse, self.fine):
            pending = set(self.polytopes.offsets)
            for _ in range(_MOST_ROUNDS if spacing == self.coarse else _MOST_ROUNDS // 6):
                for cell in sorted(pending):
                    pending.discard(cell)
                    if (grown := self._advance(cell, spacing)) is None:
                        return False
                    pending |= grown
                if not pending:
                    break
            else:
                return False
        return True

    def _include_starts(self) -> None:
        loop, template, polytopes = self.loop, self.template, self.polytopes
        sampled = any(
            region.where or region.curved for region in (*loop.problem.initial_sets, loop.problem.domain) if region
        )
        for points in loop.starts:
            z = points[:, loop.places]
            offsets = template.support(z) + 1e-3 * sampled * (loop.size - 1) ** 3
            offsets = np.maximum(offsets, template.normals @ z.mean(axis=0) + THINNEST)
            z, links = Outline.of(template.normals, offsets, z.mean(axis=0), self.frame).samples(
                self.frame, self.coarse
            )
            if not loop.has_first_step:
                self._cover(z[None], links, np.zeros((1, len(z), len(offsets))), 0)
                continue
            low, high = points[:, loop.inputs].min(axis=0), points[:, loop.inputs].max(axis=0)
            extremes = corners(list(zip(low, high, strict=True)))
            for inputs in np.unique(np.vstack([(1 - t) * low + t * extremes for t in np.linspace(0, 1, 9)]), axis=0):
                images, spread = loop.outcomes(z, inputs)
                pad = spread @ np.abs(template.normals).T + self._margins(images - z, 3)
                if funnel := polytopes.funnel:
                    images, pad = (
                        funnel.center + (images - funnel.center) / (1 - funnel.share),
                        pad / (1 - funnel.share),
                    )
                self._cover(images, links, pad, 0)

    def _margins(self, moves: Array, times: float = 1) -> Array:
        speeds = self.frame.lengths(moves)[..., None] + 0.1 * self.speed
        return np.asarray(times * self.margin * speeds * self.mobility)

    def _advance(self, cell: int, spacing: float) -> set[int] | None:
        """The cells whose polytopes had to grow; or None if this one is not safe."""
        loop, polytopes, normals = self.loop, self.polytopes, self.template.normals
        z, links = polytopes.outlines[cell].samples(self.frame, spacing)
        self.work += 1
        inputs = loop.law(z)
        if (
            not self.room(z, inputs).min() >= -1e-9
            or (self.room.forbidden @ normals.T <= polytopes.offsets[cell]).all(1).any()
        ):
            return None
        if funnel := polytopes.funnel:
            if not self._settle(polytopes.outlines[cell]):
                return None
            count = int(np.log(polytopes.floor()) / np.log(0.7 if spacing == self.coarse else 0.85)) + 2
            levels = np.geomspace(1, polytopes.floor(), min(count, 8 if spacing == self.coarse else 24))[:, None, None]
            scaled = funnel.center + levels * (z - funnel.center)
            images, spread = loop.outcomes(scaled, loop.law(scaled))
            later = polytopes.next_level(levels)
            images = (funnel.center + (images - funnel.center) / later).reshape(-1, *z.shape)
            spread = (spread / later).reshape(images.shape)
        else:
            images, spread = loop.outcomes(z, inputs)
        margins = self._margins(images - z)
        pad = margins + 1.02 * spread @ np.abs(normals).T
        if not np.isfinite(images).all() or not np.isfinite(pad).all():
            return None
        polytopes.successors[cell] = set()
        return self._cover(images, links, pad, margins, cell)

    def _settle(self, outline: Outline) -> bool:
        """Find the level at which the funnel is within the target."""
        polytopes = self.polytopes
        assert polytopes.funnel
        center, levels = polytopes.funnel.center, np.geomspace(0.99, 1e-6, 140)
        inside = self.room.reached(center + levels[:, None, None] * (outline.vertices - center)).all(axis=1)
        polytopes.settled = float(0.98 * levels[inside.argmax()])
        return bool(inside.any())

    def _cover(self, images: Array, links: Indices, pad: Array, extra: Array | float, source: int = -1) -> set[int]:
        """Let the polytopes hold `images`, which go by (upset, point), and all that is within `pad` of them."""
        polytopes, normals, grown = self.polytopes, self.template.normals, set()
        heights = images @ normals.T
        needed, wanted, nearest = heights + pad, heights + pad + extra, heights - pad
        lowest = nearest.min(axis=(0, 1))
        for cell, caps in enumerate(self.caps):
            if (lowest > caps).any() or (parts := _clipped(nearest, links, caps)) is None:
                continue
            inner = np.vstack([parts.of(images), self._corners_within(cell, needed)])
            least = self.template.support(inner)
            need = np.minimum(np.maximum(parts.of(needed).max(axis=0), least), caps)
            polytopes.successors.setdefault(source, set()).add(cell)
            known = polytopes.offsets.get(cell)
            if known is None or (need > known + 1e-11).any():
                want = np.maximum(parts.of(wanted).max(axis=0), least)
                if cell == source and known is not None:
                    want += (self.haste - 1) * np.clip(want - known, 0, self.speed)
                polytopes.include(cell, want, inner.mean(axis=0))
                grown.add(cell)
        return grown

    def _corners_within(self, cell: int, heights: Array) -> Array:
        """An image can cover a cell's corner, although none of its edges gets there."""
        points = np.array([*product(*zip(*self.polytopes.cells[cell], strict=True))])
        points = points[np.isfinite(points).all(axis=1)]
        if len(points):
            points = points[(points @ self.template.normals.T <= heights.max(axis=(0, 1))).all(axis=1)]
        return np.asarray(points)


@dataclass(frozen=True)
class _Parts:
    """Some points, and places on the way from some others to their next."""

    whole: Indices
    links: Indices
    shares: Array

    def of(self, values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1])
        if len(self.whole) == len(flat):
            return flat
        first = flat[self.links]
        return np.vstack([flat[self.whole], first + self.shares[:, None] * (flat[self.links + 1] - first)])


def _clipped(heights: Array, links: Indices, caps: Array) -> _Parts | None:
    """What is under `caps` of the points and of the lines along `links`."""
    capped = np.isfinite(caps)
    excess = (heights[..., capped] - caps[capped]).reshape(heights.shape[0] * heights.shape[1], -1)
    inside = np.asarray((excess <= 0).all(axis=1))
    links = (links + heights.shape[1] * np.arange(len(heights))[:, None]).ravel()
    links = links[~(inside[links] & inside[links + 1])]
    links = links[~((excess[links] > 0) & (excess[links + 1] > 0)).any(axis=1)]
    here, there = excess[links], excess[links + 1]
    crossing = here / (here - there)
    enter = np.where(here > 0, crossing, 0).max(axis=1, initial=0)
    leave = np.where(there > 0, crossing, 1).min(axis=1, initial=1)
    met = enter <= leave
    if not (inside.any() or met.any()):
        return None
    return _Parts(np.flatnonzero(inside), np.tile(links[met], 2), np.concatenate([enter[met], leave[met]]))
