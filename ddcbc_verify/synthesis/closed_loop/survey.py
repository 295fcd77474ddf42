"""What simulation tells of a closed loop before any barrier is fitted: its scales, its rest, and its linear part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.synthesis.closed_loop.areas import Barrier, Entry, Start, finite
from ddcbc_verify.synthesis.closed_loop.loop import Loop

_RUNS, STEPS, _PATIENT_STEPS = 96, 240, 3000
_NEWTON_STEPS = 12
_THINNEST = 1e-6
"""Of the first guess at a barrier, in any direction, as a share of the scales."""


@dataclass(frozen=True, eq=False)
class Linear:
    """Near `anchor`, as matrices on (1, z − anchor, other shares): z⁺ − anchor, and the point with its inputs.

    `errors` has for each state the summands of the bound on the model's error.
    """

    anchor: Array
    step: Array
    point: Array
    errors: list[Array]

    @property
    def radius(self) -> float:
        """The spectral radius."""
        matrix = self.step[:, 1 : 1 + len(self.anchor)]
        return float(np.abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(self.step).all() else np.inf


class Survey:
    """`runs[step, run]` are NaN after they have left the domain or broken a limit, as one first does at `breach`."""

    def __init__(self, loop: Loop) -> None:
        self.loop, self.random = loop, np.random.default_rng(0)
        self.starts = [Start(loop, region) for region in loop.problem.initial_sets]
        opening = loop.controller.first is not None and not loop.controller.delayed
        self.entries = [Entry(loop, start, opening) for start in self.starts if not start.is_empty]
        drawn = [entry.draw(-(-_RUNS // len(self.entries)), self.random) for entry in self.entries]
        self.first = np.vstack([np.empty((0, len(loop.names))), *drawn])
        self.runs, broken = self.simulated(self.first, STEPS)
        steps, limits = broken.nonzero()
        self.breach = int(steps[0]) + opening if len(steps) else None
        self.limit = loop.forbidden[limits[0]].name if len(steps) else ""

    def simulated(self, points: Array, steps: int, shares: Array | None = None) -> tuple[Array, Array]:
        """The runs, and by step the limits that any breaks. Without `shares`, each switches them at its own rate."""
        loop, runs, broken = self.loop, [], []
        chances = np.resize([0, 0.5, 0.15, 0.05, 0, 0.02], len(points)) * (shares is None)
        shares = loop.extremes(len(points), self.random) if shares is None else shares
        for _ in range(steps):
            runs.append(points := np.where(loop.ended(points)[:, None], np.nan, points))
            broken.append((faults := loop.broken(points)).any(axis=0))
            shares = np.where(self.random.uniform(size=shares.shape) < chances[:, None], -shares, shares)
            points = loop.step(np.where(faults.any(axis=1, keepdims=True), np.nan, points), shares)
            if np.isnan(points[:, 0]).all():
                break
        return np.array(runs), np.array(broken)

    @cached_property
    def cloud(self) -> Array:
        """The points that the runs visit. Where they run away, only the early ones."""
        return finite(self.runs[: STEPS // 12 if self.runs_away else STEPS].reshape(-1, len(self.loop.names)))

    @cached_property
    def runs_away(self) -> bool:
        early, late = (finite(part.reshape(-1, part.shape[-1])) for part in np.split(self.runs, [STEPS // 2]))
        return bool(len(late) and (np.ptp(late, axis=0) > 100 * np.ptp(early, axis=0))[self.loop.kept].any())

    @cached_property
    def scale(self) -> Array:
        """For each entry of z, how far it ranges, on these runs and on some from anywhere within the limits."""
        loop, points = self.loop, self.cloud
        low, high = stated_box(loop.problem.state_set)
        if (bounded := np.flatnonzero(np.isfinite(high - low))).size:
            wide = self.first[:, : loop.problem.size].copy()
            wide[:, bounded] = self.random.uniform(low[bounded], high[bounded], (len(wide), len(bounded)))
            runs, _ = self.simulated(self.starts[0].at_rest(wide), STEPS // 8)
            points = np.vstack([points, finite(runs.reshape(-1, len(loop.names)))])
        sizes = np.abs(points[:, loop.kept]).max(axis=0)
        widths = np.maximum(np.ptp(points[:, loop.kept], axis=0) / 2, 1e-5 * sizes)
        return np.asarray(np.where(widths > 0, widths, widths.max() or 1))

    @cached_property
    def rest(self) -> Array | None:
        """A stable equilibrium of the nominal loop, near where it goes from the middle of the starts."""
        point = self.first.mean(axis=0, keepdims=True)
        for steps in (0, STEPS, _PATIENT_STEPS):
            run = [point]
            while len(run) <= steps and np.isfinite(run[-1]).all():
                run.append(self.loop.step(run[-1], self.loop.calm(1), noisy=False))
            late = np.vstack(run[len(run) // 2 :])[:, self.loop.kept]
            for guess in (late[-1], late.mean(axis=0)) if steps or self.is_affine else ():
                if (found := self._equilibrium(guess)) is not None:
                    return found
            if self.is_affine or (steps and self.breach is not None):
                break
        return None

    @cached_property
    def linear(self) -> Linear:
        return self.linearised(self.cloud[:, self.loop.kept].mean(axis=0) if self.rest is None else self.rest)

    @cached_property
    def is_affine(self) -> bool:
        return self._is_straight(lambda points: self.loop.step(points, self.loop.calm(len(points)), noisy=False))

    @cached_property
    def law_is_affine(self) -> bool:
        return not self.loop.loose and self._is_straight(self.loop.commanded)

    @cached_property
    def guess(self) -> Barrier:
        """An ellipsoid of the cloud's own shape, which just holds it."""
        offsets = (self.cloud[:, self.loop.kept] - self.linear.anchor) / self.scale
        axes, sizes, _ = np.linalg.svd(offsets.T @ offsets)
        root = axes * np.sqrt(sizes / (sizes[0] or 1)).clip(_THINNEST)
        root *= max(np.linalg.norm(np.linalg.solve(root, offsets.T), axis=0).max(), 1e-3)
        return Barrier(self.loop, self.linear.anchor, self.scale[:, None] * root)

    def linearised(self, anchor: Array) -> Linear:
        loop, order, others = self.loop, len(anchor), self.loop.other_shares
        lengths = np.concatenate([1e-6 * self.scale + 1e-8 * np.abs(anchor), np.ones(len(others))])
        moves = np.vstack([0 * lengths, np.diag(lengths), -np.diag(lengths)])
        points, shares = loop.points(anchor + moves[:, :order]), loop.calm(len(moves))
        shares[:, others] = moves[:, order:]

        def table(values: Array) -> Array:
            ahead, behind = np.split(values[1:], 2)
            return np.vstack([values[0], (ahead - behind) / (2 * lengths[:, None])]).T

        applied, errors = loop.applied(points, shares), []
        for state, fit in enumerate(loop.estimate.fits):
            errors.append(table(loop.estimate.forms(state, applied) * np.array(fit.radii or 1, float)))
        step = table(loop.step(points, shares, noisy=False)[:, loop.kept] - anchor)
        return Linear(anchor, step, table(loop.commanded(points)), errors)

    def _equilibrium(self, point: Array) -> Array | None:
        scale = self.scale
        for _ in range(_NEWTON_STEPS):
            linear = self.linearised(point)
            if not np.isfinite(linear.step).all():
                return None
            miss, slopes = linear.step[:, 0] / scale, linear.step[:, 1 : 1 + len(point)] * scale / scale[:, None]
            if (np.abs(miss) <= 1e-12 * (1 + np.abs(point) / scale)).all():
                return point if linear.radius < 1 - 1e-7 else None
            point = point + scale * np.linalg.lstsq(np.eye(len(point)) - slopes, miss, rcond=None)[0]
        return None

    def _is_straight(self, function: Callable[[Array], Array]) -> bool:
        lengths = np.geomspace(0.1, 100, 64)[:, None]
        offsets = self.random.normal(size=(2, 64, len(self.scale))) * self.scale * lengths
        ends = self.first[0, self.loop.kept] + offsets
        one, other, middle = (function(self.loop.points(part)) for part in (*ends, ends.mean(axis=0)))
        return bool((np.abs(one + other - 2 * middle) <= 1e-9 * np.abs([one, other]).max(axis=(0, 1))).all())
