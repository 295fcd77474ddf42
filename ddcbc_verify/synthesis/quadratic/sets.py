"""A problem's sets as the search uses them: starts to hold, and limits to keep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.numerics.sampling import bounding_box, sample
from ddcbc_verify.synthesis.quadratic.plant import Box, Plant

Kind = Literal["limit", "target", "box"]
"""To keep at all times; to keep once settled; or a side of the box on which the envelopes hold."""

_MOST_VERTICES = 16
_ESTIMATED_BOX = 1.03
"""The box around a curved set comes from samples, so it is widened."""
_RAYS, _DISTANCES = 200, np.geomspace(0.02, 50, 60)


@dataclass(frozen=True, eq=False)
class Limit:
    """rows·ζ ≤ bound, with a single row; or with a `middle`, ‖rows·(ζ − middle)‖ ≤ bound."""

    name: str
    kind: Kind
    rows: Array
    bound: float
    middle: Array | None = None

    def room(self, point: Array) -> float:
        used = self.rows[0] @ point if self.middle is None else np.linalg.norm(self.rows @ (point - self.middle))
        return self.bound - float(used)


@dataclass(frozen=True, eq=False)
class Start:
    """The points middle + free·first + Σ generator·(unit ball), where `first` is the inputs that the claim chooses."""

    middle: Array
    generators: list[Array]
    free: Array

    @property
    def half_widths(self) -> Array:
        return sum((np.linalg.norm(generator, axis=1) for generator in self.generators), 0 * self.middle)


class Obstacle:
    """A set to stay out of, which the search replaces by the plane that touches it nearest to the ellipsoid."""

    def __init__(self, name: str, kind: Kind, region: Region, names: Sequence[str]) -> None:
        self.name, self.kind, self.curved = name, kind, bool(region.curved)
        self._flat, self._constraints = Polyhedron(region), Polynomials(region.constraints(names), names)
        balls = [ball for face in region.curved if (ball := ball_of(face, names))]
        self.convex = len(balls) == len(region.curved)
        inner = sample(region, names, 40, np.random.default_rng(0)) if region.curved else None
        self._inner = np.empty((0, len(names))) if inner is None else inner

    def plane(self, center: Array, factor: Array) -> Limit | None:
        """For the ellipsoid center + factor·(unit ball), with a square factor. `None` if the set is out of reach."""
        if not self.curved:
            nearest = self._flat.nearest(center, factor)
            if nearest.point is None:
                return None
            normals, bound = nearest.weights[None] @ self._flat.normals, float(nearest.weights @ self._flat.limits)
            return Limit(self.name, self.kind, np.negative(normals), -bound)
        if (point := self._nearest(center, factor)) is None:
            return None
        normal = np.linalg.solve(factor.T, point)
        return Limit(self.name, self.kind, np.array([normal], float), float(normal @ center + point @ point))

    def _nearest(self, center: Array, factor: Array) -> Array | None:
        """In the ellipsoid's own coordinates: the best of some rays and inner points, refined by descent."""
        if self._constraints.largest(center) <= 0:
            return 0 * center
        rays = np.random.default_rng(0).normal(size=(_RAYS, len(center)))
        trials = (rays / np.linalg.norm(rays, axis=1)[:, None] * _DISTANCES[:, None, None]).reshape(-1, len(center))
        hits = trials[self._constraints.largest(center + trials @ factor.T) <= 0]
        hits = np.vstack([hits, np.linalg.solve(factor, (self._inner - center).T).T])
        if not len(hits):
            return None
        hits = hits[np.argsort(np.linalg.norm(hits, axis=1))[: 1 if self.convex else 4]]
        unit, found = np.linalg.norm(hits[0]), [hits[0]]
        sizes = np.abs(self._constraints(center + unit * trials[-_RAYS:] / _DISTANCES[-1] @ factor.T)).max(axis=0)

        def inside(point: Array) -> Array:
            return np.asarray(-self._constraints(center + factor @ point * unit) / np.maximum(sizes, 1e-300))

        for hit in hits:
            constraint = {"type": "ineq", "fun": inside}
            point = scipy.optimize.minimize(
                lambda v: (v @ v, 2 * v), hit / unit, jac=True, constraints=constraint, tol=1e-10
            ).x
            found += [unit * point] if inside(point).min() > -1e-7 else []
        return np.asarray(min(found, key=lambda point: float(point @ point)))


class Sets:
    """Unless `keeps_domain`, the domain is ignored, and a design is safe without it."""

    def __init__(self, plant: Plant, keeps_domain: bool = True) -> None:
        self.plant, self.keeps_domain, problem = plant, keeps_domain, plant.problem
        self.limits: list[Limit] = []
        self.obstacles: list[Obstacle] = []
        self._keep("sets.state", "limit", problem.state_set)
        self._keep("sets.input", "limit", problem.input_set)
        self._keep("sets.domain", "limit", problem.domain if keeps_domain else None)
        self._keep("require.reach", "target", problem.reach)
        for number, region in enumerate(problem.unsafe_sets, 1):
            name = f"unsafe set {number}"
            if len(region.curved) == 1 and not region.faces:
                self._keep_curved(name, "limit", -region.curved[0])
            else:
                self.obstacles.append(Obstacle(name, "limit", region, problem.names))
        named = [{problem.names.index(name) for name in part.named(problem.names)} for part in problem.initial_sets]
        driven = {i for i, present in enumerate(plant.present) if present in plant.inputs}
        self.has_first = any(own & set(plant.inputs) or driven - set(plant.inputs) - own for own in named)
        """Whether the input of step 0 is the initial set's or the claim's, and not the law's."""
        self.starts = [start for pair in zip(problem.initial_sets, named, strict=True) for start in self._starts(*pair)]

    @cached_property
    def box(self) -> Box:
        """Around all that keeps the limits, with each past value in the range of its present value."""
        return self._box_of(("limit",))

    @cached_property
    def settled_box(self) -> Box:
        return self._box_of(("limit", "target"))

    def start_box(self, first: Array) -> Box:
        ends = [s.middle + s.free @ first + sign * s.half_widths for s in self.starts for sign in (-1, 1)]
        return np.min(ends, axis=0), np.max(ends, axis=0)

    def clear_of(self, limit: Limit) -> bool:
        """Whether a limit names no input, and the starts keep it before the law has acted."""
        if self.has_first or limit.rows[:, self.plant.inputs].any():
            return False
        return all(
            1.01 * sum(np.linalg.norm(limit.rows @ part, 2) for part in start.generators) < limit.room(start.middle)
            for start in self.starts
        )

    def planes(self, center: Array, factor: Array) -> list[Limit]:
        return [plane for obstacle in self.obstacles if (plane := obstacle.plane(center, factor))]

    def _box_of(self, kinds: Sequence[Kind]) -> Box:
        low, high = np.full((2, self.plant.problem.size), np.inf) * [[-1], [1]]
        for limit in (limit for limit in self.limits if limit.kind in kinds):
            own = np.flatnonzero(limit.rows.any(axis=0))
            if limit.middle is not None:
                half = np.linalg.norm(np.linalg.pinv(limit.rows[:, own]), axis=1)
                low[own] = np.maximum(low[own], limit.middle[own] - half)
                high[own] = np.minimum(high[own], limit.middle[own] + half)
            elif len(own) == 1 and (slope := limit.rows[0, own[0]]) > 0:
                high[own] = np.minimum(high[own], limit.bound / slope)
            elif len(own) == 1:
                low[own] = np.maximum(low[own], limit.bound / slope)
        for i, signal in zip(self.plant.unseen, self.plant.problem.disturbances, strict=True):
            low[i], high[i] = signal.low, signal.high
        return np.maximum(low, low[self.plant.present]), np.minimum(high, high[self.plant.present])

    def _keep(self, title: str, kind: Kind, region: Region | None) -> None:
        if region is None:
            return
        flat, names = Polyhedron(region), self.plant.problem.names
        for face, normal, bound in zip(region.faces, flat.normals, flat.limits, strict=True):
            self.limits.append(Limit(f"{face.describe(names)} in {title}", kind, normal[None], bound))
        for curved in region.curved:
            self._keep_curved(title, kind, curved)

    def _keep_curved(self, name: str, kind: Kind, face: Poly) -> None:
        problem = self.plant.problem
        if ball := ball_of(face, problem.names):
            self.limits.append(Limit(name, kind, ball[0], 1, ball[1]))
        else:
            beyond = Region(((None, None),) * problem.size, curved=(-face,))
            self.obstacles.append(Obstacle(name, kind, beyond, problem.names))

    def _starts(self, region: Region, named: set[int]) -> list[Start]:
        plant, names = self.plant, self.plant.problem.names
        zero = Fraction(0), Fraction(0)
        closed = replace(region, bounds=tuple(ends if i in named else zero for i, ends in enumerate(region.bounds)))
        axes = np.eye(len(names))
        resting = axes[[i if i in named else present for i, present in enumerate(plant.present)]]
        free = (resting * [i not in named for i in range(len(names))])[:, plant.inputs]
        polytope = region.where and not region.curved and np.isfinite(Polyhedron(closed).box).all()
        if polytope and (vertices := Polyhedron(closed).vertices(_MOST_VERTICES)) is not None:
            return [Start(resting @ vertex, [], free) for vertex in vertices]
        low, high = bounding_box(closed, names)
        with np.errstate(invalid="ignore"):
            middle, half = (low + high) / 2, (high - low) / 2
        curved = [any(name in face.variables for face in region.curved) for name in names]
        half, generators, taken = half * np.where(curved, _ESTIMATED_BOX, 1), [], np.zeros(len(names), bool)
        for rows, center in filter(None, (ball_of(face, names) for face in region.curved)):
            own, generator = rows.any(axis=0), np.linalg.pinv(rows)
            smaller = (np.linalg.norm(generator, axis=1) <= np.sqrt(len(rows)) * half)[own].all()
            if smaller and not (own & taken).any():
                generators.append(generator)
                middle[own], half[own], taken = center[own], 0, taken | own
        generators += [axes[:, [i]] * half[i] for i in np.flatnonzero(half)]
        return [Start(resting @ middle, [resting @ generator for generator in generators], free)]


def ball_of(face: Poly, names: Sequence[str]) -> tuple[Array, Array] | None:
    """(rows, middle) if face ≤ 0 says ‖rows·(ζ − middle)‖ ≤ 1, and that bounds all the face's variables."""
    own = [i for i, name in enumerate(names) if name in face.variables]
    if face.degree != 2:
        return None
    slopes = [face.derivative(names[i]) for i in own]
    matrix = np.array([[slope.get((names[i],), 0) for i in own] for slope in slopes], float) / 2
    try:
        root = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        return None
    rows, middle = np.zeros((len(own), len(names))), np.zeros(len(names))
    middle[own] = np.linalg.solve(matrix, [-float(slope.get((), 0)) / 2 for slope in slopes])
    if (depth := -float(face.at(dict(zip(names, middle, strict=True))))) <= 0:
        return None
    rows[:, own] = root / np.sqrt(depth)
    return rows, middle
