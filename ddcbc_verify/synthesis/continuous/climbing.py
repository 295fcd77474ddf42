"""The worst points of a condition, by hill climbing from many starts at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask

Score = Callable[[Array], Array]
"""Of each point. NaN rules a point out."""

_CHILDREN = 12
_STRIDES = (0.5, 0.3, 0.2, 0.1, 0.06, 0.03, 0.015, 0.005)


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points that stand for a set within the box from `low` to `high`. `admits` tests others for it.

    A step that leaves the set is drawn back towards any `core`, so that a climb can follow a curved border.
    """

    points: Array
    low: Array
    high: Array
    admits: Callable[[Array], Mask] | None = None
    core: Array | None = None

    def worst(self, score: Score, random: np.random.Generator, count: int = 24) -> tuple[Array, Array]:
        """Up to `count` points and their scores, the highest first. Half start lower, to find other peaks."""
        scores = _ranked(score(self.points))
        order = np.argsort(-scores)[: np.count_nonzero(scores > -np.inf)]
        if not len(order):
            return self.points[:0], scores[:0]
        spread = np.geomspace(count / 2, max(len(order) / 4, count / 2), count // 2).astype(int)
        chosen = order[np.unique(np.append(np.arange(count // 2), spread).clip(max=len(order) - 1))]
        points, scores, rows = self.points[chosen], scores[chosen], np.arange(len(chosen))
        size = len(self.low)
        for stride in np.repeat(_STRIDES, 1 + size // 5):
            steps = random.normal(size=(len(points), _CHILDREN, size)) * (self.high - self.low) * stride / 2
            steps *= random.random(steps.shape) < max(0.3, 1.5 / size)
            children = self._drawn_back(np.clip(points[:, None] + steps, self.low, self.high).reshape(-1, size))
            found = _ranked(score(children))
            if self.admits:
                found = np.where(self.admits(children), found, -np.inf)
            best = rows * _CHILDREN + found.reshape(-1, _CHILDREN).argmax(axis=1)
            points = np.where((found[best] > scores)[:, None], children[best], points)
            scores = np.maximum(scores, found[best])
        order = np.argsort(-scores)
        return points[order], scores[order]

    def _drawn_back(self, points: Array) -> Array:
        if self.core is None or self.admits is None:
            return points
        shares = np.zeros((len(points), 1))
        for step in 0.5 ** np.arange(10):
            further = np.minimum(shares + step, 1)
            shares = np.where(self.admits(self.core + further * (points - self.core))[:, None], further, shares)
        return np.asarray(self.core + shares * (points - self.core))


def in_box(low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
    """Points of a box, some of them on its sides and corners."""
    shares = random.uniform(-1, 1, (count, len(low))) * random.choice([1, 1, 1.2, 3], (count, 1))
    return np.asarray(low + (high - low) * (1 + shares.clip(-1, 1)) / 2)


def _ranked(scores: Array) -> Array:
    return np.where(np.isnan(scores), -np.inf, scores)
