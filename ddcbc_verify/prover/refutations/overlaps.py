"""Exact points that a set shares with a few more constraints. Only the variables that those tie in are searched."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import inf

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.problem import MAX_VARIABLES
from ddcbc_verify.core.sets import Bounds, Halfspace, Region
from ddcbc_verify.numerics.membership import constraints_of
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.numerics.sampling import bounding_box, sample
from ddcbc_verify.prover.refutations.starts import exact_near

Point = dict[str, Fraction]

_MOST_CURVED = 40
"""Variables in one search with curved constraints."""
_MOST_SEARCHES = 1000


class Overlaps:
    """`point` is exactly in the set. Without one, `is_empty` says that a whole search has failed."""

    def __init__(self, region: Region, names: Sequence[str]) -> None:
        self._bounds, self._positions = dict(zip(names, region.bounds, strict=True)), positions_of(names)
        self._ties = Region((), region.where, region.curved).constraints(names)
        self._groups: dict[str, frozenset[str]] = {}
        for tie in self._ties:
            group = self._tied(tie.variables)
            self._groups |= dict.fromkeys(group, group)
        self._spans: dict[str, tuple[float, float]] = {}
        self._searches, self.is_empty = 0, False
        self.point: Point | None = {name: _middle(pair) for name, pair in self._bounds.items()}
        if any(low is not None and high is not None and low > high for low, high in region.bounds):
            self.point, self.is_empty = None, True
        for group in dict.fromkeys([frozenset(), *self._groups.values()]):
            if self.point is not None:
                found = self._search(group, [])
                self.is_empty = found is None and self._is_searchable(*self._part(group, []))
                self.point = None if found is None else self.point | found

    def shared(self, faces: Sequence[Poly]) -> Point | None:
        """What to change in `point` so that each of `faces` is at most 0, and below 0 if that is possible."""
        if any(map(self.avoids, faces)):
            return None
        return self._search(self._tied(name for face in faces for name in face.variables), faces)

    def span(self, name: str) -> tuple[float, float]:
        """About the least and the most of a variable, and rather wider."""
        if name not in self._spans:
            low, high = self._bounds[name]
            self._spans[name] = -inf if low is None else float(low), inf if high is None else float(high)
            if name in self._groups and self._is_searchable(*(part := self._part(self._groups[name], []))):
                for other, first, last in zip(part[1], *bounding_box(*part), strict=True):
                    room = (last - first) * (0.5 if part[0].curved else 1e-6) if np.isfinite(last - first) else 0
                    self._spans[other] = first - room, last + room
        return self._spans[name]

    def avoids(self, face: Poly) -> bool:
        """Whether the face seems positive on all of the set's box."""
        least = 0.0
        for monomial, value in face.items():
            ends = [float(value)]
            for name in monomial:
                products = [end * factor if end and factor else 0.0 for end in ends for factor in self.span(name)]
                ends = [min(products), max(products)]
            least += min(ends) - 1e-12 * abs(min(ends))
        return least > 0

    def _tied(self, names: Iterable[str]) -> frozenset[str]:
        return frozenset().union(*{self._groups.get(name, frozenset([name])) for name in names})

    def _part(self, group: frozenset[str], faces: Sequence[Poly]) -> tuple[Region, list[str]]:
        names = sorted(group, key=self._positions.__getitem__)
        positions, bounds = positions_of(names), [self._bounds[name] for name in names]
        ties = [tie for tie in self._ties if next(iter(tie.variables), None) in (group or [None])]
        where, curved = [], []
        for face in (*ties, *faces):
            normal = tuple(sorted((positions[key[0]], value) for key, value in face.items() if len(key) == 1))
            limit = -Fraction(face.get((), 0))
            if face.degree != 1:
                curved.append(face)
            elif len(normal) > 1:
                where.append(Halfspace(normal, limit))
            else:  # as a bound it is met exactly, even by a set that only touches it
                ((index, weight),) = normal
                pair: Bounds = (None, limit / weight) if weight > 0 else (limit / weight, None)
                (bounds[index],) = intersection(Region((bounds[index],)), Region((pair,))).bounds
        return Region(tuple(bounds), tuple(where), tuple(curved)), names

    def _is_searchable(self, region: Region, names: Sequence[str]) -> bool:
        return len(names) <= (_MOST_CURVED if region.curved else MAX_VARIABLES) and self._searches < _MOST_SEARCHES

    def _search(self, group: frozenset[str], faces: Sequence[Poly]) -> Point | None:
        if len(group) > MAX_VARIABLES:
            self._searches += 50
            if self._searches > _MOST_SEARCHES:
                return None
        region, names = self._part(group, faces)
        if any(low is not None and high is not None and low > high for low, high in region.bounds):
            return None
        candidates = [tuple(map(_middle, region.bounds))]
        if names and (region.where or region.curved):
            candidates += [_corner(region, names, face) for face in faces[:1]]
            if self._is_searchable(region, names):
                self._searches += 10 if region.curved else 1
                candidates = [*_searched(region, names), *candidates]
        points = [dict(zip(names, point, strict=True)) for point in candidates if region.contains(point, names)]
        inside = (point for point in points if all(face.at(point) < 0 for face in faces))
        return next(inside, points[0] if points else None)


def _searched(region: Region, names: Sequence[str]) -> list[tuple[Fraction, ...]]:
    if not region.curved:
        return [point] if (point := Polyhedron(region).inner_point()) else []
    if (points := sample(region, names, 32, np.random.default_rng(0))) is None:
        return []
    best, sizes = points[constraints_of(region, names).largest(points).argmin()], np.ptp(points, axis=0)
    scales = 1e3 * np.maximum(np.abs(best), 1), np.where(sizes > 0, sizes, 1)
    return [point for scale in scales for point in exact_near(region, names, best, scale)]


def _middle(bounds: Bounds) -> Fraction:
    """Of a range without end, a point a little inside."""
    low, high = bounds
    if low is None or high is None:
        return low + 1 if low is not None else high - 1 if high is not None else Fraction(0)
    return (low + high) / 2


def _corner(region: Region, names: Sequence[str], face: Poly) -> tuple[Fraction, ...]:
    """Of the box, where the linear part of `face` is least."""
    ends = (pair[face[name,] < 0] if (name,) in face else None for name, pair in zip(names, region.bounds, strict=True))
    return tuple(_middle(pair) if end is None else end for end, pair in zip(ends, region.bounds, strict=True))
