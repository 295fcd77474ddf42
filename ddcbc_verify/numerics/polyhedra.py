"""A problem's sets in floating point."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product
from math import comb

import numpy as np

from ddcbc_verify.core.numbers import Vector, exact
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array

_MAX_VERTEX_TRIALS = 20_000


@dataclass(frozen=True)
class Nearest:
    """The point of a set with the least B, and the weights on its faces that show it. No point: the set is empty."""

    point: Array | None
    weights: Array


class Polyhedron:
    """normals·ζ ≤ limits, in the order of `region.faces`."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.normals = np.zeros((len(region.faces), len(region.bounds)))
        for row, face in enumerate(region.faces):
            for index, weight in face.normal:
                self.normals[row, index] = weight
        self.limits = np.array([float(face.limit) for face in region.faces])

    @cached_property
    def _stated_box(self) -> tuple[Array, Array]:
        lows = [-np.inf if low is None else float(low) for low, _ in self.region.bounds]
        highs = [np.inf if high is None else float(high) for _, high in self.region.bounds]
        return np.array(lows), np.array(highs)

    @cached_property
    def _frame(self) -> tuple[Array, Array, Array, Array]:
        """(origin, units, normals, limits) in coordinates where the numbers are near 1."""
        low, high = self._stated_box
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
        units = np.where(np.isfinite(high - low) & (high > low), high - low, 1.0)
        lengths = np.linalg.norm(self.normals * units, axis=1)
        return origin, units, self.normals * units / lengths[:, None], (self.limits - self.normals @ origin) / lengths

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """(low, high) of the bounding box, with infinities where there is no bound."""
        low, high = (ends.copy() for ends in self._stated_box)
        origin, units, normals, limits = self._frame
        inside = [Cone("nonnegative", np.vstack([limits, -normals.T]))]
        for i in {index for face in self.region.where for index, _ in face.normal}:
            for sign, ends in ((1, low), (-1, high)):
                if found := minimise(sign * np.eye(len(low))[i], inside):
                    ends[i] = sign * max(sign * ends[i], sign * (origin[i] + units[i] * found.x[i]))
        return low, np.maximum(low, high)

    def inner_point(self) -> Vector | None:
        """A point that is exactly in the set, well inside it if possible. `None` if none is found."""
        bounds = self.region.bounds
        if any(low is not None and high is not None and low > high for low, high in bounds):
            return None
        ends = [[end for end in pair if end is not None] or [Fraction(0)] for pair in bounds]
        middle = tuple((pair[0] + pair[-1]) / 2 for pair in ends)
        if self.region.contains(middle):
            return middle
        origin, units, normals, limits = self._frame
        free = np.array([low is None or low != high for low, high in bounds])
        rows = np.vstack([limits, -normals.T, -np.linalg.norm(normals * free, axis=1)])
        capped = np.column_stack([rows, [1, *np.zeros(len(origin)), -1]])
        found = minimise(np.array([*np.zeros(len(origin)), -1]), [Cone("nonnegative", capped)], tolerance=1e-10)
        if found is None:
            return None
        point = [exact(value) for value in origin + units * found.x[:-1]]
        # A flat set is hit only by simple numbers, so those are tried first.
        for denominator in (10**power for power in range(18)):
            simple = [value.limit_denominator(denominator) for value in point]
            clipped = tuple(
                min(max(value, value if low is None else low), value if high is None else high)
                for value, (low, high) in zip(simple, bounds, strict=True)
            )
            if self.region.contains(clipped):
                return clipped
        return None

    def vertices(self, most: int) -> Array | None:
        """The corners of a bounded set, unless there are more than `most`."""
        low, high = self.box
        free = high > low
        count = int(free.sum())
        if not self.region.where or not count:
            ends = [sorted({a, b}) for a, b in zip(low, high, strict=True)]
            return np.array(list(product(*ends))) if 2**count <= most else None
        normals, limits = (self.normals * (high - low))[:, free], self.limits - self.normals @ low
        lengths = np.linalg.norm(normals, axis=1)
        normals, limits = normals[lengths > 0] / lengths[lengths > 0, None], limits[lengths > 0] / lengths[lengths > 0]
        if comb(len(limits), count) > _MAX_VERTEX_TRIALS:
            return None
        chosen = np.array(list(combinations(range(len(limits)), count)))
        chosen = chosen[np.abs(np.linalg.det(normals[chosen])) > 1e-12]
        shares = np.linalg.solve(normals[chosen], limits[chosen][..., None])[..., 0]
        shares = np.unique(shares[(shares @ normals.T <= limits + 1e-9).all(axis=1)].round(10), axis=0)
        points = np.tile(low, (len(shares), 1))
        points[:, free] += shares * (high - low)[free]
        return points if 0 < len(points) <= most else None

    def nearest(self, center: Array, factor: Array) -> Nearest:
        """The least of B = ‖factor⁻¹·(ζ − center)‖² on the set."""
        normals, slacks = self.normals @ factor, self.limits - self.normals @ center
        if (slacks >= 0).all():
            return Nearest(center, np.zeros(len(slacks)))
        lengths = np.linalg.norm(normals, axis=1)
        reach = np.max(-slacks / lengths)
        # Far faces are drawn in, which keeps the numbers near 1.
        rows = np.vstack([np.minimum(slacks / lengths / reach, 1e6), -normals.T / lengths])
        if found := minimise(np.zeros(len(center)), [Cone("nonnegative", rows)], curvature=1, tolerance=1e-11):
            weights = np.where(found.duals > 1e-7 * found.duals.max(), found.duals, 0)
            return Nearest(center + reach * factor @ found.x, weights / lengths)
        return Nearest(None, self._contradiction(rows) / lengths)

    @staticmethod
    def _contradiction(rows: Array) -> Array:
        """Weights under which the faces of an empty set add up to 0 ≤ a negative number."""
        relaxed = np.vstack([rows, np.ones(rows.shape[1])])
        found = minimise(np.eye(len(rows))[-1], [Cone("nonnegative", relaxed)])
        return np.maximum(found.duals, 0) if found else np.zeros(rows.shape[1])


def intersection(*regions: Region) -> Region:
    """The bounds of an empty intersection may be reversed."""
    bounds = tuple(
        (
            max((low for low, _ in pairs if low is not None), default=None),
            min((high for _, high in pairs if high is not None), default=None),
        )
        for pairs in zip(*(region.bounds for region in regions), strict=True)
    )
    return Region(bounds, tuple(face for region in regions for face in region.where))
