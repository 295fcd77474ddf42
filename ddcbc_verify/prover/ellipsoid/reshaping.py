"""Moves and stretches an ellipsoid until sampled steps say that it lasts.

A search over one relaxation pays for the worst residual everywhere at once. Cells do not, so the barrier that suits
them is the one that suits the true steps. Each move solves a linear program in a trust region.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Claim, Horizon
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.numerics.closed_loop import ClosedLoop
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.horizon import weights_after
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.numerics.rounding import matrix_within, vector_within
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.falsifier import StepFalsifier, with_worst_noise
from ddcbc_verify.prover.plant_set import PlantSet

Faces = Callable[[Array, Array], tuple[Array, Array]]
"""(normals, limits) of half-spaces that keep the ellipsoid with this centre and factor safe."""

_ROUNDS, _MOVES, _SAMPLES, _ACTIVE, _PLANTS = 5, 40, 3000, 300, 12
_TARGET_UTILISATION = 0.9
_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class _Shape:
    """B = 1 on center + factor·(unit sphere)."""

    center: Array
    factor: Array
    rate: float


def reshaped(plant_set: PlantSet, claim: Claim, horizon: Horizon, faces: Faces) -> Claim | None:
    """A barrier near the claim's that seems to last for `horizon`. Its levels are yet to be found."""
    corners = Polyhedron(plant_set.problem.start_set(claim.center)).vertices(256)
    if corners is None:
        return None
    search, ellipsoid = _Search(plant_set, claim, horizon, faces, corners), Ellipsoid(claim)
    step_change = min(max(abs(float(1 - claim.rate)), float(claim.c / claim.gamma), 1e-6), 1)
    shape = _Shape(ellipsoid.center, ellipsoid.factor, 1 - step_change if horizon == INFINITE else float(claim.rate))
    shape, promised = search.fitted(shape), np.inf
    for _ in range(_ROUNDS):
        search.learn(shape)
        if search.utilisation(shape) < min(promised + 0.01, 1):
            break
        shape = search.descend(shape)
        if (promised := search.utilisation(shape)) >= 1:
            return None
    return search.claim_of(shape)


class _Search:
    def __init__(self, plant_set: PlantSet, claim: Claim, horizon: Horizon, faces: Faces, corners: Array) -> None:
        self.plant_set, self.claim, self.horizon, self.faces, self.corners = plant_set, claim, horizon, faces, corners
        self.problem, self.size = plant_set.problem, plant_set.problem.size
        self.free = np.isin(np.arange(self.size), self.problem.free_inputs)
        self.loops: dict[Matrix | None, ClosedLoop] = {}
        random = np.random.default_rng(0)
        scattered, lengths = random.normal(size=(_SAMPLES, self.size)), np.minimum(random.uniform(0, 2, _SAMPLES), 1)
        self.points = scattered * (lengths / np.linalg.norm(scattered, axis=1))[:, None]
        """In the unit ball, so that they move with the ellipsoid."""

    def claim_of(self, shape: _Shape) -> Claim:
        root = np.linalg.inv(shape.factor)
        radii, matrix = np.linalg.norm(shape.factor, axis=1), root.T @ root
        center = vector_within(shape.center, 1e-8 / np.sqrt(np.diag(matrix)))
        matrix_p = matrix_within((matrix + matrix.T) / 2, 1e-8 / np.outer(radii, radii))
        return replace(self.claim, center=center, P=matrix_p, gamma=Fraction(1), rate=Fraction(f"{shape.rate:.7g}"))

    def learn(self, shape: _Shape) -> None:
        """Adds the worst points and plants for this shape."""
        ellipsoid = Ellipsoid(self.claim_of(shape))
        increases = StepFalsifier(self.plant_set, ellipsoid).climb(shape.rate, 1)
        found = [np.linalg.solve(shape.factor, ellipsoid.factor @ increase.w) for increase in increases]
        self.points = np.vstack([self.points, *found])
        for plant in [
            *self.plant_set.nominal,
            *list(dict.fromkeys(increase.plant for increase in increases))[:_PLANTS],
        ]:
            self.loops[plant] = ClosedLoop(self.problem, self.claim, plant)

    def fitted(self, shape: _Shape) -> _Shape:
        """Shrunk to within the limits."""
        uses = self._uses(shape, *self.faces(shape.center, shape.factor))
        return replace(shape, factor=shape.factor / np.abs(uses).max(initial=1) * (1 if (uses > 0).all() else np.nan))

    def utilisation(self, shape: _Shape) -> float:
        """The largest bound on B up to the horizon."""
        if not np.isfinite(shape.factor).all():
            return np.inf
        starts, (first, _) = self._starts(shape), self._weights(shape)
        utilisation = np.maximum(starts.max(), first * starts.max() + self._increases(shape, self.points).max())
        return float(np.nan_to_num(utilisation, nan=np.inf))

    def descend(self, shape: _Shape) -> _Shape:
        utilisation, trust = self.utilisation(shape), 0.05
        for _ in range(_MOVES):
            if (
                not _TARGET_UTILISATION < utilisation < np.inf
                or trust < 2e-4
                or (move := self._move(shape, trust)) is None
            ):
                break
            trial = self.fitted(self._moved(shape, move))
            if (lower := self.utilisation(trial)) < utilisation:
                shape, utilisation, trust = trial, lower, min(1.5 * trust, 0.2)
            else:
                trust /= 2.5
        return shape

    def _move(self, shape: _Shape, trust: float) -> Array | None:
        """The unknowns are the move, then the utilisation, and the parts of it that the start and the steps make."""
        normals, limits = self.faces(shape.center, shape.factor)
        points = self.points[np.argsort(self._increases(shape, self.points))[-_ACTIVE:]]

        def figures(at: _Shape) -> list[Array]:
            starts = self._starts(at)
            return [
                starts,
                self._weights(at)[0] * starts,
                self._increases(at, points),
                self._uses(at, normals, limits) - 1,
            ]

        count = self.size + self.size**2 + 1
        here, nearby = figures(shape), [figures(self._moved(shape, move)) for move in _DIFFERENCE * np.eye(count)]
        blocks = []
        for k, values in enumerate(here):
            slopes = (np.array([other[k] for other in nearby]) - values) / _DIFFERENCE
            blocks.append(np.vstack([-values, -trust * slopes, np.outer(np.arange(3) == k, np.ones(len(values)))]))
        box = np.vstack([np.ones(2 * count), np.hstack([np.eye(count + 3, count), -np.eye(count + 3, count)])])
        total = np.array([[0] * (1 + count) + [1, -1, -1]]).T
        cone = Cone("nonnegative", np.hstack([*blocks, box, total]))
        found = minimise(np.eye(count + 3)[count], [cone], tolerance=1e-6)
        return None if found is None else trust * found.x[:count]

    def _moved(self, shape: _Shape, move: Array) -> _Shape:
        bend = move[self.size : -1].reshape(self.size, self.size)
        factor = shape.factor @ (np.eye(self.size) + (bend + bend.T) / 2)
        rate = shape.rate if self.horizon == INFINITE else shape.rate * np.exp(3 * move[-1] / max(self.horizon, 1))
        return _Shape(shape.center + shape.factor @ move[: self.size], factor, rate)

    def _weights(self, shape: _Shape) -> tuple[float, float]:
        """Of eta and of c in the last bound."""
        if self.horizon == INFINITE:
            return 0, 1 / (1 - shape.rate)
        return weights_after(self.horizon, max(shape.rate, 1e-9))

    def _starts(self, shape: _Shape) -> Array:
        z = np.where(self.free, 0, self.corners - shape.center)
        return np.asarray((np.linalg.solve(shape.factor, z.T) ** 2).sum(axis=0))

    def _increases(self, shape: _Shape, points: Array) -> Array:
        root, zeta = np.linalg.inv(shape.factor), shape.center + points @ shape.factor.T
        after = [
            ((with_worst_noise(loop, loop.successor(zeta) - shape.center, root.T @ root)[0] @ root.T) ** 2).sum(axis=1)
            for loop in self.loops.values()
        ]
        return np.asarray(self._weights(shape)[1] * (np.max(after, axis=0) - shape.rate * (points**2).sum(axis=1)))

    @staticmethod
    def _uses(shape: _Shape, normals: Array, limits: Array) -> Array:
        """The share of the way to each face that the ellipsoid takes."""
        return np.asarray(np.linalg.norm(normals @ shape.factor, axis=1) / (limits - normals @ shape.center))
