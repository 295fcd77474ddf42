"""The least invariant polytopes with given normals, one in each cell: faces are pushed out until steps stay in."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.polytopes.budget import Budget
from ddcbc_verify.synthesis.polytopes.cells import Cloud
from ddcbc_verify.synthesis.polytopes.loop import corners
from ddcbc_verify.synthesis.polytopes.polytopes import Margins, Polytopes
from ddcbc_verify.synthesis.polytopes.shapes import THINNEST, Indices, Outline

_SPACINGS = {1: (0.01, 0.001), 2: (0.05, 0.006)}
_SPATIAL_SPACINGS = 0.15, 0.03
_MOST_ROUNDS = 400
_FEW_FACES = 16
_PRUNING_ROUNDS = 25
_PRUNING_WORK = 8
"""Steps of a polytope, for each face. Proving the face costs several times as much."""


class Growth:
    """Faces move as if the margin were twice what it is, and so get there in a finite time. `work` counts the steps."""

    def __init__(self, cloud: Cloud, polytopes: Polytopes, margin: float) -> None:
        self.cloud, self.room, self.loop, self.polytopes = cloud, cloud.room, cloud.room.loop, polytopes
        self.template, self.frame = polytopes.template, polytopes.template.frame
        self.coarse, self.fine = _SPACINGS.get(self.loop.size, _SPATIAL_SPACINGS)
        self.caps = [self.template.caps(cell.low, cell.high) for cell in polytopes.cells]
        z = np.vstack([outline.samples(self.frame, 0.2)[0] for outline in polytopes.outlines.values()])
        self.margins = Margins(self.room, self.template, z, margin)
        self.mobility, polytopes.slack = self.margins.by_face(self.template.normals), self.margins.least
        angle = 2 * np.pi / len(self.template.normals) ** (1 / max(self.loop.size - 1, 1))
        self.speeds = self.margins.speed * np.maximum(self.mobility, 1e-4)
        self.overshoot = np.maximum(1, min(angle, 0.4) / self.speeds)
        self.work, self.budget, self.needed_room = 0, cloud.budget, 0.0

    def succeeds(self) -> bool:
        self._include_starts()
        return all(
            self._settles(set(self.polytopes.offsets), spacing, _MOST_ROUNDS) for spacing in (self.coarse, self.fine)
        )

    def pruned(self) -> Polytopes:
        """Without the faces that can be spared: every other one is left out, a group at a time, where that is safe."""
        full, self.polytopes = self.polytopes, self.polytopes.copy()
        self.budget = Budget(np.inf)
        # Some room is held back for the faults that only fine samples show.
        self.needed_room = min(self._least_room(cell) for cell in full.offsets) / 3
        count = sum(len(full.faces(cell)) for cell in full.offsets)
        limit, tried = self.work + _PRUNING_WORK * min(count, 200), {cell: set[int]() for cell in full.offsets}
        stages = [full]
        while count > _FEW_FACES and (groups := [(c, g) for c in tried for g in self._spare(c, tried[c])]):
            for cell, group in groups:
                if self.work < limit and self._does_without(cell, group):
                    count -= len(group)
                    stages.append(self.polytopes)
                else:
                    tried[cell] |= set(group)
        self.needed_room = 0
        for stage in dict.fromkeys(int(share * (len(stages) - 1)) for share in (1, 0.8, 0.5)):
            self.polytopes = stages[stage].copy()
            if self._settles(set(self.polytopes.offsets), self.fine, 2 * _PRUNING_ROUNDS):
                return self.polytopes
        return full

    def _least_room(self, cell: int) -> float:
        z = self.polytopes.outlines[cell].samples(self.frame, self.coarse)[0]
        return float(self.room(z, self.loop.law(z)).min())

    def _spare(self, cell: int, needed: set[int]) -> list[list[int]]:
        """Groups of faces that are near each other, of which no two meet. The axes keep the polytope bounded."""
        meeting, chosen, blocked = self.polytopes.outlines[cell].faces, [], {*needed, *range(2 * self.loop.size)}
        units = self.template.normals @ self.frame.axes
        for face in sorted(self.polytopes.faces(cell), key=lambda k: np.arctan2(units[k, 0], units[k, -1])):
            if face not in blocked:
                chosen.append(face)
                blocked.update(meeting[(meeting == face).any(axis=1)].ravel().tolist())
        size = len(chosen) // 8 + 2
        return [chosen[first : first + size] for first in range(0, len(chosen), size)]

    def _does_without(self, cell: int, faces: list[int]) -> bool:
        before, self.polytopes = self.polytopes, self.polytopes.copy()
        offsets, kept = (
            np.full(len(self.mobility), np.inf),
            [*{*before.faces(cell), *range(2 * self.loop.size)} - {*faces}],
        )
        offsets[kept] = before.offsets[cell][kept]
        self.polytopes.include(cell, offsets, self.frame.center)
        if not (is_spare := self._settles({cell}, self.coarse / 2, _PRUNING_ROUNDS)):
            self.polytopes = before
        return is_spare

    def _settles(self, pending: set[int], spacing: float, rounds: int) -> bool:
        for _ in range(rounds):
            for cell in sorted(pending):
                pending.discard(cell)
                if (grown := self._advance(cell, spacing)) is None:
                    return False
                pending |= grown
            if not pending:
                return True
        return False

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
                pad = spread @ np.abs(template.normals).T + 3 * self.margins.by_point(images - z) * self.mobility
                if funnel := polytopes.funnel:
                    images, pad = (
                        funnel.center + (images - funnel.center) / (1 - funnel.share),
                        pad / (1 - funnel.share),
                    )
                self._cover(images, links, pad, 0)

    def _advance(self, cell: int, spacing: float) -> set[int] | None:
        """The cells whose polytopes had to grow; or None if this one is not safe."""
        loop, polytopes = self.loop, self.polytopes
        z, links = polytopes.outlines[cell].samples(self.frame, spacing)
        kinks = [loop.kinks(z[links], z[links + 1])] if spacing == self.fine else []
        z = np.vstack([z, *kinks, polytopes.holds(cell, np.vstack([self.room.forbidden, self.cloud.counterexamples]))])
        self.work += 1
        self.budget.spend(1, len(z) * len(self.mobility) * len(loop.upsets) * (8 if polytopes.funnel else 1))
        inputs = loop.law(z)
        if not self.room(z, inputs).min() >= self.needed_room - 1e-9:
            return None
        if polytopes.funnel:
            polytopes.funnel = polytopes.funnel.fitted(self.room, polytopes.outlines[cell].vertices)
            if polytopes.funnel is None:
                return None
            images, spread = polytopes.funnel.outcomes(self.room, z, 8 if spacing == self.coarse else 20)
        else:
            images, spread = loop.outcomes(z, inputs)
        if not (np.isfinite(images).all() and np.isfinite(spread).all()):
            return None
        margins = self.margins.by_point(images - z) * self.mobility
        polytopes.successors[cell] = set()
        return self._cover(images, links, margins + 1.02 * spread @ np.abs(self.template.normals).T, margins, cell)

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
                    want += (self.overshoot - 1) * np.clip(want - known, 0, self.speeds)
                polytopes.include(cell, want, inner.mean(axis=0))
                grown.add(cell)
        return grown

    def _corners_within(self, cell: int, heights: Array) -> Array:
        """An image can cover a cell's corner, although none of its edges gets there."""
        box = self.polytopes.cells[cell]
        points = np.array([*product(*zip(box.low, box.high, strict=True))])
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
