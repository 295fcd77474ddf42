"""How far each limit of a problem lies from an ellipsoid's centre, and the directions that show it best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.outputs.report.canvas import short_name

_LONGEST_FORMULA = 36
_FACE_LABELS = {"state": "a state limit", "input": "an input limit"}


@dataclass(frozen=True, eq=False)
class Axis:
    """The quantity form·ζ."""

    form: Array
    label: str

    @classmethod
    def of_variable(cls, names: Sequence[str], index: int) -> "Axis":
        form = (np.arange(len(names)) == index).astype(float)
        return cls(form, short_name(names[index]))

    @classmethod
    def along(cls, names: Sequence[str], normal: Array) -> "Axis":
        """Scaled so that its largest weight is 1."""
        used = np.flatnonzero(normal).tolist()
        if len(used) == 1:
            return cls.of_variable(names, used[0])
        form = normal / normal[np.abs(normal).argmax()]
        terms = (f" {'−' if form[i] < 0 else '+'} {abs(form[i]):.3g}·{names[i]}".replace(" 1·", " ") for i in used)
        formula = "".join(terms).removeprefix(" +").strip()
        return cls(form, formula if len(formula) <= _LONGEST_FORMULA else f"weighted sum of {len(used)} variables")


@dataclass(frozen=True, eq=False)
class Limit:
    """One face of the state or input set, or one unsafe set.

    `distance` is in radii of the ellipsoid, and not positive if its centre breaks the limit. `normal` points
    towards the limit, along the direction in which the two are furthest apart.
    """

    kind: Literal["state", "input", "unsafe"]
    distance: float
    normal: Array
    variables: tuple[int, ...]
    region: Region
    label: str


def limits_around(problem: Problem, center: Array, factor: Array) -> list[Limit]:
    """Closest first, for the ellipsoid center + factor·(the unit ball)."""
    found = [
        *_faces("state", problem.state_set, center, factor),
        *_faces("input", problem.input_set, center, factor),
        *_unsafe_sets(problem.unsafe_sets, center, factor),
    ]
    return sorted(found, key=lambda limit: round(limit.distance, 6))  # ties keep the order of the case


def _faces(kind: Literal["state", "input"], region: Region, center: Array, factor: Array) -> Iterator[Limit]:
    faces = Polyhedron(region)
    distances = (faces.limits - faces.normals @ center) / np.linalg.norm(faces.normals @ factor, axis=1)
    for normal, distance in zip(faces.normals, distances, strict=True):
        yield Limit(kind, float(distance), normal, tuple(np.flatnonzero(normal).tolist()), region, _FACE_LABELS[kind])


def _unsafe_sets(regions: Sequence[Region], center: Array, factor: Array) -> Iterator[Limit]:
    for number, region in enumerate(regions, start=1):
        polyhedron = Polyhedron(region)
        nearest = polyhedron.nearest(center, factor)
        if nearest.point is None:
            continue
        distance = float(np.linalg.norm(np.linalg.solve(factor, nearest.point - center)))
        normal = -nearest.weights @ polyhedron.normals
        if not normal.any():  # the centre is inside, and any face will do
            normal = polyhedron.normals[0] if region.faces else np.eye(len(center))[0]
        yield Limit("unsafe", distance, normal, tuple(sorted(region.mentioned)), region, f"unsafe set {number}")
