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
    normals = np.array([[float(dict(face.normal).get(at, 0)) for at in indices] for face in region.where])
    normals = normals.reshape(-1, len(indices))
    limits = np.array([float(face.limit) for face in region.where])
    box, spare = _box(region, indices), _box(fallback, indices)
    for index in np.flatnonzero(normals.any(axis=0)):
        for side, sign in enumerate((1, -1)):
            if np.isinf(box[index, side]):
                extreme = _minimiser(sign * np.eye(len(indices))[index], normals, limits, box, name)
                box[index, side] = box[index, side] if extreme is None else extreme[index]
    low, high = np.array([_closed(*sides, *others) for sides, others in zip(box, spare, strict=True)]).T
    inside = (low + high) / 2
    if len(limits):  # the centre of the largest box of the same shape that fits
        walls = np.vstack([normals, np.eye(len(low)), -np.eye(len(low))])
        walls = np.column_stack([walls, np.abs(walls) @ (high - low)])
        bounds = np.vstack([np.column_stack([low, high]), [0, 1]])
        found = _minimiser(-np.eye(len(low) + 1)[-1], walls, np.concatenate([limits, high, -low]), bounds, name)
        inside = inside if found is None else found[:-1]
    return Body(low, high, normals, limits, inside)


def _box(region: Region, indices: Sequence[int]) -> Array:
    pairs = (region.bounds[index] for index in indices)
    return np.array([(-np.inf if low is None else low, np.inf if high is None else high) for low, high in pairs], float)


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


def _minimiser(cost: Array, normals: Array, limits: Array, box: Array, name: str) -> Array | None:
    """`None` where there is no least value."""
    from scipy.optimize import linprog

    result = linprog(cost, A_ub=normals, b_ub=limits, bounds=box, options={"presolve": False})
    if result.status == 2:
        raise InvalidInput(f"{name} is empty, so there is nothing to simulate")
    return np.asarray(result.x) if result.success else None
