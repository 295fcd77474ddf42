"""An ellipsoid around an equilibrium that the loop never leaves, and that can shrink into the target.

    V = sᵀ·Σ bₖ(clock)·Pₖ·s,    z = center + frame·s,    with Bernstein's polynomials bₖ

V falls along the flow, and does not rise at a sample. For the linearised loop those are matrix inequalities. What the
nonlinear terms, saturation and uncertainty add comes in as linear cuts, at the worst points of the last ellipsoid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask
from ddcbc_verify.synthesis.continuous.climbing import Cloud, in_box
from ddcbc_verify.synthesis.continuous.loops import Loop
from ddcbc_verify.synthesis.continuous.setting import Obstacle

_ROUNDS = 25
_CLEARANCE = 0.1
"""The share of the margin that lies between the starts and the border, and between that and the obstacles."""
_FLOOR = 0.75
"""The level sinks towards this share of the highest one that lies within the target."""
_THINNEST, _WIDEST = 1e4, 3e-4
_FEW_VARIABLES, _CARE = 4, 4
"""With more variables the worst points are easily missed, so a success is measured again with more climbers."""
_RADII = np.geomspace(1e-7, 2, 70)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """`shapes` has P₀, and for a sampled plant the other Pₖ. All conditions hold with `margin`, if that is positive.

    With a target, V ≤ `settled` lies within it, and V − `floor` decays at `rate` or faster.
    """

    loop: Loop
    margin: float
    shapes: Array
    settled: float = 1
    floor: float = 1
    rate: float = 0


def fit_ellipsoid(loop: Loop, obstacles: Sequence[Obstacle], degree: int, *, within_domain: bool = False) -> Ellipsoid:
    """`degree` is that in the clock. `within_domain`: what lies outside the domain does not count."""
    return _Fit(loop, obstacles, degree, within_domain).solve()


def is_hopeless(loop: Loop, obstacles: Sequence[Obstacle], *, within_domain: bool = False) -> bool:
    """An ellipsoid holds the runs of the linearised loop, and their mirror images."""
    offsets = loop.linear_runs()
    points = loop.center + np.vstack([offsets, -offsets])
    if within_domain:
        points = points[loop.setting.domain.largest(loop.setting.whole(points)) <= 0]
    return any((Polynomials(obstacle, loop.names).largest(points) <= 0).any() for obstacle in obstacles)


class _Fit:
    """The unknowns are (1, margin, floor, P, multipliers). A seed is (direction of s, clock, depth from 0 to 1)."""

    def __init__(self, loop: Loop, obstacles: Sequence[Obstacle], degree: int, within_domain: bool) -> None:
        self.loop, self.setting, self.within_domain = loop, loop.setting, within_domain
        problem, self.random = self.setting.problem, np.random.default_rng(0)
        self.frame, self.size = loop.frame, len(loop.resting)
        self.inverse = np.zeros_like(self.frame.T)
        self.inverse[:, loop.resting] = np.linalg.inv(self.frame[loop.resting])
        self.period, self.ends = float(loop.period or 1), 1 + degree if loop.period else 1
        k, rest = np.arange(self.ends), np.arange(self.ends)[::-1]
        self.ticks = (np.diag(k - rest) + np.diag(rest[:-1], 1) - np.diag(k[1:], -1)) / self.period
        """From the Pₖ to those of their rate of change."""
        self.decay_rate = loop.decay or loop.speed
        self.share = min(self.decay_rate * self.period, 1) / 4
        domain = tuple(problem.domain.constraints(problem.names)) if within_domain and problem.domain else ()
        simple = [(*part, *domain) for part in obstacles if all(face.degree <= 2 for face in part)]
        self.quadrics = [np.array([self._matrix(face) for face in part if face.degree <= 2]) for part in simple]
        self.curved = [Polynomials(part, loop.names) for part in obstacles if any(face.degree > 2 for face in part)]
        self.target = problem.reach.constraints(problem.names) if problem.reach else []
        self.shapes, self.floor = np.array([np.eye(self.size)] * self.ends), 1.0
        self.conditions = [self._flowing] + [self._jumping] * (self.ends > 1)
        self.seeds = [np.empty((0, self.size + 2)) for _ in self.conditions]
        self.starts, self.outside, self.exits = (np.empty((0, self.ends, self.size, self.size)) for _ in range(3))

    def solve(self) -> Ellipsoid:
        best, bounds = Ellipsoid(self.loop, -np.inf, self.shapes), list[float]()
        self._measure_target()
        self._measure_starts(np.inf)
        for _ in range(_ROUNDS):
            if (found := self._program()) is None:
                break
            bound, shapes = found
            bounds.append(bound)
            if bound <= 0 and (len(bounds) == 1 or (len(bounds) > 3 and max(bounds[-3:]) <= 0)):
                return best if best.margin > 0 else Ellipsoid(self.loop, max(bounds[-3:]), shapes)
            # The cuts move with the ellipsoid, and full steps can swing to and fro.
            step = 1 if len(bounds) < 4 else 0.6 if len(bounds) < 9 else 0.2
            self.shapes = step * shapes + (1 - step) * self.shapes
            settled = self._measure_target()
            margin = min(bound, self._measure_starts(bound), self._measure_obstacles(), self._measure_motion(bound))
            if margin > max(best.margin, 0) and self.size > _FEW_VARIABLES:
                margin = min(margin, self._measure_motion(bound, care=_CARE))
            if margin > best.margin:
                best = Ellipsoid(self.loop, margin, self.shapes, settled, self.floor)
            if best.margin > 0 and best.margin > bound * (0.6 if len(bounds) < 8 else 0.2):
                break
        if best.margin <= 0 or not self.target:
            return best
        self.shapes, self.floor = best.shapes, best.floor
        return Ellipsoid(self.loop, best.margin, best.shapes, best.settled, best.floor, self._rate())

    # The convex program

    def _program(self) -> tuple[float, Array] | None:
        size, (i, j) = self.size, np.tril_indices(self.size)
        multipliers = self.ends * sum(map(len, self.quadrics))
        x = np.eye(3 + self.ends * len(i) + multipliers)
        one, margin, floor, free = x[:, 0], x[:, 1], x[:, 2], 3 + self.ends * len(i)
        shapes = np.zeros((len(x), self.ends, size, size))
        shapes[:, :, i, j] = shapes[:, :, j, i] = x[:, 3:free].reshape(len(x), self.ends, -1)
        unit, least = np.multiply.outer(margin, np.eye(size)), np.multiply.outer(one, np.eye(size)) * _WIDEST
        matrices = [shapes[:, end] - least for end in range(self.ends)]
        matrices += [shapes[:, end] - least - 0.02 * unit for end in range(self.ends)]
        if self.loop.decay:
            flow, jump = self._linearised()
            for shape, ticking in zip(shapes.swapaxes(0, 1), np.tensordot(self.ticks, shapes, (1, 1)), strict=True):
                matrices.append(-(flow.T @ shape + shape @ flow + ticking) / self.decay_rate - unit)
            matrices += [(shapes[:, -1] - jump.T @ shapes[:, 0] @ jump) / self.share - unit] * (self.ends > 1)
        for faces in self.quadrics:
            for end in range(self.ends):
                matrix = np.tensordot(x[:, free : (free := free + len(faces))], faces, 1)
                matrix[:, 1:, 1:] += shapes[:, end]
                matrix[:, 0, 0] -= one + _CLEARANCE * margin
                matrices.append(matrix)

        def values(forms: Array) -> Array:
            return np.asarray(shapes.reshape(len(x), -1) @ forms.reshape(len(forms), shapes[0].size).T)

        rows = [x[:, len(x) - multipliers :], (one - margin)[:, None], floor[:, None], (4 * one - floor)[:, None]]
        rows.append((one - _CLEARANCE * margin)[:, None] - values(self.starts))
        rows.append(values(self.outside) - (one + _CLEARANCE * margin)[:, None])
        rows.append(values(self.exits) * _FLOOR / self.floor - floor[:, None])
        rows.append(_THINNEST * one[:, None] - np.einsum("xeii->xe", shapes))
        for condition, seeds in zip(self.conditions, self.seeds, strict=True):
            forms, on_one, on_floor = self._cuts(condition, seeds)
            row = np.outer(one, on_one) + np.outer(floor, on_floor) - values(forms) - margin[:, None]
            rows.append(row / np.abs(row).max(axis=0, initial=1))
        cones = [Cone("nonnegative", np.hstack(rows)), *(Cone("semidefinite", matrix) for matrix in matrices)]
        self.setting.work += 3 + 4e-5 * len(x) * sum(cone.values[0].size for cone in cones) * size
        # A slight price on P₀ keeps the choice of inputs at a sample wide.
        cost = 1e-5 * np.einsum("xii->x", shapes[:, 0]) - margin
        if (found := minimise(cost[1:], cones, tolerance=1e-7)) is None:
            return None
        return float(found.x[0]), np.tensordot(np.append(1, found.x), shapes, 1)

    def _linearised(self) -> list[Array]:
        resting = self.loop.resting
        return [self.inverse[:, resting] @ matrix @ self.frame[resting] for matrix in self.loop.linearised]

    def _cuts(self, condition: Callable[[Array, Array], Array], seeds: Array) -> tuple[Array, Array, Array]:
        """A point on the outer or the inner border moves with it, and Newton's rule says what that does to its cut."""
        levels = self.floor ** seeds[:, -1]
        points, clocks = self._placed(seeds, levels), seeds[:, -2]
        if not len(seeds):
            return np.empty((0, *self.shapes.shape)), levels, levels
        forms, further = condition(points, clocks), condition(self._placed(seeds, 1.02 * levels), clocks)
        outer, inner = (seeds[:, -1] == 0) | (not self.target), (seeds[:, -1] == 1) & bool(self.target)
        slopes = np.nan_to_num(self._value(forms - further)) / (0.02 * levels) * (outer | inner)
        forms = forms + slopes[:, None, None, None] * self._forms(points, points, clocks)
        kept = np.isfinite(forms).all(axis=(1, 2, 3))
        return forms[kept], (slopes * outer)[kept], (slopes * inner * self.floor)[kept]

    def _matrix(self, face: Poly) -> Array:
        """Of a face of degree 2 at most, over (1, s)."""
        rows, matrix = {name: row for row, name in enumerate(self.loop.names, 1)}, np.zeros((len(self.frame) + 1,) * 2)
        for monomial, weight in face.items():
            first, second = (*(rows[name] for name in monomial), 0, 0)[:2]
            matrix[first, second] += float(weight)
        lift = np.block([[np.ones((1, 1)), np.zeros((1, self.size))], [self.loop.center[:, None], self.frame]])
        matrix = lift.T @ (matrix + matrix.T) @ lift
        return np.asarray(matrix / (np.abs(matrix).max() or 1))

    # Conditions, as forms that are linear in P

    def _weights(self, clocks: Array) -> Array:
        last = self.ends - 1
        return np.column_stack([math.comb(last, k) * clocks**k * (1 - clocks) ** (last - k) for k in range(self.ends)])

    def _forms(self, left: Array, right: Array, clocks: Array, *, ticking: bool = False) -> Array:
        weights = self._weights(clocks) @ self.ticks if ticking else self._weights(clocks)
        return np.asarray(weights[:, :, None, None] * (left[:, :, None] * right[:, None])[:, None])

    def _value(self, forms: Array) -> Array:
        return np.asarray(forms.reshape(len(forms), self.shapes.size) @ self.shapes.ravel())

    def _gradients(self, points: Array, clocks: Array) -> Array:
        """Half those of V, in s."""
        return np.asarray((self._weights(clocks).T[:, :, None] * (points @ self.shapes)).sum(axis=0))

    def _derivatives(self, points: Array, clocks: Array) -> tuple[Array, Array]:
        states, at = self.setting.states, self.loop.center + points @ self.frame.T
        gradients = (self._gradients(points, clocks) @ self.inverse)[:, :states]
        rates = self.setting.worst_rates(at, gradients) @ self.inverse[:, :states].T
        if self.within_domain:
            rates[self.setting.domain.largest(self.setting.whole(at)) > 0] = np.nan
        return 2 * self._forms(points, rates, clocks) + self._forms(points, points, clocks, ticking=True), rates

    def _flowing(self, points: Array, clocks: Array) -> Array:
        forms, rates = self._derivatives(points, clocks)
        radii = np.linalg.norm(points, axis=1)
        speeds = (
            self.decay_rate * radii
            if self.loop.decay
            else np.minimum(self.decay_rate * radii, np.linalg.norm(rates, axis=1))
        )
        return np.asarray(forms / (radii * speeds)[:, None, None, None])

    def _jumping(self, points: Array, clocks: Array) -> Array:
        after = self._slipped(self.loop.sampled(self.loop.center + points @ self.frame.T))
        forms = self._forms(after, after, 0 * clocks) - self._forms(points, points, clocks)
        return np.asarray(forms / (self.share * (points**2).sum(axis=1))[:, None, None, None])

    def _slipped(self, points: Array) -> Array:
        """From z to s, with the slips that raise V most."""
        offsets = (points - self.loop.center) @ self.inverse.T
        signs = np.where(offsets @ self.shapes[0] @ self.inverse < 0, -1, 1)
        return np.asarray(offsets + (signs * self.loop.slip) @ self.inverse.T)

    def _placed(self, seeds: Array, levels: Array) -> Array:
        """On those levels of V. Where an input would pass its limit it stops, and the rest goes on."""
        points, clocks, setting = seeds[:, :-2], seeds[:, -2], self.setting
        points = points * np.sqrt(levels / (points * self._gradients(points, clocks)).sum(axis=1))[:, None]
        offsets, center = points @ self.frame.T, self.loop.center[setting.inputs]
        cut = offsets[:, setting.inputs].clip(setting.input_low - center, setting.input_high - center)
        if not (stopped := cut != offsets[:, setting.inputs]).any():
            return np.asarray(points)
        fixed = (cut * stopped) @ self.inverse[:, setting.inputs].T
        rest = points - (offsets[:, setting.inputs] * stopped) @ self.inverse[:, setting.inputs].T
        a, b, c = (
            (p * self._gradients(q, clocks)).sum(axis=1) for p, q in ((rest, rest), (rest, fixed), (fixed, fixed))
        )
        return np.asarray(fixed + rest * ((np.sqrt(b**2 - a * (c - levels)) - b) / a)[:, None])

    # The worst points of the present ellipsoid

    def _roots(self) -> Array:
        values, vectors = np.linalg.eigh(self.shapes)
        return np.asarray(vectors * values.clip(_WIDEST / 2)[:, None] ** -0.5)

    def _worst_seeds(
        self, score: Callable[[Array, Array], Array], *, ending: bool, care: int = 1
    ) -> tuple[Array, Array]:
        roots = self._roots()
        low = np.append(-np.ones(self.size), [ending, 0])
        high = np.append(np.ones(self.size), [self.ends > 1, bool(self.target)])

        def seeds(points: Array) -> Array:
            directions = np.where(points[:, -2:-1] < 0.5, points[:, :-2] @ roots[0].T, points[:, :-2] @ roots[-1].T)
            return np.hstack([directions, points[:, -2:]])

        def scored(points: Array) -> Array:
            return score(self._placed(seeds(points), self.floor ** points[:, -1]), points[:, -2])

        points, scores = Cloud(in_box(low, high, 1500 * care**2, self.random), low, high).worst(
            scored, self.random, 24 * care
        )
        return seeds(points), scores

    def _measure_motion(self, bound: float, care: int = 1) -> float:
        worst = -np.inf
        for k, condition in enumerate(self.conditions):
            score = partial(lambda forms, *at: self._value(forms(*at)), condition)
            seeds, scores = self._worst_seeds(score, ending=k == 1, care=care)
            self.seeds[k] = np.vstack([self.seeds[k], seeds[scores > -0.9 * bound]])
            worst = max(worst, scores.max(initial=-np.inf))
        return -worst

    def _measure_starts(self, bound: float) -> float:
        def forms(points: Array) -> Array:
            offsets = self._slipped(self.loop.started(points))
            return self._forms(offsets, offsets, np.zeros(len(points)))

        worst = 0.0
        for cloud in self.loop.starts:
            points, scores = cloud.worst(lambda at: self._value(forms(at)), self.random)
            if bound == np.inf:
                points = np.vstack([points, cloud.points[: min(2**self.setting.size + 20, 260)]])
            self.starts = np.vstack([self.starts, forms(np.unique(points, axis=0))])
            worst = max(worst, scores.max(initial=0))
        return (1 - worst) / _CLEARANCE

    def _measure_obstacles(self) -> float:
        least = np.inf
        for obstacle in self.curved:
            forms = self._first_hits(lambda at, obstacle=obstacle: obstacle.largest(at) <= 0, [])  # type: ignore[misc]
            self.outside, least = np.vstack([self.outside, forms]), min(least, self._value(forms).min(initial=np.inf))
        return (least - 1) / _CLEARANCE

    def _measure_target(self) -> float:
        """The highest level within the target."""
        if not self.target:
            return 1
        faces = Polynomials(self.target, self.loop.names)
        quadrics = [self._matrix(face) for face in self.target if face.degree <= 2]
        forms = self._first_hits(lambda at: faces.largest(at) > 0, quadrics)
        settled = float(self._value(forms).min(initial=1))
        self.exits, self.floor = np.vstack([self.exits, forms]), _FLOOR * settled
        return settled

    def _first_hits(self, hits: Callable[[Array], Mask], quadrics: Sequence[Array]) -> Array:
        """The forms of V at the nearest points of a set, along rays. The axes of `quadrics` say where to aim."""
        found = []
        for end, root in enumerate(self._roots()):
            aims = [self.random.normal(size=(60 if quadrics else 400, self.size))]
            for matrix in quadrics:
                axes = np.linalg.eigh(root.T @ matrix[1:, 1:] @ root)[1].T[-2:] * matrix[1:, 1:].any()
                aims += [matrix[:1, 1:] @ root, axes, -axes]
            rays = np.vstack(aims)
            rays = rays[rays.any(axis=1)]
            rays = rays / np.linalg.norm(rays, axis=1)[:, None] @ root.T
            inside = hits(self.loop.center + _RADII[:, None, None] * (rays @ self.frame.T))
            rays, first = rays[inside.any(axis=0)], inside.argmax(axis=0)[inside.any(axis=0)]
            radii = _RADII[first] * np.linspace(_RADII[0] / _RADII[1], 1, 60)[:, None]
            inside = hits(self.loop.center + radii[..., None] * (rays @ self.frame.T))
            radii = radii[inside.argmax(axis=0), np.arange(len(rays))]
            points = (radii[:, None] * rays)[np.argsort(radii)[:12]]
            found.append(self._forms(points, points, np.full(len(points), end / max(self.ends - 1, 1))))
        return np.vstack(found)

    def _rate(self) -> float:
        def growth(points: Array, clocks: Array) -> Array:
            levels = self._value(self._forms(points, points, clocks))
            return self._value(self._derivatives(points, clocks)[0]) / (levels - 0.9 * self.floor)

        rate = -self._worst_seeds(growth, ending=False)[1].max(initial=-self.decay_rate)
        flow, tickings = self._linearised()[0], np.tensordot(self.ticks, self.shapes, 1)
        for shape, ticking, root in zip(self.shapes, tickings, self._roots(), strict=True) if self.loop.decay else ():
            rate = min(rate, -np.linalg.eigvalsh(root.T @ (flow.T @ shape + shape @ flow + ticking) @ root)[-1])
        return float(rate)
