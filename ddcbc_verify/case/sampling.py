"""Random points spread over a set."""

from __future__ import annotations  # naming numpy.random would import it

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array

SWEEPS = 20


@dataclass(frozen=True, eq=False)
class Body:
    """A bounded set: the box from `low` to `high`, cut by `normals`·point ≤ `limits`."""

    low: Array
    high: Array
    normals: Array
    limits: Array
    inside: Array

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Uniform in a box. In a polytope, each coordinate in turn is redrawn along its chord (Gibbs sampling)."""
        if not len(self.limits):
            return random.uniform(self.low, self.high, (count, len(self.low)))
        points = np.tile(self.inside, (count, 1))
        slack = self.limits - points @ self.normals.T
        for index in list(range(len(self.low))) * SWEEPS:
            weights, here = self.normals[:, index], points[:, index]
            up = np.min(slack[:, weights > 0] / weights[weights > 0], axis=1, initial=np.inf)
            down = np.max(slack[:, weights < 0] / weights[weights < 0], axis=1, initial=-np.inf)
            low, high = np.maximum(down, self.low[index] - here), np.minimum(up, self.high[index] - here)
            move = low + (high - low) * random.random(count)
            points[:, index] += move
            slack -= np.outer(move, weights)
        return points


def body_of(region: Region, fallback: Region, indices: Sequence[int], name: str) -> Body:
    """`region` in the variables `indices`. An open side is closed where `fallback` ends, else 2 units on."""
    spare = _box(fallback)
    if not region.where:
        low, high = _closed_box(_box(region), spare)[:, indices]
        return Body(low, high, np.empty((0, len(indices))), np.empty(0), low)
    from ddcbc_verify.numerics.polyhedra import Polyhedron

    polytope, count = Polyhedron(region), len(region.where)
    if (point := polytope.inner_point()) is None:
        raise InvalidInput(f"{name} is empty, so there is nothing to simulate")
    low, high = _closed_box(np.column_stack(polytope.box), spare)
    inside = np.where(polytope.normals[-count:].any(axis=0), np.array(point, dtype=np.float64), (low + high) / 2)
    # A side that was open may have been closed short of the set.
    beyond, width = (inside < low) | (inside > high), high - low
    low = np.where(beyond, np.maximum(inside - width, polytope.box[0]), low)
    high = np.where(beyond, np.minimum(inside + width, polytope.box[1]), high)
    normals, limits = polytope.normals[-count:, indices], polytope.limits[-count:]
    return Body(low[indices], high[indices], normals, limits, inside[indices])


def _box(region: Region) -> Array:
    pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in region.bounds]
    return np.array(pairs, dtype=np.float64)


def _closed_box(box: Array, spare: Array) -> Array:
    """The rows low and high."""
    return np.array([_closed(*sides, *others) for sides, others in zip(box, spare, strict=True)]).T


def _closed(low: float, high: float, spare_low: float, spare_high: float) -> tuple[float, float]:
    if spare_low == spare_high:  # a single point would excite nothing
        spare_low, spare_high = spare_low - 1, spare_high + 1
    if low == -np.inf and spare_low < high:
        low = spare_low
    if high == np.inf and spare_high > low:
        high = spare_high
    if low == -np.inf:
        low = -1.0 if high == np.inf else high - 2
    return low, low + 2 if high == np.inf else high
