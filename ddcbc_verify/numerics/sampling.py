"""Points of any set, in floating point. Variables that no constraint ties together are drawn apart."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import scipy

from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask
from ddcbc_verify.numerics.polyhedra import Polyhedron

_TRIALS = 400
_HALVINGS = 30
_SEARCHES = 5


def stated_box(region: Region) -> tuple[Array, Array]:
    """(low, high) of the bounds alone, with infinities where there is none."""
    lows = [-np.inf if low is None else float(low) for low, _ in region.bounds]
    highs = [np.inf if high is None else float(high) for _, high in region.bounds]
    return np.array(lows), np.array(highs)


def bounding_box(region: Region, names: Sequence[str]) -> tuple[Array, Array]:
    """(low, high), with infinities on the open sides. For a curved set it is an estimate."""
    low, high = stated_box(region)
    for indices, part in _tied_parts(region, names):
        block = _Block(part, [names[i] for i in indices], np.random.default_rng(0))
        low[indices], high[indices] = block.low, block.high
    return low, high


def sample(region: Region, names: Sequence[str], count: int, random: np.random.Generator) -> Array | None:
    """`count` points of the set: the first half at its corners or on its border. `None` if no point is found.

    An open side is cut off near the set's inner point, or near its other side.
    """
    low, high = stated_box(region)
    if (low > high).any():
        return None
    points = _in_box(*_closed(low, high, _middle(low, high)), count, random)
    for indices, part in _tied_parts(region, names):
        block = _Block(part, [names[i] for i in indices], random)
        if not len(block.inner):
            return None
        points[:, indices] = block.sample(count)
    return points


class _Block:
    """A set whose constraints tie all its variables together, with some `inner` points and a box around it."""

    def __init__(self, region: Region, names: Sequence[str], random: np.random.Generator) -> None:
        self._random, self._size = random, len(names)
        self._constraints = Polynomials(region.constraints(names), names)
        polyhedron = Polyhedron(Region(region.bounds, region.where))
        self.low, self.high = polyhedron.box
        point = polyhedron.inner_point() if region.faces else np.zeros(len(names))
        self.inner = np.array([] if point is None else [point], float)
        if point is not None and region.curved:
            self.inner = self._search(self.inner[0])
            if len(self.inner):
                self._measure()

    def sample(self, count: int) -> Array:
        box = _closed(self.low, self.high, self.inner[0])
        targets, trials = _in_box(*box, count, self._random), self._random.uniform(*box, (_TRIALS, self._size))
        inside = np.vstack([trials[self._contains(trials)], self.inner])
        anchors = inside[self._random.integers(len(inside), size=count)]
        points, rest = self._towards(anchors, targets), slice((count + 1) // 2, None)
        points[rest] = np.where(self._contains(targets[rest])[:, None], targets[rest], anchors[rest])
        return points

    def _contains(self, points: Array) -> Mask:
        return self._constraints.largest(points) <= 0

    def _towards(self, inner: Array, targets: Array) -> Array:
        """Each target if it is in the set, or else a point just inside the border on the way to it."""
        near, far = np.zeros((len(targets), 1)), np.ones((len(targets), 1))
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            inside = self._contains(inner + middle * (targets - inner))[:, None]
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        return np.where(self._contains(targets)[:, None], targets, inner + near * (1 - 1e-9) * (targets - inner))

    def _search(self, guess: Array) -> Array:
        """Points of the set among trials of every scale, or else by descent on the largest constraint."""
        low, high = _closed(self.low, self.high, guess)
        scales = np.where(np.isinf(self.high - self.low), 10 ** self._random.uniform(-3, 3, (_TRIALS, 1)), 1)
        trials = guess + scales * (self._random.uniform(low, high, (_TRIALS, self._size)) - guess)
        trials = np.vstack([guess, np.clip(trials, self.low, self.high)])
        values = self._constraints.largest(trials)
        if (values <= 0).any():
            return np.asarray(trials[values <= 0])
        for best in np.argsort(values)[:_SEARCHES]:
            unit = values[best]
            found = scipy.optimize.minimize(
                lambda v: v[-1],
                np.append(trials[best], 1),
                method="SLSQP",
                bounds=[*zip(self.low, self.high, strict=True), (-1, None)],
                constraints={"type": "ineq", "fun": lambda v, unit=unit: v[-1] - self._constraints(v[:-1]) / unit},
                tol=1e-14,
            ).x[:-1]
            if self._constraints.largest(found) <= 1e-10 * unit:  # a flat set is met only to within roundoff
                return np.array([found])
        return np.empty((0, self._size))

    def _measure(self) -> None:
        """Shrink the box to where rays from the inner points leave the set."""
        points, widths = self.inner, np.where(np.isinf(self.high - self.low), 1, self.high - self.low)
        for _ in range(3):
            extremes = points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])]
            anchors = np.vstack([self.inner[:_TRIALS], np.repeat(extremes, _TRIALS // len(extremes) + 1, axis=0)])
            rays = widths * self._random.normal(size=anchors.shape) * 1e-6
            for _ in range(20):
                rays *= np.where(self._contains(anchors + rays), 4, 1)[:, None]
            points = np.vstack([extremes, self._towards(anchors, anchors + rays)])
            endless = rays[self._contains(anchors + rays)]
            if len(endless):
                far = np.abs(endless) > 1e3 * widths
                self.low = np.where((far & (endless < 0)).any(axis=0), self.low, points.min(axis=0))
                self.high = np.where((far & (endless > 0)).any(axis=0), self.high, points.max(axis=0))
                return
            widths = np.ptp(points, axis=0)
        self.low, self.high = points.min(axis=0), points.max(axis=0)


def _tied_parts(region: Region, names: Sequence[str]) -> list[tuple[list[int], Region]]:
    """The groups of variables that `where` and `curved` connect, each with its own set."""
    positions = positions_of(names) if region.curved else {}
    scopes = [{index for index, _ in face.normal} for face in region.where]
    scopes += [{positions[name] for name in face.variables} or {0} for face in region.curved]
    groups: list[set[int]] = []
    for scope in scopes:
        met = [group for group in groups if group & scope]
        groups = [*(group for group in groups if not group & scope), scope.union(*met)]
    parts = []
    for group in groups:
        local = {index: k for k, index in enumerate(sorted(group))}
        flat = (face for face in region.where if face.normal[0][0] in group)
        where = tuple(Halfspace(tuple((local[i], weight) for i, weight in face.normal), face.limit) for face in flat)
        curved = tuple(f for f, scope in zip(region.curved, scopes[len(region.where) :], strict=True) if scope <= group)
        parts.append((list(local), Region(tuple(region.bounds[i] for i in local), where, curved)))
    return parts


def _middle(low: Array, high: Array) -> Array:
    first, last = (np.where(np.isfinite(a), a, np.where(np.isfinite(b), b, 0)) for a, b in ((low, high), (high, low)))
    return np.asarray(first / 2 + last / 2)


def _closed(low: Array, high: Array, middle: Array) -> tuple[Array, Array]:
    reach = 1 + np.abs(middle)
    return np.where(np.isinf(low), middle - reach, low), np.where(np.isinf(high), middle + reach, high)


def _in_box(low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
    """Corners, all of them if they fit in the first half, and then points on the border; the rest anywhere."""
    points, border = random.uniform(low, high, (count, len(low))), (count + 1) // 2
    ends = np.where(points[:border] > low / 2 + high / 2, high, low)
    free = np.flatnonzero(high > low)
    if 0 < len(free) < border.bit_length():
        corners = 2 ** len(free)
        ends[:corners, free] = list(product(*zip(low[free], high[free], strict=True)))
        kept = random.choice(free, border - corners)[:, None] == np.arange(len(low))
        ends[corners:] = np.where(kept, ends[corners:], points[corners:border])
    points[:border] = ends
    return points
