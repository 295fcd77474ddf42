"""One more face B ≤ 0 for a piece: a polynomial that parts the starts from some obstacles, and that no run crosses.

    B ≤ −1 at the starts,    B ≥ 1 on the obstacles,    Ḃ + λ·B − κ·B² < 0

With κ = 0 this is linear in B. Where that fails, κ grows by steps, with B² replaced by its tangent at the last B, so
that in the end Ḃ < 0 is asked only where B = 0. The conditions are imposed at the worst points found so far.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import nnls

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.continuous.arenas import Arena
from ddcbc_verify.synthesis.continuous.climbing import Cloud
from ddcbc_verify.synthesis.continuous.monomials import Factors, Monomials

MOST_MONOMIALS = 130
_ROUNDS = 70
_LAMBDAS = (1.0, 0.1)
_PRICE = 2e-3
"""Of the size of B. A face whose margins are less than this share of its size would hardly be proved."""
_WANTED = 0.3
"""The margin of the flow at which nothing more is gained."""
_AMPLE = 0.03
"""A face with less margin for its size is improved further, since its proof would need many cells."""
_MOST_BENDS = 9
_ON_RUNS = 0.1
"""B ≤ −this along the simulated runs."""


@dataclass(frozen=True)
class Barrier:
    face: Poly
    margin: float


@dataclass(eq=False)
class _Condition:
    """`terms` gives (A, b, c) at some points, for A·x + b ≤ c·violation where B has the coefficients basis·x."""

    cloud: Cloud
    terms: Callable[[Array, Array], tuple[Array, Array, Array]]
    moves: bool
    cuts: Array


def monomials_for(arena: Arena, degree: int) -> list[Factors]:
    """Those of the states and the memory; times the time, if it counts; and a quadratic that fades over a period."""
    loop, setting, size = arena.loop, arena.loop.setting, len(arena.loop.names)
    bound = [index for index in range(size) if index not in arena.free]
    kept = [index for index in bound if not setting.states <= index < setting.size]
    wanted = [factors for power in range(degree + 1) for factors in combinations_with_replacement(kept, power)]
    wanted += [(*factors, len(arena.names) - 1) for factors in wanted if arena.duration]
    wanted += [(index,) for index in arena.free]
    fading = (factors for power in range(3) for factors in combinations_with_replacement(bound, power))
    return wanted + [(*factors, size) for factors in fading if loop.period]


def fit_barrier(arena: Arena, obstacles: Sequence[Cloud], degree: int, most_work: float) -> Barrier | None:
    for slope in (0.0,) if arena.free else _LAMBDAS:
        fit = _Fit(arena, obstacles, degree, most_work)
        if (found := fit.solve(slope)) or not fit.is_parted:
            return found
    return None


class _Fit:
    def __init__(self, arena: Arena, obstacles: Sequence[Cloud], degree: int, most_work: float) -> None:
        self.arena, self.loop, self.setting, self.degree = arena, arena.loop, arena.loop.setting, degree
        self.random, self.size, self.most_work = np.random.default_rng(0), len(self.loop.names), most_work
        origin, unit = (arena.high + arena.low) / 2, (arena.high - arena.low) / 2
        if self.loop.period:
            origin[self.size], unit[self.size] = 1, -1
        self.monomials = Monomials(monomials_for(arena, degree), origin, unit)
        inside = arena.everywhere(self.random)
        self.speed = float(np.nanmedian(self._speeds(self.setting.rates(inside.points)))) or self.loop.speed
        self.speed = max(self.speed, 1 / float(arena.duration or np.inf))
        # In this basis, the length of a vector is the rms of its polynomial.
        values = self.monomials(inside.points)[:, self.monomials.wanted]
        sizes, axes = np.linalg.eigh(values.T @ values / max(len(values), 1))
        self.basis = np.zeros((len(self.monomials.factors), len(sizes)))
        self.basis[self.monomials.wanted] = axes / np.sqrt(sizes.clip(1e-8))
        self.coefficients = self.last = np.zeros(len(self.basis))
        self.slope, self.bend, self.is_parted = 0.0, 0.0, True
        parts = [(inside, self._flowing, True), *((cloud, self._starting, False) for cloud in self.loop.starts)]
        parts += [(cloud, self._excluded, False) for cloud in obstacles]
        if arena.runs is not None:
            parts.append(
                (Cloud(arena.runs, arena.low, arena.high, lambda at: at[:, 0] < -np.inf), self._visited, False)
            )
        if self.loop.period:
            points, low = inside.points.copy(), inside.low.copy()
            points[:, self.size] = low[self.size] = 1
            parts.append((replace(inside, points=points[arena.admits(points)], low=low), self._jumping, True))
        self.conditions = [
            _Condition(cloud, terms, moves, self.random.permutation(cloud.points)[: len(sizes) * (3 if moves else 1)])
            for cloud, terms, moves in parts
        ]

    def solve(self, slope: float) -> Barrier | None:
        self.slope, violations, best = slope, list[float](), None
        for _ in range(_ROUNDS):
            if self.setting.work > self.most_work or (bound := self._program()) is None:
                self.is_parted = bool(violations)
                break
            parted, violation = self._measure(bound)
            size = float(np.linalg.norm(np.linalg.lstsq(self.basis, self.coefficients)[0]))
            if parted and violation < min(bound / 2, 0):
                if best is None or -violation / size > best.margin:
                    tolerance = -violation / 100 * min(self.speed * float(self.loop.period or np.inf), 1)
                    face = self.monomials.polynomial(self.coefficients, self.arena.names, tolerance)
                    best = Barrier(face, -violation / size)
                if best.margin > _AMPLE or self.arena.free:
                    break
            elif bound <= 0 or violation >= bound + max(bound, _WANTED):
                continue
            violations.append(bound)
            stalled = len(violations) > 3 and violations[-1] > 0.9 * violations[-3] > 0
            if stalled or len(violations) > _MOST_BENDS or self.arena.free:
                break
            self.last, self.bend = self.coefficients, max(2 * self.bend, 0.3 / size)
        return best

    def _program(self) -> float | None:
        """The least violation, with a price on B: the shortest vector ((violation + wanted)/price, B in the basis)."""
        count, rows = self.basis.shape[1], []
        for condition in self.conditions:
            matrix, constants, weights = condition.terms(condition.cuts, self.basis)
            row = np.column_stack([_PRICE * weights, -matrix, constants + _WANTED * weights])
            condition.cuts = condition.cuts[finite := np.isfinite(row).all(axis=1)]
            rows.append(row[finite] / np.linalg.norm(row[finite], axis=1, keepdims=True).clip(1e-12))
        table = np.vstack(rows)
        self.setting.work += 1 + 1e-5 * table.size * count
        if (found := _shortest(table)) is None:
            return None
        self.coefficients = self.basis @ found[1:]
        # Cuts that are far from binding only slow the next program.
        for condition, row in zip(self.conditions, rows, strict=True):
            if len(row) > 20 * count:
                condition.cuts = condition.cuts[np.argsort(row @ np.append(found, -1))[: 14 * count]]
        return float(_PRICE * found[0] - _WANTED)

    def _measure(self, bound: float) -> tuple[bool, float]:
        """Whether B parts the starts from the obstacles, and the true violation. The worst points become cuts."""
        parted, violation = True, -np.inf
        for condition in self.conditions:

            def score(points: Array, condition: _Condition = condition) -> Array:
                matrix, constants, weights = condition.terms(points, self.coefficients[:, None])
                self.setting.work += 0.2 + 1e-5 * len(points) * len(self.basis)
                return np.asarray((matrix[:, 0] + constants) / (weights if condition.moves else 1))

            points, scores = condition.cloud.worst(score, self.random, 40 if condition.moves else 12)
            condition.cuts = np.vstack([condition.cuts, points[scores > (bound if condition.moves else 0)]])
            if condition.moves:
                violation = max(violation, scores.max(initial=-np.inf))
            else:
                parted &= bool(scores.max(initial=0) < 0.5)
        return parted, violation

    # Conditions

    def _speeds(self, rates: Array) -> Array:
        return np.asarray(np.linalg.norm(rates * self.monomials.gains[: self.setting.states], axis=1))

    def _flowing(self, points: Array, basis: Array) -> tuple[Array, Array, Array]:
        values, states, slopes = self.monomials(points), self.setting.states, self.monomials.slopes
        rates = self.setting.worst_rates(points, values @ (slopes[:states] @ self.coefficients).T)
        ticks = [1 / float(time) for time in (self.loop.period, self.arena.duration) if time]
        matrix = values @ (np.tensordot(ticks, slopes[self.size :], 1) @ basis)
        for state in range(states):
            matrix += rates[:, state, None] * (values @ (slopes[state] @ basis))
        last = values @ self.last
        matrix = matrix / self.speed + (self.slope - 2 * self.bend * last)[:, None] * (values @ basis)
        return matrix, self.bend * last**2, 0.2 + self._speeds(rates) / self.speed

    def _jumping(self, points: Array, basis: Array) -> tuple[Array, Array, Array]:
        after = points.copy()
        after[:, : self.size], after[:, self.size] = self.loop.sampled(points[:, : self.size]), 0
        share = min(self.speed * float(self.loop.period or 1), 1) / 4
        rise = (self._slipped(after) - self.monomials(points)) @ basis
        return rise / share, np.zeros(len(points)), np.ones(len(points))

    def _slipped(self, points: Array) -> Array:
        """The monomials, after the slips that raise B most."""
        if self.loop.slip.any():
            gradients = self.monomials(points) @ (self.monomials.slopes[: self.size] @ self.coefficients).T
            points[:, : self.size] += np.sign(gradients) * self.loop.slip
        return self.monomials(points)

    def _starting(self, points: Array, basis: Array) -> tuple[Array, Array, Array]:
        started = np.pad(self.loop.started(points), ((0, 0), (0, len(self.arena.names) - self.size)))
        return self._slipped(started) @ basis, np.ones(len(points)), np.zeros(len(points))

    def _visited(self, points: Array, basis: Array) -> tuple[Array, Array, Array]:
        return self.monomials(points) @ basis, np.full(len(points), _ON_RUNS), np.zeros(len(points))

    def _excluded(self, points: Array, basis: Array) -> tuple[Array, Array, Array]:
        return -self.monomials(points) @ basis, np.ones(len(points)), np.zeros(len(points))


def _shortest(table: Array) -> Array | None:
    """The shortest x with table·(x, −1) ≥ 0, by Lawson and Hanson's reduction to nonnegative least squares."""
    target = np.eye(table.shape[1])[-1]
    try:
        residual = table.T @ nnls(table.T, target, maxiter=30 * table.shape[1])[0] - target
    except RuntimeError:
        return None
    return np.asarray(-residual[:-1] / residual[-1]) if residual[-1] < -((_PRICE / 100) ** 2) else None
