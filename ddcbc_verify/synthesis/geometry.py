"""The sets of a problem as synthesis uses them, and the natural size of each variable."""

from fractions import Fraction

import numpy as np

from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection

_MAX_VERTICES = 32
_THINNEST_START = 1e-3
"""A start that is a single point would leave the ellipsoid without a size."""


class Geometry:
    def __init__(self, problem: Problem, logged: Array) -> None:
        self.limits = Polyhedron(intersection(problem.state_set, problem.input_set))
        self.unsafe = [part for part in map(Polyhedron, problem.unsafe_sets) if part.inner_point() is not None]
        self.free = np.isin(np.arange(problem.size), problem.free_inputs)
        start = Polyhedron(problem.start_set([Fraction(0)] * problem.size))
        (low, high), (self.low, self.high) = start.box, self.limits.box
        typical = np.median(logged[:: 1 + len(logged) // 10_000], axis=0)
        span = np.where(np.isfinite(self.high - self.low), self.high - self.low, np.ptp(logged, axis=0))
        inner_low, inner_high = self.low + span / 4, self.high - span / 4
        rest = typical.clip(inner_low, np.maximum(inner_low, inner_high))
        with np.errstate(invalid="ignore"):
            between = np.where(np.isfinite(self.high - self.low), (self.high + self.low) / 2, rest)
        starts = [between, rest, *(between + share * span for share in (0.25, -0.25, 0.375, -0.375))]
        middles = [np.where(self.free, start, (low + high) / 2) for start in starts]
        self.middle, *others = [middle for middle in middles if self.allows(middle)][:3] or middles[:1]
        """Of the initial set, with each free input between its limits and clear of the unsafe sets."""
        self.other_middles = others
        nearest = np.minimum(self.high - self.middle, self.middle - self.low)
        loose = np.maximum(np.ptp(logged, axis=0), 3 * (high - low))
        self.scale: Array = np.maximum(np.minimum(nearest, loose), 1e-3 * span)
        self.half_widths: Array = (high - low) / 2
        self.padding: Array = _THINNEST_START * self.scale
        self.vertices = start.vertices(_MAX_VERTICES)

    def room(self, center: Array) -> Array:
        """How far each variable can go from `center` either way; a long way where it has no limit."""
        return np.asarray(np.minimum(np.minimum(self.high - center, center - self.low), 100 * self.scale))

    def faces(self, center: Array, factor: Array) -> tuple[Array, Array]:
        """(normals, limits) of half-spaces that keep an ellipsoid of this shape within the limits and safe."""
        normals, limits = [self.limits.normals], [self.limits.limits]
        for part in self.unsafe:
            weights = part.nearest(center, factor).weights
            normals.append(-(weights @ part.normals)[None])
            limits.append(-(weights @ part.limits)[None])
        return np.vstack(normals), np.concatenate(limits)

    def allows(self, center: Array) -> bool:
        inside = (self.limits.normals @ center < self.limits.limits).all()
        return bool(inside and all((part.normals @ center > part.limits).any() for part in self.unsafe))
