"""Sets of the loop's points that can be sampled, and the search for the worst point in one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Protocol

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.pieces import Piece, energy
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import matrix_within, vector_within, within
from ddcbc_verify.numerics.sampling import bounding_box, sample
from ddcbc_verify.synthesis.closed_loop.loop import Loop

Random = np.random.Generator
Score = Callable[[Array, Array], Array]
"""Of points and their shares. NaN marks a point that does not count."""

_CLIMBERS, _DRAWN, _TRIED = 32, 60, 16
_POOL = 2000


class Area(Protocol):
    """Points that fall outside are NaN."""

    def draw(self, count: int, random: Random) -> Array: ...

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array: ...


@dataclass(frozen=True, eq=False)
class Barrier:
    """V = ‖y‖² − offset − Σ weights·energy, with z = center + root·y."""

    loop: Loop
    center: Array
    root: Array
    offset: float = 0
    weights: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def whitening(self) -> Array:
        return np.asarray(np.linalg.inv(self.root))

    @property
    def stored(self) -> float:
        """The most that the energies take from V."""
        return float(self.weights @ self.loop.running[: len(self.weights)] ** 2)

    def whitened(self, points: Array) -> Array:
        return np.asarray((points[:, self.loop.kept] - self.center) @ self.whitening.T)

    def allowance(self, points: Array) -> Array:
        return np.asarray(self.offset + points[:, self.loop.energies[: len(self.weights)]] @ self.weights)

    def __call__(self, points: Array) -> Array:
        return np.asarray((self.whitened(points) ** 2).sum(axis=1) - self.allowance(points))

    def exact(self, grain: float) -> Poly:
        """V in short decimals, each of which changes it by less than `grain` of its value."""
        loop, matrix = self.loop, self.whitening.T @ self.whitening
        extent, grain = np.linalg.norm(self.root, axis=1), grain / len(matrix)
        center = vector_within(self.center, grain / np.sqrt(np.diag(matrix)))
        rows = matrix_within((matrix + matrix.T) / 2, grain / np.outer(extent, extent))
        stores = zip(loop.problem.states, self.weights, strict=False)
        spent = Poly.sum(Poly.variable(energy(state)) * within(weight, grain * weight) for state, weight in stores)
        return Poly.quadratic([loop.names[i] for i in loop.kept], rows, center) - spent - within(self.offset, grain)


@dataclass(frozen=True, eq=False)
class Sublevel:
    """V ≤ level, within what the loop assumes. Points are drawn down to `depth` times its radius."""

    barrier: Barrier
    level: float
    depth: float = 0.1

    def draw(self, count: int, random: Random) -> Array:
        loop = self.barrier.loop
        shares = np.where(random.uniform(size=count) < 0.6, 1, self.depth ** random.uniform(size=count))
        energies = random.uniform(-0.5, 1.5, (count, len(loop.energies)))
        return self._placed(random.normal(size=(count, len(loop.kept))), shares, energies)

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array:
        loop, y = self.barrier.loop, self.barrier.whitened(points)
        radii = np.linalg.norm(y, axis=1)
        moved = y + (lengths * radii)[:, None] * random.normal(size=y.shape) / np.sqrt(y.shape[1])
        radii = np.where(random.uniform(size=len(y)) < 0.5, radii, np.linalg.norm(moved, axis=1))
        energies = np.nan_to_num(points[:, loop.energies] / loop.running**2)
        energies += lengths[:, None] * random.normal(size=energies.shape)
        return self._placed(moved, np.minimum(radii / self._radii(points), 1), energies)

    def _radii(self, points: Array) -> Array:
        return np.asarray(np.sqrt((self.level + self.barrier.allowance(points)).clip(1e-30)))

    def _placed(self, directions: Array, shares: Array, energies: Array) -> Array:
        barrier, loop = self.barrier, self.barrier.loop
        points = np.zeros((len(shares), len(loop.names)))
        points[:, loop.energies] = energies.clip(0, 1) * loop.running**2
        radii = self._radii(points)
        y = directions * (shares * radii / np.linalg.norm(directions, axis=1))[:, None]
        points[:, loop.kept] = np.clip(barrier.center + y @ barrier.root.T, *loop.box)
        if loop.assumed:
            points[(np.linalg.norm(barrier.whitened(points), axis=1) > radii * (1 + 1e-6)) | loop.ended(points)] = (
                np.nan
            )
        return points


class Start:
    """One initial set, as the points of step 0."""

    def __init__(self, loop: Loop, region: Region) -> None:
        self.loop, problem, self.given = loop, loop.problem, loop.controller.first is not None
        """`given` says that the inputs of step 0 are not the law's."""
        ignored = set() if self.given else set(problem.inputs)
        self.faces = [face for face in region.constraints(problem.names) if ignored.isdisjoint(face.variables)]
        self.named = sorted({problem.names.index(name) for name in region.named(problem.names) - ignored})
        self.region = _without(region, problem.names, ignored)
        domain = problem.domain.constraints(problem.names) if problem.domain and loop.may_leave else []
        self._constraints = Polynomials([*self.faces, *domain], problem.names)
        self.low, self.high = bounding_box(self.region, problem.names)
        self.is_bounded = bool(np.isfinite((self.high - self.low)[[*loop.states, *self.named]]).all())
        self.resting = [(i, at) for i, at in zip(loop.past, loop.present, strict=True) if i not in self.named]
        self.rests_on_law = not self.given and any(at in loop.inputs for _, at in self.resting)
        drawn = sample(self.region, problem.names, _POOL, np.random.default_rng(0))
        self._pool = np.empty((0, problem.size)) if drawn is None else drawn
        self._widths = np.ptp(self._pool, axis=0) if len(self._pool) else np.zeros(problem.size)

    @property
    def is_empty(self) -> bool:
        return not len(self._pool)

    def draw(self, count: int, random: Random) -> Array:
        """The pool begins with the corners, so its beginning is drawn most densely."""
        order = np.arange(count) + np.linspace(0, 1, count) ** 4 * max(len(self._pool) - count, 0)
        points = self.at_rest(self._pool[order.astype(int) % len(self._pool)])
        return np.where(self.loop.ended(points)[:, None], np.nan, points)

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array:
        moves = random.normal(size=(len(points), len(self._widths))) * self._widths * lengths[:, None]
        moves *= np.where(random.uniform(size=moves.shape) < 0.5 / len(self.named or [0]), 1 / lengths[:, None], 1)
        moved = np.clip(points[:, : len(self._widths)] + moves, self.low, self.high)
        return np.where(self._constraints.largest(moved)[:, None] <= 0, self.at_rest(moved), np.nan)

    def at_rest(self, values: Array) -> Array:
        loop, first = self.loop, self.loop.controller.first
        points = np.zeros((len(values), len(loop.names)))
        points[:, : values.shape[1]] = values
        points[:, loop.memory] = [float(cell.start) for cell in loop.controller.memory]
        for index, value in zip(loop.inputs, first or (), strict=False):
            if index not in self.named:
                points[:, index] = float(value)
        past, present = [i for i, _ in self.resting], [at for _, at in self.resting]
        points[:, past] = points[:, present]
        if not self.given:
            points = loop.commanded(points)
            points[:, past] = points[:, present]
        return points

    def piece(self) -> Piece:
        """The set itself. It is open just if the first inputs are given."""
        loop, controller = self.loop, self.loop.controller
        offsets = [(Poly.variable(cell.name) - cell.start, cell.rounding) for cell in controller.memory]
        offsets += [(Poly.linear((loop.names[i], loop.names[at]), (1, -1)), Fraction(0)) for i, at in self.resting]
        firsts = zip(loop.inputs, controller.first or (), controller.rounding, loop.tolerance, strict=False)
        offsets += [(Poly.variable(loop.names[i]) - at, a + b) for i, at, a, b in firsts if i not in self.named]
        pinned = [offset * sign - room for offset, room in offsets for sign in (1, -1)]
        return (*self.faces, *pinned, *(Poly.variable(loop.names[i]) for i in loop.energies))


@dataclass(frozen=True, eq=False)
class Entry:
    """Where runs enter the pieces that are yet to be found: in `area` itself, or if `stepped` one step on from it."""

    loop: Loop
    area: Area
    stepped: bool = False

    def arrivals(self, points: Array, shares: Array) -> Array:
        lawful = not (isinstance(self.area, Start) and self.area.given)
        arrived = self.loop.step(points, shares, lawful) if self.stepped else points
        return np.where(self.loop.ended(arrived)[:, None], np.nan, arrived)

    def draw(self, count: int, random: Random) -> Array:
        return finite(self.arrivals(self.area.draw(count, random), self.loop.extremes(count, random)))

    def highest(self, function: Callable[[Array], Array], random: Random, rounds: int = 12) -> tuple[float, Array]:
        """The largest value at an arrival, and arrivals where the function is high."""
        found = worst(self.loop, self.area, lambda *trial: function(self.arrivals(*trial)), random, rounds)
        return found.value, self.arrivals(found.points, found.shares)


@dataclass(frozen=True, eq=False)
class Worst:
    points: Array
    shares: Array
    values: Array

    @property
    def value(self) -> float:
        return float(self.values.max(initial=-np.inf))


def worst(loop: Loop, area: Area, score: Score, random: Random, rounds: int = 18) -> Worst:
    """Many climbers, each from the best of its own sample. Their starts are returned too, for variety."""

    def best(points: Array, shares: Array) -> tuple[Array, Array, Array]:
        values = score(points, shares)
        values = np.where(np.isnan(values) | np.isnan(points).any(axis=1), -np.inf, values)
        chosen = values.reshape(-1, _CLIMBERS).argmax(axis=0) * _CLIMBERS + np.arange(_CLIMBERS)
        return points[chosen], shares[chosen], values[chosen]

    first = last = best(area.draw(_CLIMBERS * _DRAWN, random), loop.extremes(_CLIMBERS * _DRAWN, random))
    moving, changing = slice(_CLIMBERS, 12 * _CLIMBERS), np.arange(12 * _CLIMBERS, _TRIED * _CLIMBERS)
    trail, onward = [first[0]], slice(_CLIMBERS, 4 * _CLIMBERS)
    for _ in range(rounds if np.isfinite(first[2]).any() else 0):
        points, shares = np.tile(last[0], (_TRIED, 1)), np.tile(last[1], (_TRIED, 1))
        lengths = 10 ** random.uniform(-2.3, -0.2, len(points))
        # The worst point is often on the ridge where a saturation begins, which is best followed the way one came.
        ways = np.vstack([last[0] - trail[-min(back, len(trail))] for back in (3, 5, 9)])
        points[onward] += ways * random.uniform(0, 2, (len(ways), 1))
        lengths[onward] *= 0.1
        points[moving] = area.nudged(points[moving], lengths[moving], random)
        slots = changing, random.integers(loop.share_count, size=len(changing))
        slid = (shares[slots] + lengths[changing] * random.normal(size=len(changing))).clip(-1, 1)
        shares[slots] = np.where((slots[1] < len(loop.energies)) & (changing % 4 > 0), slid, -shares[slots])
        last = best(points, shares)
        trail.append(last[0])
    points, shares, values = (np.concatenate(pair) for pair in zip(last, first, strict=True))
    return Worst(*(part[values > -np.inf] for part in (points, shares, values)))


def finite(points: Array) -> Array:
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _without(region: Region, names: tuple[str, ...], ignored: set[str]) -> Region:
    return Region(
        tuple((None, None) if name in ignored else pair for name, pair in zip(names, region.bounds, strict=True)),
        tuple(face for face in region.where if ignored.isdisjoint(names[i] for i, _ in face.normal)),
        tuple(face for face in region.curved if ignored.isdisjoint(face.variables)),
    )
