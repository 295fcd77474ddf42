"""Faces that together keep a piece clear of all obstacles, each of the lowest degree that will do."""

from collections.abc import Sequence

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.synthesis.continuous.arenas import Arena
from ddcbc_verify.synthesis.continuous.barriers import MOST_MONOMIALS, fit_barrier, monomials_for
from ddcbc_verify.synthesis.continuous.climbing import Cloud
from ddcbc_verify.synthesis.continuous.setting import Obstacle


def fence(arena: Arena, obstacles: Sequence[Obstacle], degrees: Sequence[int], most_work: float) -> list[Poly] | None:
    """At each degree, one face against all that is left is tried first, and then one against each part of it."""
    faces: list[Poly] = []
    left = _left(arena, obstacles)
    for degree in degrees:
        groups = _groups(left) if len(monomials_for(arena, degree)) <= MOST_MONOMIALS else []
        while groups:
            if found := fit_barrier(arena, groups.pop(0), degree, most_work):
                faces.append(found.face)
                arena = arena.within(found.face)
                groups = _groups(left := _left(arena, obstacles))
    return None if left else faces


def _left(arena: Arena, obstacles: Sequence[Obstacle]) -> list[list[Cloud]]:
    """What the piece still meets: each obstacle apart, and the walls together."""
    random = np.random.default_rng(0)
    parts = [[arena.met(obstacle, random)] for obstacle in obstacles]
    parts.append([arena.exits(wall, random) for wall in arena.walls])
    return [met for part in parts if (met := [cloud for cloud in part if len(cloud.points)])]


def _groups(left: list[list[Cloud]]) -> list[list[Cloud]]:
    return [[cloud for part in left for cloud in part]] * (len(left) > 1) + left
