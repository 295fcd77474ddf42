"""How many earlier values of each signal a linear prediction should read."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.case import Log
from ddcbc_verify.numerics.evaluate import Array

Depths = tuple[int, ...]


def ages(log: Log) -> NDArray[np.int64]:
    """For each step, how many steps of its run came before it."""
    steps = np.arange(len(log))
    return np.asarray(steps - np.maximum.accumulate(np.where(log.follows, 0, steps)))


class Lags:
    """Least squares of `targets` on `features` and the first few columns of each table in `earlier`.

    Every choice is fitted to the same steps, so their residuals can be compared. None counts as less than `floor`.
    """

    def __init__(self, features: Array, earlier: Sequence[Array], targets: Array, floor: Array | float) -> None:
        table = np.column_stack([features, *earlier, targets])
        units = np.abs(table).max(axis=0)
        triangle = np.asarray(np.linalg.qr(table / np.where(units > 0, units, 1), mode="r"))
        (self.steps, self.terms), self.count, self.most = features.shape, len(earlier), earlier[0].shape[1]
        self.matrix, self.targets = np.hsplit(triangle, [-targets.shape[1]])
        self.units, self.floor = units[-targets.shape[1] :], np.maximum(floor, 1e-300)
        self._known: dict[Depths, Array] = {}

    def rms(self, depths: Depths) -> Array:
        """For each target, corrected for the number of unknowns."""
        if depths not in self._known:
            lags = (self.terms + i * self.most + k for i, depth in enumerate(depths) for k in range(depth))
            matrix = self.matrix[:, [*range(self.terms), *lags]]
            if 2 * matrix.shape[1] > self.steps:
                return np.full(len(self.units), np.inf)
            misses = np.linalg.norm(self.targets - matrix @ np.linalg.lstsq(matrix, self.targets)[0], axis=0)
            self._known[depths] = np.maximum(self.units * misses / np.sqrt(self.steps - matrix.shape[1]), self.floor)
        return self._known[depths]

    def chosen(self, price: float, total: float = np.inf) -> Depths:
        """Each lag must lower the logarithms of the rms by `price` in all, and there are at most `total` of them."""

        def score(depths: Depths) -> float:
            return float(np.log(self.rms(depths)).sum() + price * sum(depths)) if sum(depths) <= total else np.inf

        # A hidden state shows only once outputs and inputs both have their lags, so those go together at first.
        outputs = min(len(self.units), self.count)
        even = product(range(min(self.most, 4) + 1), range(self.most + 1))
        depths = min(((own,) * outputs + (other,) * (self.count - outputs) for own, other in even), key=score)
        while True:
            trials = ((*depths[:i], k, *depths[i + 1 :]) for i in range(self.count) for k in range(self.most + 1))
            best = min(trials, key=score)
            if not score(best) < score(depths):
                return depths
            depths = best
