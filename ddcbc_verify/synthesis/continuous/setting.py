"""A problem in floating point, as the searches for its faces need it."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Variable, variables_of
from ddcbc_verify.core.sets import Region
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.batches import Functions, Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import intersection
from ddcbc_verify.numerics.sampling import bounding_box, sample, stated_box

Obstacle = tuple[Poly, ...]
"""A set to stay out of, where each of these is at most 0."""

_STARTS = 600
_MOST_CORNERS = 16
_ERROR_RESERVE = 1.05
"""The prover bounds a sum of errors by Cauchy–Schwarz, which costs a little."""


class Setting:
    """Points have the states and then the inputs on their last axis, and may have more after them."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.problem = estimate, estimate.problem
        problem = self.problem
        self.random = np.random.default_rng(0)
        self.work = 0.0
        """What the searches have cost so far, in about the milliseconds of a laptop. It bounds them repeatably."""
        self.states, self.size = len(problem.states), len(problem.states) + len(problem.inputs)
        self.inputs = slice(self.states, self.size)
        self._plant, self.noise = Functions(estimate.trees), np.array(problem.noise, float)
        ranges = np.array([(signal.low, signal.high) for signal in problem.disturbances], float).reshape(-1, 2)
        self._calm = ranges.mean(axis=1)
        if 2 ** len(ranges) <= _MOST_CORNERS:
            self._gusts = np.array(list(product(*ranges)))
        else:
            self._gusts = np.where(self.random.random((4 * _MOST_CORNERS, len(ranges))) < 0.5, *ranges.T)
        self.tolerance = np.array(problem.tolerance or [0] * len(problem.inputs), float)
        self.input_low, self.input_high = (end[self.inputs] for end in stated_box(problem.input_set))
        self.initial = list(map(self._within_domain, problem.initial_sets))
        drawn = (
            sample(region, problem.names, max(_STARTS, 2 * 2 ** min(self.size, 11)), self.random)
            for region in self.initial
        )
        self.starts = [np.empty((0, self.size)) if points is None else points[:, : self.size] for points in drawn]
        self.domain = Polynomials(problem.domain.constraints(problem.names) if problem.domain else [], problem.names)

    def _within_domain(self, region: Region) -> Region:
        if (domain := self.problem.domain) is None:
            return region
        return replace(intersection(region, domain), curved=region.curved + domain.curved)

    def box(self, region: Region | None) -> tuple[Array, Array]:
        """Around the states of a set."""
        if region is None:
            return np.full(self.states, -np.inf), np.full(self.states, np.inf)
        low, high = bounding_box(region, self.problem.names)
        return low[: self.states], high[: self.states]

    def spread(self, center: Array) -> Array:
        """How far each state starts from `center`; or if that is next to nothing, a share of its room."""
        far = np.abs(np.vstack(self.starts)[:, : self.states] - center[: self.states]).max(axis=0)
        ends = [end for region in (self.problem.state_set, self.problem.domain) for end in self.box(region)]
        room = np.abs(np.array(ends) - center[: self.states]).min(axis=0)
        shares = (far / room)[np.isfinite(room) & (room > 0)]
        floor = room * np.clip(shares.max(initial=0) / 3, 0.05, 0.2)
        far = np.maximum(far, np.where(np.isfinite(floor), floor, 0))
        return np.where(far > 1e-9 * np.abs(center[: self.states]), far, far.max() or 1)

    def read(self) -> set[int]:
        """The positions in ζ that some derivative depends on."""
        trees = [*self.estimate.trees]
        if self.estimate.fits:
            trees += [Variable(index) for row in self.problem.rows for index in row.variables]
        return {index for tree in trees for index in variables_of(tree)}

    def limits(self, keeps_domain: bool) -> list[Obstacle]:
        """Beyond each constraint, apart from the bounds on the inputs: the law is cut to those."""
        problem = self.problem
        coupled = replace(problem.input_set, bounds=((None, None),) * problem.size)
        regions = [problem.state_set, coupled, *([problem.domain] if problem.domain and keeps_domain else [])]
        return [(-constraint,) for region in regions for constraint in region.constraints(problem.names)]

    def unsafe(self) -> list[Obstacle]:
        return [tuple(region.constraints(self.problem.names)) for region in self.problem.unsafe_sets]

    def input_faces(self) -> list[Poly]:
        bounds = self.problem.input_set.bounds
        alone = tuple(pair if self.states <= i < self.size else (None, None) for i, pair in enumerate(bounds))
        return [face.converted(Fraction) for face in Region(alone).constraints(self.problem.names)]

    def whole(self, points: Array, disturbances: Array | None = None) -> Array:
        """ζ, with the disturbances at the middle of their ranges unless they are given."""
        shape = (*points.shape[:-1], len(self._calm))
        tail = np.broadcast_to(self._calm if disturbances is None else disturbances, shape)
        return np.concatenate([points[..., : self.size], tail], axis=-1)

    def rates(self, points: Array) -> Array:
        """The nominal derivatives of the states."""
        return self._plant(self.whole(points))

    def worst_rates(self, points: Array, gradients: Array) -> Array:
        """The derivatives that go furthest along `gradients`, of all that the plants, noise and disturbances allow."""
        self.work += 0.1 + len(points) * self.size * len(self._gusts) * (3e-4 if self.estimate.fits else 1e-4)
        whole = np.stack([self.whole(points, gust) for gust in self._gusts])
        room = self.noise + _ERROR_RESERVE * self.estimate.error(whole) if self.estimate.fits else self.noise
        rates = self._plant(whole) + np.sign(gradients) * room
        return np.asarray(rates[(rates * gradients).sum(axis=-1).argmax(axis=0), np.arange(len(points))])

    def push(self, point: Array) -> Array:
        """How far each derivative can be from the nominal one at a point."""
        signs = np.eye(self.states)
        worst = self.worst_rates(np.tile(point, (self.states, 1)), signs)
        return np.asarray(np.abs(np.diag(worst) - self.rates(point)))

    def jacobian(self, point: Array) -> Array:
        """States by states and inputs."""
        return np.nan_to_num(self.estimate.jacobian(self.whole(point))[:, : self.size])


def named_by(obstacles: Sequence[Obstacle]) -> set[str]:
    return {name for obstacle in obstacles for constraint in obstacle for name in constraint.variables}
