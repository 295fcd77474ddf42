"""Random points spread over a set."""

from __future__ import annotations  # naming numpy.random would import it

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import exact, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.numerics.evaluate import Array

SWEEPS = 20
ROUNDS = 200
POINTS_PER_ROUND = 1000


@dataclass(frozen=True, eq=False)
class Body:
    """A bounded set: the box from `low` to `high`, cut by `normals`·point ≤ `limits` and by `curved`."""

    low: Array
    high: Array
    normals: Array
    limits: Array
    inside: Array
    curved: tuple[Poly, ...]
    names: tuple[str, ...]
    title: str

    def draw(self, count: int, random: np.random.Generator) -> Array:
        if not self.curved:
            return self._draw_flat(count, random)
        found = np.empty((0, len(self.low)))
        for _ in range(ROUNDS):
            points = self._draw_flat(max(count, POINTS_PER_ROUND), random)
            columns = dict(zip(self.names, points.T, strict=True))
            kept = np.all([face.converted(float).at(columns) <= 0 for face in self.curved], axis=0)
            if len(found := np.vstack([found, points[kept]])) >= count:
                return found[:count]
        raise InvalidInput(f"too few points of {self.title} are found to simulate; give each of its variables bounds")

    def _draw_flat(self, count: int, random: np.random.Generator) -> Array:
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


def start_body(problem: Problem) -> tuple[Body, NDArray[np.bool_]]:
    """Where an experiment starts, and the states that this set confines.

    That is the state set. Where it is open, the domain stands in, or else a box round the other sets.
    """
    names, states = problem.names, range(len(problem.states))
    if problem.is_plain:  # certificates hold the digests of logs that were drawn this way
        spare = _box(problem.initial_set, names)
    else:
        others = (*problem.initial_sets, *problem.unsafe_sets, *filter(None, [problem.reach]))
        ends = np.hstack([_box(region, names) for region in others])
        ends[np.isinf(ends)] = np.nan
        spare = np.column_stack([np.fmin.reduce(ends, axis=1), np.fmax.reduce(ends, axis=1)])
        spare = np.where(np.isnan(spare), [-np.inf, np.inf], spare)
    limits = _box(problem.state_set, names)
    if problem.domain:
        domain = _box(problem.domain, names)
        spare, limits = (np.where(np.isinf(domain), box, domain) for box in (spare, limits))
    confined = np.asarray(np.isfinite(limits[states]).all(axis=1))
    return body_of(problem.state_set, names, states, "sets.state", spare), confined


def body_of(region: Region, names: Sequence[str], indices: range, title: str, spare: Array | None = None) -> Body:
    """`region` in the variables `indices`, without its constraints on any others.

    An open side is closed where the box `spare` ends, else 2 units on.
    """
    own = tuple(names[index] for index in indices)
    where = tuple(face for face in region.where if all(index in indices for index, _ in face.normal))
    curved = tuple(face for face in region.curved if face.variables.issubset(own))
    region = replace(region, where=where, curved=curved)
    box = _box(region, names)
    spare = box if spare is None else spare
    if not region.where:
        low, high = _closed_box(box, spare)[:, indices]
        return Body(low, high, np.empty((0, len(indices))), np.empty(0), low, curved, own, title)
    from ddcbc_verify.numerics.polyhedra import Polyhedron

    polytope, count = Polyhedron(Region(_bounds(box) if curved else region.bounds, where)), len(region.where)
    if (point := polytope.inner_point()) is None:
        raise InvalidInput(f"{title} is empty, so there is nothing to simulate")
    low, high = _closed_box(np.column_stack(polytope.box), spare)
    inside = np.where(polytope.normals[-count:].any(axis=0), np.array(point, dtype=np.float64), (low + high) / 2)
    # A side that was open may have been closed short of the set.
    beyond, width = (inside < low) | (inside > high), high - low
    low = np.where(beyond, np.maximum(inside - width, polytope.box[0]), low)
    high = np.where(beyond, np.minimum(inside + width, polytope.box[1]), high)
    normals, limits = polytope.normals[-count:, indices], polytope.limits[-count:]
    return Body(low[indices], high[indices], normals, limits, inside[indices], curved, own, title)


def _box(region: Region, names: Sequence[str]) -> Array:
    """The columns low and high: the region's own bounds, and those of any ellipsoid among its constraints."""
    pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in region.bounds]
    box = np.array(pairs, dtype=np.float64)
    for face in (face for face in region.curved if face.degree == 2):
        own = sorted(face.variables)
        gradient = [face.derivative(name) for name in own]
        hessian = np.array([[float(slope.get((name,), 0)) for name in own] for slope in gradient])
        if np.linalg.eigvalsh(hessian)[0] <= 0 or np.linalg.matrix_rank(hessian) < len(own):
            continue
        inverse = np.linalg.inv(hessian)
        middle = -inverse @ [float(slope.get((), 0)) for slope in gradient]
        depth = -float(face.at(dict(zip(own, map(exact, middle), strict=True))))
        for name, center, radius in zip(own, middle, np.sqrt(2 * max(depth, 0) * inverse.diagonal()), strict=True):
            # Rounded, since the last digits differ between machines.
            low, high = (float(rounded(center + side * radius, 9)) for side in (-1, 1))
            box[names.index(name)] = np.clip([low, high], *box[names.index(name)])
    return box


def _bounds(box: Array) -> tuple[Bounds, ...]:
    return tuple((None if np.isinf(low) else exact(low), None if np.isinf(high) else exact(high)) for low, high in box)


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
