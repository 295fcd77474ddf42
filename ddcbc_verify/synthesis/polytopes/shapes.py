"""Polytopes with fixed normals, and samples of them."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError

from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import vector_within

Indices = NDArray[np.int64]

THINNEST = 1e-4
"""In a frame's units."""
_BLOCK = 1000
"""Points whose heights fit in the processor's cache."""


@dataclass(frozen=True)
class Frame:
    """z = center + axes·y, where the set of interest is about the unit ball of y."""

    center: Array
    axes: Array

    @classmethod
    def around(cls, points: Array, scale: Array) -> "Frame":
        """Roughly the least ellipsoid around `points`, by reweighting. It is never quite flat."""
        scaled = points[:: len(points) // 3000 + 1] / scale
        weights, size = np.full(len(scaled), 1 / len(scaled)), len(scale)
        floor = (1e-3 * (np.ptp(scaled, axis=0).max() or 1)) ** 2 * np.eye(size)
        for _ in range(25):
            offsets = scaled - weights @ scaled
            root = np.linalg.cholesky(size * (offsets.T * weights) @ offsets + floor)
            radii = (np.linalg.solve(root, offsets.T) ** 2).sum(axis=0)
            weights = weights * (radii + 1 / size) / (weights @ (radii + 1 / size))
        return cls(weights @ scaled * scale, scale[:, None] * root)

    def lengths(self, moves: Array) -> Array:
        return np.asarray(np.linalg.norm(moves @ np.linalg.inv(self.axes).T, axis=-1))

    def shortened(self, normal: Array) -> Vector:
        """In short decimals, with ±1 for the entry that matters most."""
        extents = np.linalg.norm(self.axes, axis=1)
        normal = normal / abs(normal[np.argmax(np.abs(normal) * extents)])
        return vector_within(normal, 3e-4 * np.linalg.norm(normal @ self.axes) / extents)


@dataclass(frozen=True)
class Template:
    """`normals` are `exact` divided by `lengths`, and so have length 1 in the frame. The first are ±each axis."""

    frame: Frame
    exact: tuple[Vector, ...]
    normals: Array
    lengths: Array

    @classmethod
    def of(cls, frame: Frame, normals: list[Vector]) -> "Template":
        size = len(frame.center)
        axes = [tuple(Fraction(sign * (i == k)) for i in range(size)) for sign in (1, -1) for k in range(size)]
        distinct = tuple(dict.fromkeys([*axes, *filter(any, normals)]))
        table = np.array(distinct, float)
        lengths = np.linalg.norm(table @ frame.axes, axis=1)
        units = table @ frame.axes / lengths[:, None]
        kept = np.flatnonzero(~np.tril(units @ units.T > 1 - 1e-13, -1).any(axis=1))
        return cls(frame, tuple(distinct[k] for k in kept), (table / lengths[:, None])[kept], lengths[kept])

    @classmethod
    def even(cls, frame: Frame, count: int, special: list[Vector]) -> "Template":
        """`special`, and about `count` normals that are evenly spread in the frame."""
        size, k = len(frame.center), np.arange(count) + 0.5
        if size == 3:
            height, turn = 1 - 2 * k / count, np.pi * (1 + 5**0.5) * k
            ring = np.sqrt(1 - height**2)
            units = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
        else:
            units = np.column_stack([np.cos(2 * np.pi * k / count), np.sin(2 * np.pi * k / count)])
        spread = map(frame.shortened, units @ np.linalg.inv(frame.axes)) if size in (2, 3) else ()
        return cls.of(frame, [*special, *spread])

    def support(self, points: Array) -> Array:
        blocks = range(0, len(points), _BLOCK)
        return np.asarray(np.max([(self.normals @ points[k : k + _BLOCK].T).max(axis=1) for k in blocks], axis=0))

    def caps(self, low: Array, high: Array) -> Array:
        """The offsets of a box."""
        caps = np.full(len(self.normals), np.inf)
        caps[: 2 * len(low)] = np.concatenate([high, -low]) / self.lengths[: 2 * len(low)]
        return caps


@dataclass(frozen=True)
class Outline:
    """A polytope's `vertices`, its `edges` as pairs of them, and the `faces` that meet at each."""

    vertices: Array
    edges: Indices
    faces: Indices

    @classmethod
    def of(cls, normals: Array, offsets: Array, inner: Array, frame: Frame) -> "Outline":
        """By the hull of the polar set. The polytope is bounded, and has `inner` strictly inside."""
        polar = normals @ frame.axes / (offsets - normals @ inner)[:, None]
        if len(inner) == 1:
            ends = np.array([[polar.argmin()], [polar.argmax()]])
            return cls(inner + frame.axes[0] / polar[ends[:, 0]], np.array([[0, 1]]), ends)
        try:
            hull = ConvexHull(polar)
        except QhullError:
            hull = ConvexHull(polar, qhull_options="QJ")
        vertices = inner - hull.equations[:, :-1] / hull.equations[:, -1:] @ frame.axes.T
        one, side = np.nonzero(hull.neighbors > np.arange(len(vertices))[:, None])
        return cls(vertices, np.column_stack([one, hull.neighbors[one, side]]), hull.simplices)

    def samples(self, frame: Frame, spacing: float) -> tuple[Array, Indices]:
        """Points along the edges, on the faces and inside; and those that the next one follows along an edge."""
        first, last = self.vertices[self.edges.T]
        counts = np.ceil(np.minimum(frame.lengths(last - first), 4) / spacing).astype(int) + 1
        edge = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
        border = first[edge] + (place / np.maximum(counts - 1, 1)[edge])[:, None] * (last - first)[edge]
        middle, parts = self.vertices.mean(axis=0), [border]
        if len(middle) > 2:
            sums = np.zeros((self.faces.max() + 1, len(middle)))
            np.add.at(sums, self.faces, self.vertices[:, None])
            centers = sums / np.maximum(np.bincount(self.faces.ravel()), 1)[:, None]
            own = self._face_of_edges()[edge]
            parts.append((border + np.linspace(0, 97, len(edge))[:, None] ** 2 % 1 * (centers[own] - border))[::2])
        parts += [middle + share * (border[k::5] - middle) for k, share in enumerate((0.9, 0.7, 0.45, 0.2))]
        return np.vstack([*parts, middle]), np.flatnonzero(edge[1:] == edge[:-1])

    def _face_of_edges(self) -> Indices:
        one, other = self.faces[self.edges.T]
        shared = (one[:, :, None] == other[:, None, :]).any(axis=2)
        return np.asarray(one[np.arange(len(one)), shared.argmax(axis=1)])
