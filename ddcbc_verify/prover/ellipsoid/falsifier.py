"""The search for the largest B⁺ − rate·B: a counterexample to `step`, or else a c that no proof can beat."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.ellipsoid.counterexamples import confirm_step
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.verdict import Counterexample
from ddcbc_verify.core.witness import Box
from ddcbc_verify.numerics.closed_loop import ClosedLoop
from ddcbc_verify.numerics.evaluate import Array, features
from ddcbc_verify.numerics.rounding import floats, vector_within
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.plant_set import PlantSet
from ddcbc_verify.prover.points import best_signs

_INSIDE = 1 - 1e-13
_DIFFERENCE = 1e-6
_LENGTHS = 4.0 ** np.arange(2, -8, -1)


@dataclass(frozen=True, eq=False)
class Increase:
    """B⁺ − rate·B is `value` at center + factor·w, with the noise at the corner `signs`."""

    value: float
    w: Array
    signs: Array
    plant: Matrix | None


class StepFalsifier:
    """Remembers B and B⁺ at every point tried. Levels are shares of the ellipsoid's gamma."""

    def __init__(self, plant_set: PlantSet, ellipsoid: Ellipsoid) -> None:
        self.plant_set, self.problem, self.ellipsoid = plant_set, plant_set.problem, ellipsoid
        self.size = self.problem.size
        self.random = np.random.default_rng(0)
        self.before, self.after = np.zeros(1), np.zeros(1)
        """By rising B, the points whose B⁺ is a record. B⁺ is infinite where the step is undefined."""
        self.levels = np.ones(1)
        """The levels that may become gamma. Each hill found is looked at on all of them."""
        self._climbed: dict[tuple[float, float], list[Increase]] = {}

    def needed(self, rates: Array, share: float) -> Array:
        """For each rate, the c that the points tried so far need below `share`."""
        inside = self.before < share
        return np.asarray((self.after[inside] - np.outer(rates, self.before[inside])).max(axis=1))

    def climb(self, rate: float, share: float) -> list[Increase]:
        """The highest increases found below `share`, the worst first."""
        if (rate, share) not in self._climbed:
            increases = []
            for plant in self.plant_set.nominal:
                found = self._climb(plant, self._seeds(plant, rate, share), rate, share)
                increases += found + (self._over_plants(found, rate, share) if plant else [])
            self._climbed[rate, share] = sorted(increases, key=lambda increase: -increase.value)
        return self._climbed[rate, share]

    def look_into(self, box: Box, rate: float, share: float) -> None:
        """Climbs from inside a cell too. A peak that samples of the whole ellipsoid miss still spoils its cell."""
        increases, (low, high) = self.climb(rate, share), floats(box).T
        points = (self.random.uniform(low, high, (2000, self.size)) - self.ellipsoid.center) @ self.ellipsoid.root.T
        for plant in self.plant_set.nominal:
            values = self._values(ClosedLoop(self.problem, self.ellipsoid.claim, plant), points, rate, share)
            found = self._climb(plant, points[np.argsort(-values)[:4]], rate, share)
            increases += found + (self._over_plants(found, rate, share) if plant and found else [])
        increases.sort(key=lambda increase: -increase.value)

    def counterexample(self, gamma: Fraction, rate: Fraction, c: Fraction) -> Counterexample | None:
        claim = replace(self.ellipsoid.claim, gamma=gamma, rate=rate, c=c)
        top = self.ellipsoid.claim.gamma
        increases = self.climb(float(rate), float(gamma / top))
        broken = [increase for increase in increases if increase.value > float(c / top) - 1e-12]
        # The model makes the plainer example. At the centre, even an increase that floats cannot see counts.
        of_model = [increase for increase in broken if increase.plant is None]
        of_log = [increase for increase in broken if increase.plant]
        for increase in of_model[:2] + of_log[:3]:
            noise = tuple(int(sign) * bound for sign, bound in zip(increase.signs, self.problem.noise, strict=True))
            for plant in self.plant_set.confirmed(increase.plant):
                for point in (*self._exact_points(increase.w), claim.center):
                    if found := confirm_step(self.problem, claim, point, noise, plant):
                        return found
        return None

    def _exact_points(self, w: Array) -> Iterator[Vector]:
        factor, center = self.ellipsoid.factor, self.ellipsoid.claim.center
        for share in (1e-4, 1e-7, 1e-10, 1e-13):
            tolerance = share * np.linalg.norm(w) / np.linalg.norm(self.ellipsoid.root, axis=0) / self.size
            z = vector_within((1 - share) * factor @ w, tolerance)
            yield tuple(middle + move for middle, move in zip(center, z, strict=True))

    def _step(self, loop: ClosedLoop, w: Array) -> tuple[Array, Array, Array, Array]:
        """(B, B⁺, the signs of the worst noise, z⁺)."""
        ellipsoid, z = self.ellipsoid, w @ self.ellipsoid.factor.T
        following = loop.successor(ellipsoid.center + z) - ellipsoid.center
        following, signs = with_worst_noise(loop, following, ellipsoid.matrix)
        before, after = (((part @ ellipsoid.matrix) * part).sum(axis=-1) for part in (z, following))
        return before, after, signs, following

    def _values(self, loop: ClosedLoop, w: Array, rate: float, share: float, *, remember: bool = False) -> Array:
        before, after, *_ = self._step(loop, w)
        if remember:
            levels, heights = np.append(self.before, before), np.append(self.after, np.nan_to_num(after, nan=np.inf))
            order = np.argsort(levels, kind="stable")
            records = np.diff(np.maximum.accumulate(heights[order]), prepend=-np.inf) > 0
            self.before, self.after = levels[order][records], heights[order][records]
        return np.where((before < share) & np.isfinite(after), after - rate * before, -np.inf)

    def _seeds(self, plant: Matrix | None, rate: float, share: float) -> Array:
        """The best of many points: at random, and along the axes that the linearised loop stretches most."""
        loop, radius = ClosedLoop(self.problem, self.ellipsoid.claim, plant), _INSIDE * np.sqrt(share)
        count, steps = 4000 if self.size <= 30 else 500, 0.01 * radius * np.eye(self.size)
        slopes = np.nan_to_num((self._step(loop, steps)[3] - self._step(loop, -steps)[3]) / radius * 50, posinf=0)
        axes = np.linalg.svd(slopes @ self.ellipsoid.root.T)[0].T[:3]
        lengths = np.concatenate([np.geomspace(1e-4, 0.1, 10), np.linspace(0.2, 1, 9)])
        along = (np.multiply.outer(np.concatenate([lengths, -lengths, [0]]), axes)).reshape(-1, self.size)
        scattered = self.random.normal(size=(count, self.size))
        lengths = np.minimum(self.random.uniform(0, 1.3, count), 1) ** self.random.choice([0.5, 3], count)
        points = radius * np.vstack([along, scattered * (lengths / np.linalg.norm(scattered, axis=1))[:, None]])
        values = self._values(loop, points, rate, share, remember=True)
        # The best of each of several groups, so that the seeds do not all lie on one hill.
        groups = np.array_split(np.arange(len(along), len(points)), 20 if self.size <= 30 else 2)
        return np.asarray(points[[group[values[group].argmax()] for group in (np.arange(len(along)), *groups)]])

    def _climb(self, plant: Matrix | None, seeds: Array, rate: float, share: float) -> list[Increase]:
        loop, radius = ClosedLoop(self.problem, self.ellipsoid.claim, plant), _INSIDE * np.sqrt(share)

        def in_ball(v: Array) -> Array:
            """Folds all of space onto the ball, so that the climb needs no constraint."""
            return np.asarray(radius * v * np.sinc(np.linalg.norm(v, axis=-1, keepdims=True) / np.pi))

        lengths = np.linalg.norm(seeds, axis=1, keepdims=True) / radius
        start = seeds / radius * np.arcsin(np.minimum(lengths, 0.999)) / np.maximum(lengths, 1e-300)
        tops = np.vstack([seeds, in_ball(_ascend(lambda v: self._values(loop, in_ball(v), rate, share), start))])
        values, signs = self._values(loop, tops, rate, share, remember=True), self._step(loop, tops)[2]
        rays = tops / np.maximum(np.linalg.norm(tops, axis=1, keepdims=True), 1e-300)
        self._values(loop, np.multiply.outer(_INSIDE * np.sqrt(self.levels), rays), rate, share, remember=True)
        _, distinct = np.unique(-values.astype(np.float32), return_index=True)
        best = [values.argmax(), *distinct[1:4]]
        return [Increase(float(values[k]), tops[k], signs[k], plant) for k in best if np.isfinite(values[k])]

    def _over_plants(self, found: list[Increase], rate: float, share: float) -> list[Increase]:
        """Takes turns between the worst plant for a point and the worst point for that plant."""
        increases, ellipsoid, n = [], self.ellipsoid, len(self.problem.states)
        # Where the plants differ much, the worst point for one says little about the others.
        axes = _INSIDE * np.sqrt(share) * np.vstack([np.eye(self.size), -np.eye(self.size)]) * (self.size <= 6)
        others = [replace(increase, value=-np.inf, w=w) for increase in found[:1] for w in axes if w.any()]
        for increase in [*found[: 1 if self.size > 30 else None], *others]:
            for _ in range(4):
                terms = features(self.problem, ellipsoid.center + ellipsoid.factor @ increase.w)
                following = self._step(ClosedLoop(self.problem, ellipsoid.claim, increase.plant), increase.w)[3]
                harm = np.linalg.norm(ellipsoid.root[:, :n], axis=0) @ self.plant_set.uncertainty(terms)
                if not harm > 1e-6 * abs(found[0].value) + 1e-10:
                    break
                plant = self.plant_set.extreme(np.outer(np.sign(following @ ellipsoid.matrix[:, :n]), terms))
                higher = self._climb(plant, increase.w[None], rate, share)
                increases += higher[:1]
                if not higher or higher[0].value <= increase.value + 1e-6 * abs(increase.value):
                    break
                increase = higher[0]
        return increases


def with_worst_noise(loop: ClosedLoop, following: Array, matrix: Array) -> tuple[Array, Array]:
    """z⁺ plus the corner of the noise that raises z⁺ᵀ·matrix·z⁺ most, as far as flips show; and its signs."""
    n = len(loop.noise)
    pull, coupling = following @ matrix[:, :n] * loop.noise, matrix[:n, :n] * np.outer(loop.noise, loop.noise)
    signs = np.where(pull >= 0, 1.0, -1.0)
    if np.trace(coupling) > 1e-18:
        signs = best_signs(coupling, pull, signs, 2)
    return np.concatenate([following[..., :n] + signs * loop.noise, following[..., n:]], axis=-1), signs


def _ascend(function: Callable[[Array], Array], points: Array) -> Array:
    """BFGS from each row of `points` at once, with slopes from differences."""
    count, size = points.shape
    identity, rows = np.eye(size), np.arange(count)

    def slopes_at(points: Array) -> Array:
        ends = function(points[:, None] + _DIFFERENCE * np.vstack([identity, -identity]))
        return np.asarray(np.nan_to_num(ends[:, :size] - ends[:, size:], posinf=0, neginf=0) / (2 * _DIFFERENCE))

    values, slopes = function(points), slopes_at(points)
    inverses = identity * 0.1 / (np.linalg.norm(slopes, axis=1)[:, None, None] + 1e-100)
    for _ in range(min(30 + 4 * size, 80)):
        trials = points[:, None] + _LENGTHS[:, None] * np.einsum("bij,bj->bi", inverses, slopes)[:, None]
        heights = function(trials)
        best = heights.argmax(axis=1)
        gains = heights[rows, best] - values
        if not (gains > 1e-11 * np.abs(values) + 1e-20).any():
            break
        moves = np.where(gains[:, None] > 0, trials[rows, best] - points, 0)
        points, values, before = points + moves, np.maximum(values, heights[rows, best]), slopes
        slopes = slopes_at(points)
        bends = (moves * (before - slopes)).sum(axis=1)
        scaled = moves * np.where(bends > 1e-100, 1 / bends, 0)[:, None]
        turn = identity - scaled[:, :, None] * (before - slopes)[:, None]
        inverses = turn @ inverses @ turn.transpose(0, 2, 1) + scaled[:, :, None] * moves[:, None]
    return points
