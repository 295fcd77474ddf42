"""Points of a set: many in floating point, and exact ones near a chosen one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.problem import MAX_VARIABLES, Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import constraints_of
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.numerics.rounding import vector_within
from ddcbc_verify.numerics.sampling import bounding_box, sample, stated_box
from ddcbc_verify.prover.points import exact_points

_HALVINGS = 40
_RETREATS = (0, 1e-9, 1e-6, 1e-3)
"""Shares of the way to the inside, for a point on a curved border."""


def common(*regions: Region | None) -> Region:
    given = [region for region in regions if region is not None]
    return replace(intersection(*given), curved=tuple(face for region in given for face in region.curved))


def typical_sizes(problem: Problem) -> Array:
    """For each entry of ζ, half the width of its limits, or else of the domain, or the width of the initial set."""
    sizes = np.ones(problem.size)
    for region, share in (
        (problem.initial_set, 1),
        (problem.domain, 0.5),
        (common(problem.state_set, problem.input_set), 0.5),
    ):
        if region is not None:
            low, high = stated_box(region)
            sizes = np.where(np.isfinite(high - low) & (high > low), share * (high - low), sizes)
    for index, past in enumerate(problem.past, len(problem.states) + len(problem.inputs)):
        sizes[index] = sizes[past.variable]
    return sizes


class Starts:
    """Those in initial set `number` and in the domain. In floating point, what the set leaves to the loop is NaN."""

    def __init__(self, problem: Problem, number: int) -> None:
        given, names = problem.initial_sets[number], problem.names
        self.number, self.names, self.region = number, names, common(given, problem.domain)
        named = given.named(names)
        self.open = np.array([i >= len(problem.states) and name not in named for i, name in enumerate(names)])
        self.low, self.high = bounding_box(self.region, names)
        self.scale, width = typical_sizes(problem), self.high - self.low
        self.half = np.where(self.open, 0, np.where(np.isfinite(width), width / 2, self.scale))
        self.scale = np.where(self.half > 0, self.half, self.scale)

    def scattered(self, count: int) -> Array:
        """Corners and borders first. There are none if no point of the set is found."""
        points = sample(self.region, self.names, count, np.random.default_rng(0))
        if points is None:
            return np.empty((0, len(self.names)))
        ends = np.array([self.high, self.low])
        points = np.vstack([self.moved_in(np.where(np.isfinite(ends), ends, points[0])), points])
        return np.where(self.open, np.nan, points)

    def moved_in(self, points: Array) -> Array:
        points = np.nan_to_num(points)
        if self._is_slanted:
            flat = Polyhedron(self.region)
            nearest = [flat.nearest(point, np.diag(self.scale)).point for point in points]
            points = np.array([b if a is None else a for a, b in zip(nearest, points, strict=True)])
        points = np.clip(points, *stated_box(self.region))
        if self.region.curved or (self.region.where and not self._is_slanted):
            faces, near, far = constraints_of(self.region, self.names), np.zeros(len(points)), np.ones(len(points))
            for _ in range(_HALVINGS):
                middle = (near + far) / 2
                inside = faces.largest(self._inner + middle[:, None] * (points - self._inner)) <= 0
                near, far = np.where(inside, middle, near), np.where(inside, far, middle)
            points = self._inner + near[:, None] * (points - self._inner)
        return np.where(self.open, np.nan, points)

    def exact(self, point: Array) -> Iterator[Vector]:
        """Points of the set near `point`, in few digits first. The last ones are a little inside."""
        point, seen = np.nan_to_num(point), set()
        for retreat in _RETREATS:
            moved = point + retreat * (self._inner - point) if retreat else point
            for found in exact_near(self.region, self.names, moved, self.scale):
                if found not in seen:
                    seen.add(found)
                    yield found

    @property
    def _is_slanted(self) -> bool:
        return bool(self.region.where) and len(self.names) <= MAX_VARIABLES

    @cached_property
    @np.errstate(invalid="ignore")
    def _inner(self) -> Array:
        points = sample(self.region, self.names, 32, np.random.default_rng(0))
        if points is None:
            return np.zeros(len(self.names))
        middle = np.where(np.isfinite(self.high - self.low), self.low / 2 + self.high / 2, points.mean(axis=0))
        return np.asarray(middle if constraints_of(self.region, self.names).largest(middle) <= 0 else points[-1])


def exact_near(region: Region, names: Sequence[str], point: Array, scale: Array) -> Iterator[Vector]:
    """Points of `region` near `point`, which is in it or nearly so: first in few digits of `scale`, then in many."""
    if region.where and len(names) <= MAX_VARIABLES:
        found = exact_points(Region(region.bounds, region.where), point, scale)
    else:
        found = (_snapped(region, point, share * scale) for share in (1e-5, 1e-8, 1e-15))
    return (near for near in found if region.contains(near, names))


def _snapped(region: Region, point: Array, tolerance: Array) -> Vector:
    """Rounded, and on each bound that is within the tolerance or passed."""
    low, high = stated_box(region)
    below, above = (point <= low + tolerance).tolist(), (point >= high - tolerance).tolist()
    ends = (
        pair[1] if up else pair[0] if down else None for pair, down, up in zip(region.bounds, below, above, strict=True)
    )
    near: Vector = vector_within(point, tolerance)
    return tuple(value if end is None else Fraction(end) for value, end in zip(near, ends, strict=True))
