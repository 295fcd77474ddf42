"""The shadow that a set of polynomial faces casts on the plane of two variables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib.path import Path

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.sampling import sample

FAR = 1000.0
"""In units of the picture's size: where an unbounded set is cut off."""
CIRCLE = np.array([[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 2 * np.pi, 121)])
MOST_CORNERS = 64
_FLATNESS = 1e-3
_EDGE = 1.05
"""A shape is followed a little beyond the window, so that no border is drawn along the frame."""
_MOST_VARIABLES = 40
_SLICES = 40

Frame = Mapping[str, tuple[float, float]]
"""The middle and the half-width of each variable in the picture."""


@dataclass(frozen=True)
class Shadow:
    """`path` is `None` for an empty one. One that is `sliced` is a union of slices, and may be too small."""

    path: Path | None
    sliced: bool = False


def shadow(faces: Sequence[Poly], plane: Sequence[str], frame: Frame, corners: int = MOST_CORNERS) -> Shadow:
    """Of the set where each face is at most 0. Of a network, only the faces around the two variables count."""
    faces = _nearby(faces, plane)
    names = [*plane, *sorted({name for face in faces for name in face.variables} - {*plane})]
    images = {name: Poly.variable(name) * frame[name][1] + frame[name][0] for name in names}
    scaled = [face.converted(float).substituted(images.get) for face in faces]
    if any(face.get((), 0) > 0 for face in scaled if not face.degree):
        return Shadow(None)
    scaled = [face * (1 / max(abs(face[m]) for m in face if m)) for face in scaled if face.degree]
    forms = convex_forms(scaled, names)
    if forms is None:
        path = _contoured(scaled, names)
    else:
        rim = _convex_rim(forms, len(names), corners)
        path = Path(np.vstack([rim, rim[:1]]), closed=True) if len(rim) and np.isfinite(rim).all() else None
    middle, unit = np.array([frame[name] for name in plane]).T
    return Shadow(path and Path(middle + unit * path.vertices, path.codes), forms is None and len(names) > 2)


def pushed_outline(furthest: Callable[[Array], Array], most: int = MOST_CORNERS) -> Array:
    """The corners of a convex shape, anticlockwise, from its furthest point in any direction."""
    corners = [furthest(np.array(way, float)) for way in ((1, 1), (-1, 1), (-1, -1), (1, -1))]
    settled, flatness = [False] * 4, _FLATNESS * min(np.ptp(corners, axis=0).max(), 1)
    while len(corners) < most and not all(settled):
        edges = np.roll(corners, -1, axis=0) - corners
        at = int(np.where(settled, -1, np.hypot(*edges.T)).argmax())  # the longest edge is pushed out first
        settled[at], length = True, np.hypot(*edges[at])
        if length > flatness:
            outward = np.array([edges[at, 1], -edges[at, 0]]) / length
            corner = furthest(outward)
            if outward @ (corner - corners[at]) > flatness:
                corners.insert(at + 1, corner)
                settled[at : at + 1] = False, False
    return np.array(corners)


def convex_forms(faces: Sequence[Poly], names: Sequence[str]) -> list[tuple[Array, Array, float]] | None:
    """Each face as (R, l, c) for ‖R·z‖² + l·z + c; `None` unless all have that form."""
    at, forms = {name: k for k, name in enumerate(names)}, []
    for face in faces:
        if face.degree > 2:
            return None
        square, line = np.zeros((len(at), len(at))), np.zeros(len(at))
        for monomial, value in face.items():
            if len(monomial) == 2:
                square[at[monomial[0]], at[monomial[1]]] = value
            elif monomial:
                line[at[monomial[0]]] = value
        values, vectors = (
            np.linalg.eigh(square / 2 + square.T / 2) if face.degree == 2 else (np.zeros(1), square[:, :1])
        )
        if values[0] < -1e-10 * abs(values[-1]):
            return None
        kept = values > 1e-13 * values[-1]
        forms.append(((vectors[:, kept] * np.sqrt(values[kept])).T, line, float(face.get((), 0))))
    return forms


def _nearby(faces: Sequence[Poly], plane: Sequence[str]) -> Sequence[Poly]:
    scopes = [face.variables for face in faces]
    if len(set().union(*scopes)) <= _MOST_VARIABLES:
        return faces
    near = set(plane).union(*(scope for scope in scopes if not scope.isdisjoint(plane)))
    return [face for face, scope in zip(faces, scopes, strict=True) if scope <= near]


def _convex_rim(forms: Sequence[tuple[Array, Array, float]], size: int, corners: int) -> Array:
    curved = [form for form in forms if len(form[0])]
    flat = np.array([[-constant, *-line] for root, line, constant in forms if not len(root)]).reshape(-1, size + 1)
    if len(curved) <= 1 and not flat[:, 3:].any():
        if not curved:
            return _clipped(_EDGE * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]), flat[:, :3])
        root, line, constant = curved[0]
        if len(root) == size:
            inverse = np.linalg.inv(root)
            shift = inverse.T @ line / 2
            radius = np.sqrt(shift @ shift - constant)
            rim = radius * CIRCLE[:-1] @ np.linalg.qr(inverse[:2].T, mode="r") - (inverse @ shift)[:2]
            return _clipped(rim, flat[:, :3]) if radius >= 0 else np.empty((0, 2))
    reach = np.where(np.arange(size) < 2, _EDGE, FAR)
    box = np.block([[reach, reach], [np.eye(size), -np.eye(size)]])
    cones = [Cone("nonnegative", np.hstack([flat.T, box]))]
    for root, line, constant in curved:
        room, one = np.array([-constant, *-line]), np.eye(size + 1)[0]
        stack = np.column_stack([room + one, room - one, np.vstack([np.zeros(len(root)), 2 * root.T])])
        cones.append(Cone("second_order", stack[:, None]))

    def furthest(way: Array) -> Array:
        found = minimise(np.concatenate([-way, np.zeros(size - 2)]), cones, tolerance=1e-7)
        return found.x[:2] if found else np.full(2, np.nan)

    return pushed_outline(furthest, corners)


def _clipped(polygon: Array, rooms: Array) -> Array:
    """What is left of a convex polygon where each of `rooms`·(1, x, y) is at least 0."""
    for room in rooms:
        here = room[0] + polygon @ room[1:]
        there, following = np.roll(here, -1), np.roll(polygon, -1, axis=0)
        crossings = polygon + (here / np.where(here != there, here - there, 1))[:, None] * (following - polygon)
        kept = np.column_stack([here >= 0, here * there < 0]).ravel()
        polygon = np.stack([polygon, crossings], axis=1).reshape(-1, 2)[kept]
    return polygon


def _contoured(faces: Sequence[Poly], names: Sequence[str]) -> Path | None:
    """On a grid, and then on a finer one around what that shows. Other variables take values that the set has."""
    values, others = Polynomials(faces, names), np.empty((1, 0))
    low, high = np.full(2, -_EDGE), np.full(2, _EDGE)
    if len(names) > 2:
        region = Region(((None, None),) * len(names), curved=tuple(faces))
        points = sample(region, names, 2 * _SLICES, np.random.default_rng(0))
        if points is None:
            return None
        others = np.vstack([points[:, 2:].mean(axis=0), points[_SLICES:, 2:]])
    for _ in range(2):
        x, y = np.linspace(low, high, 121 if len(others) == 1 else 61).T
        grid = np.stack(np.meshgrid(x, y), axis=-1)
        slices = (np.concatenate([grid, np.broadcast_to(at, (*grid.shape[:2], len(at)))], axis=-1) for at in others)
        least = np.min([values.largest(points) for points in slices], axis=0)
        inside, step = grid[least <= max(least.min(), 0)], 2 * (high - low) / len(x)
        low, high = np.maximum(inside.min(axis=0) - step, -_EDGE), np.minimum(inside.max(axis=0) + step, _EDGE)
    rings, codes = contour_generator(x, y, least, fill_type=FillType.OuterCode).filled(-np.inf, 0)[:2]
    paths = [Path(np.asarray(ring), np.asarray(code)) for ring, code in zip(rings, codes, strict=True)]
    return Path.make_compound_path(*paths) if paths else None
