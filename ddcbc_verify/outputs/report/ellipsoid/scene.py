"""A result in floating point: what the margins and all the pictures draw on."""

from functools import cached_property

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.closed_loop import ClosedLoop, Quadratic
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.outputs.illustration import Illustration
from ddcbc_verify.outputs.report.ellipsoid.limits import Axis, Limit, limits_around
from ddcbc_verify.outputs.report.ellipsoid.shadows import Solid
from ddcbc_verify.outputs.report.outlines import FAR

RUNS = 10
_MOST_POINTS = 500
_MOST_CORNERS = 2**15
_REACH = 3
"""A picture widens to take in a limit or a logged point that is within so many widths of its subject."""
_FAR_REACH = 10
"""The same for the limit that a view is about, and where there is no level set to keep in sight."""


class Scene:
    """`factor` takes the unit ball to {B < gamma} − center. It is `None` unless there is a positive definite P."""

    def __init__(self, result: Result, problem: Problem, log: Log | None) -> None:
        self.result, self.problem, self.log, claim = result, problem, log, result.claim
        self.loop = ClosedLoop.of(result)
        self.barrier = self.loop.barrier if self.loop else Quadratic.of(claim) if claim else None
        self.factor = _factor(self.barrier.P, float(claim.gamma)) if self.barrier and claim else None
        start = result.trajectory.points[0] if result.trajectory else claim.center if claim else None
        self.start_set = problem.start_set(start) if start else problem.initial_set
        self.breach = self._points(result.trajectory.points if result.trajectory else ())
        self.counterexamples = {
            obligation.name: np.array(obligation.counterexample.point, float)
            for obligation in result.obligations
            if obligation.counterexample
        }
        self._subject = np.vstack([self.breach, *self.counterexamples.values()])
        self.center, self.unit = self._frame()
        self._solids: dict[int, Solid] = {}

    def _points(self, rows: object) -> Array:
        return np.array(rows, float).reshape(-1, self.problem.size)

    def _frame(self) -> tuple[Array, Array]:
        """A middle and a size for each variable, from the level set or the run; else from its limits."""
        shown = np.vstack([self._subject, *Polyhedron(self.start_set).box])
        if self.barrier and self.factor is not None:
            reach = np.linalg.norm(self.factor, axis=1)
            shown = np.vstack([shown, self.barrier.center - reach, self.barrier.center + reach])
        limits = [Polyhedron(Region(region.bounds)).box for region in (self.problem.state_set, self.problem.input_set)]
        low, high = _ends(shown)
        enough = (high > low) & (self.factor is not None or len(self.breach) > 0)
        low, high = np.where(enough, (low, high), _ends(np.vstack([shown, *limits[0], *limits[1]])))
        middle = np.nan_to_num(low / 2 + high / 2)
        return middle, np.where(high > low, high / 2 - low / 2, 1 + np.abs(middle) / 10)

    def solid(self, region: Region) -> Solid:
        if id(region) not in self._solids:
            self._solids[id(region)] = Solid(region, self.center, self.unit)
        return self._solids[id(region)]

    def variable(self, index: int) -> Axis:
        return Axis.of_variable(self.problem.names, index)

    def level_span(self, axis: Axis) -> Array:
        """The least and largest value of `axis` below gamma, or nothing."""
        if self.barrier is None or self.factor is None:
            return np.empty(0)
        return np.asarray(axis.form @ self.barrier.center + np.linalg.norm(axis.form @ self.factor) * np.array([-1, 1]))

    def window(self, axis: Axis, unsafe: list[Region], limit: Limit | None, extra: Array) -> tuple[float, float]:
        """The range in which to show `axis`: all of the subject, and what is near it of the sets and of `extra`."""
        middle, size = axis.form @ self.center, np.abs(axis.form) @ self.unit
        initial = self.solid(self.start_set).span(axis.form)
        initial = initial[np.abs(initial - middle) < 1.01 * size]
        subject = np.concatenate([self.level_span(axis), self._subject @ axis.form, initial])
        if (self.factor is None and not len(self.breach)) or np.ptp(subject) < 1e-6 * size:
            subject = np.array([middle - size, middle + size])

        def near(values: Array, widths: float) -> Array:
            return np.extract(np.abs(values - (subject.min() + subject.max()) / 2) < widths * np.ptp(subject), values)

        regions = (self.problem.state_set, self.problem.input_set, *unsafe)
        others = np.concatenate([extra @ axis.form, *(self.solid(region).span(axis.form) for region in regions)])
        shown = np.concatenate([subject, near(others, _FAR_REACH if self.factor is None else _REACH)])
        if limit and axis.form[list(limit.variables)].any():
            ends = self.solid(limit.region).span(axis.form)
            ends = ends[[np.abs(ends - middle).argmin()]] if limit.kind == "unsafe" else ends
            shown = np.concatenate([shown, near(ends, _FAR_REACH)])
        pad = 0.07 * np.ptp(shown)
        return float(shown.min() - pad), float(shown.max() + pad)

    @cached_property
    def limits(self) -> list[Limit]:
        """By their distance from {B < gamma}, or nothing without that set."""
        if self.barrier is None or self.factor is None:
            return []
        return limits_around(self.problem, self.barrier.center, self.factor)

    @cached_property
    def telling_limits(self) -> list[Limit]:
        """The closest limit of each kind, and then the rest. A trajectory's breach comes first."""
        focus = next(iter(self.counterexamples.values()), self.center)
        limits = self.limits or limits_around(self.problem, focus, np.diag(self.unit))
        if len(self.breach):
            way = self.breach[-1] - self.breach[0]
            limits = limits_around(self.problem, self.breach[0], np.diag(self.unit))
            limits.sort(
                key=lambda limit: limit.distance - limit.normal @ way / np.linalg.norm(limit.normal * self.unit)
            )
        first = {limit.kind: limit for limit in reversed(limits)}
        return sorted(limits, key=lambda limit: limit is not first[limit.kind])

    @cached_property
    def logged(self) -> Array:
        """An even selection from the log or, without it, from the samples in the certificate."""
        samples = self.problem.data.samples if self.problem.data else ()
        points = self.log.points if self.log else self._points([sample.point for sample in samples])
        return points[:: len(points) // _MOST_POINTS + 1]

    @cached_property
    def starts(self) -> Array:
        """Many points of the initial set, the one with the largest B first; none if the set is empty."""
        if self.barrier is None:
            return self._points(())
        try:
            starts = self.barrier.starts(self.start_set, 20 * RUNS, np.random.default_rng(0))
        except InvalidInput:
            return self._points(())
        region = Polyhedron(self.start_set)
        corners = region.vertices(_MOST_CORNERS) if np.isfinite(region.box).all() else None
        pool = starts if corners is None else np.vstack([starts, corners])
        return np.vstack([pool[self.barrier(pool).argmax()], starts[1:]])

    @cached_property
    def illustration(self) -> Illustration | None:
        return Illustration.of(self.result)

    @cached_property
    def runs(self) -> Array:
        """Simulated ζ by run and step. Far out of sight a run becomes NaN."""
        loop, random = self.illustration, np.random.default_rng(0)
        if loop is None or not len(self.starts):
            return np.empty((0, 1, self.problem.size))
        runs = loop.simulator.run(self.starts[:RUNS], loop.natural_steps, random).points[..., : self.problem.size]
        return np.where((np.abs(runs - self.center) < FAR * self.unit).all(axis=-1, keepdims=True), runs, np.nan)


def _factor(matrix: Array, gamma: float) -> Array | None:
    scale = np.sqrt(np.diag(matrix))
    try:
        factor = np.sqrt(gamma) * np.linalg.inv(np.linalg.cholesky(matrix / np.outer(scale, scale))).T / scale[:, None]
    except np.linalg.LinAlgError:
        return None
    return factor if np.isfinite(factor @ factor.T).all() and np.diag(factor @ factor.T).all() else None


def _ends(points: Array) -> tuple[Array, Array]:
    """The least and largest finite entry of each column; NaN where it has none."""
    finite = np.where(np.isfinite(points), points, np.nan)
    return np.fmin.reduce(finite), np.fmax.reduce(finite)
