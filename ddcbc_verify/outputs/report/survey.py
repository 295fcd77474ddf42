"""Any result in floating point: its runs, the ranges of its variables, and which of them are worth a picture."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.pieces import CLOCK, Piece
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.sampling import bounding_box, stated_box
from ddcbc_verify.numerics.simulator import Runs
from ddcbc_verify.outputs.breaches import Breach
from ddcbc_verify.outputs.illustration import Illustration
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene
from ddcbc_verify.outputs.report.outlines import FAR
from ddcbc_verify.verification.ranges import certified_ranges

RUNS = 10
_MOST_POINTS = 500
_MOST_SETS = 20
_MOMENTS = 5
_LARGE = 1000
_REACH = 3
"""A picture widens to take in a limit or a logged point that is within so many widths of its subject."""


class Survey:
    """Arrays go by `names`: ζ, and then the memory. `scene` is there for one ellipsoid, or a plain problem alone."""

    def __init__(self, result: Result, problem: Problem, log: Log | None) -> None:
        if log is not None and log.points.shape[1] != problem.size:
            raise InvalidInput(f"the log has {log.points.shape[1]} variables, but the result has {problem.size}")
        self.result, self.problem, self.log = result, problem, log
        self.claim = result.piecewise.claim if result.piecewise else None
        self.scene = Scene(result, problem, log) if problem.is_plain and self.claim is None else None
        self.names = self.claim.controller.names(problem) if self.claim else problem.names
        self.positions = positions_of(self.names)
        self.fault = Breach(result.trajectory, problem) if result.trajectory else None
        self.breach = self._padded(result.trajectory.points if result.trajectory else ())
        self.counterexamples = self._padded([o.counterexample.point for o in result.obligations if o.counterexample])
        self.clock = "time" if problem.continuous else "step"

    @cached_property
    def loop(self) -> Illustration | None:
        return self.scene.illustration if self.scene else Illustration.of(self.result)

    @cached_property
    def runs(self) -> Runs | None:
        """`None` without a closed loop or a start."""
        with suppress(InvalidInput):
            if self.loop is not None:
                count = RUNS if self.problem.size < _LARGE else 2
                return self.loop.run(count, self.loop.natural_steps, np.random.default_rng(0))
        return None

    @cached_property
    def paths(self) -> Array:
        """The runs' points, NaN where they are far out of sight."""
        if self.runs is None:
            return np.empty((0, 1, len(self.names)))
        points = self.runs.points[..., : len(self.names)]
        size = np.abs(np.nan_to_num(np.vstack([points[:, 0], *self.limits]), posinf=0, neginf=0)).max(axis=0)
        return np.where((np.abs(points) < FAR * (size + size.max() + 1)).all(axis=-1, keepdims=True), points, np.nan)

    @cached_property
    def logged(self) -> Array:
        """An even selection from the log."""
        return self._padded(self.log.points[:: len(self.log) // _MOST_POINTS + 1] if self.log else ())

    @cached_property
    def limits(self) -> Array:
        """The low and the high limit of each variable, infinite where it has none."""
        (a, b), (c, d) = stated_box(self.problem.state_set), stated_box(self.problem.input_set)
        ends = self._padded([np.maximum(a, c), np.minimum(b, d)])
        return np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)

    @cached_property
    def bounds(self) -> dict[str, Bounds]:
        """For a claim of pieces, bounds on each variable in them, also on those that only a proof keeps."""
        if self.claim is None:
            return {}
        pieces = tuple(part for piece in self.claim.pieces for part in _at_moments(piece))
        return certified_ranges(self.problem, replace(self.claim, pieces=pieces or self.claim.pieces))

    @cached_property
    def ranges(self) -> Array | None:
        """The least and the largest value of each variable in the certified set, or bounds on them."""
        if self.scene is not None and self.scene.barrier is not None and self.scene.factor is not None:
            return np.asarray(self.scene.barrier.center + np.outer([-1, 1], np.linalg.norm(self.scene.factor, axis=1)))
        if self.claim is None:
            return None
        unseen = {signal.name: (signal.low, signal.high) for signal in self.problem.disturbances}
        return np.array(stated_box(Region(tuple(unseen.get(name) or self.bounds[name] for name in self.names))))

    @cached_property
    def windows(self) -> Array:
        """The low and the high end of each variable's axis: all of the subject, and the sets that are near it."""
        problem, flat = self.problem, self.paths.reshape(-1, len(self.names))
        starts = self._boxes(problem.initial_sets)
        low, high = _ends(np.vstack([flat, self.breach, self.counterexamples, starts]))
        sets = (problem.state_set, problem.input_set, problem.domain, problem.reach, *problem.unsafe_sets)
        others = np.vstack([self._boxes([region for region in sets if region]), self.logged])
        for near, reach in ((self.ranges, 10 * _REACH), (others, _REACH if len(flat) or len(self.breach) else FAR)):
            if near is not None:
                distant = (high > low) & (np.abs(near - (low + high) / 2) > reach * (high - low))
                low, high = _ends(np.vstack([low, high, np.where(distant, np.nan, near)]))
        middle = np.nan_to_num(low / 2 + high / 2)
        half = np.where(high - low > 1e-9 * np.abs(middle), 1.14 * (high - low) / 2, 1 + np.abs(middle) / 10)
        return np.array([middle - half, middle + half])

    def share_of_limits(self, ends: Array) -> Array:
        """How much of the way from the middle of its start to its nearer limit each range takes; NaN without one."""
        low, high = self.limits
        start = np.nan_to_num(np.mean(_ends(self._boxes(self.problem.initial_sets)), axis=0))
        middle = np.where(np.isfinite(high - low), low / 2 + high / 2, start)
        shares = (ends - middle) / (self.limits - middle)
        return np.asarray(np.fmax.reduce(np.where(np.isfinite(self.limits), shares, np.nan)))

    @cached_property
    def simulated_ranges(self) -> Array:
        return np.array(_ends(np.vstack([self.paths.reshape(-1, len(self.names)), self.breach, self.counterexamples])))

    @cached_property
    def ranking(self) -> list[int]:
        """The states and inputs: those at fault, those of a small unsafe set, and then those closest to a limit."""
        problem = self.problem
        score = np.nan_to_num(self.share_of_limits(self.simulated_ranges)) / 10
        score += 0 if self.ranges is None else np.nan_to_num(self.share_of_limits(self.ranges))
        for region in problem.unsafe_sets[:1]:
            named = [self.positions[name] for name in region.named(problem.names)]
            score[named] += 10 * (len(named) <= 2)
        score[self.fault.culprits if self.fault else []] += 1000
        return [*map(int, np.argsort(-score[: len(problem.states) + len(problem.inputs)].round(6), kind="stable"))]

    def _boxes(self, regions: Sequence[Region]) -> Array:
        return self._padded(
            [end for region in regions[:_MOST_SETS] for end in bounding_box(region, self.problem.names)]
        )

    def _padded(self, points: object) -> Array:
        """Points ζ, with NaN for the memory."""
        table = np.array(points, float).reshape(-1, self.problem.size)
        return np.hstack([table, np.full((len(table), len(self.names) - self.problem.size), np.nan)])


def _at_moments(piece: Piece) -> list[Piece]:
    """A quadric that changes with the clock gives no bounds as it is, but does at each moment."""
    if not any(face.degree > 2 and CLOCK in face.variables for face in piece):
        return [piece]
    clocks = ({CLOCK: Poly.constant(Fraction(k, _MOMENTS - 1))} for k in range(_MOMENTS))
    moments = (tuple(face.substituted(clock.get) for face in piece) for clock in clocks)
    return [faces for faces in moments if all(face.degree or face.get((), 0) <= 0 for face in faces)]


def _ends(points: Array) -> tuple[Array, Array]:
    """The least and largest finite entry of each column; NaN where it has none."""
    finite = np.where(np.isfinite(points), points, np.nan)
    return np.fmin.reduce(finite, initial=np.nan), np.fmax.reduce(finite, initial=np.nan)
