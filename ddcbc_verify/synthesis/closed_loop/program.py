"""The quadratic barrier that uses least of the room, for a fixed rate: one semidefinite program.

B is 0 at the anchor, and at least 1 on all that is forbidden. With V = B − Σ weights·energy, runs enter at V ≤ start,
and each step has V⁺ ≤ rate·V + c. What is affine or quadratic enters by the S-procedure, and all else by `Cuts`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.dense_sdp import minimise_dense
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.closed_loop.areas import Barrier, Entry, Start
from ddcbc_verify.synthesis.closed_loop.loop import Forbidden
from ddcbc_verify.synthesis.closed_loop.survey import Survey

WIDEST = 10.0
"""The set stays within so many times the survey's scales."""
_DENSE_FROM = 8
_MOST_CORNERS = 6
_MOST_PAIRED = 8
_LEAST_USE = 1e-3
_TARGET_ROOM = 1.15


@dataclass(frozen=True)
class Aim:
    """`steps` is the horizon. With a `weight` below 1, a chain is to bring the `entries`, which only guide the shape.

    With `linear`, the loop's linear part must keep the barrier everywhere, which spares most cuts.
    """

    entries: Sequence[Entry]
    linear: bool
    steps: float = math.inf
    weight: float = 1

    def growth(self, rate: float) -> tuple[float, float]:
        """The level at the horizon, for each unit of start and of c."""
        if self.steps == math.inf:
            return 0, 1 / (1 - rate)
        return rate**self.steps, self.steps if rate == 1 else math.expm1(self.steps * math.log(rate)) / (rate - 1)


@dataclass
class Cuts:
    """Lists of tables of points. `steps` has pairs of them, before and after."""

    arrivals: list[Array] = field(default_factory=list)
    visited: list[Array] = field(default_factory=list)
    forbidden: list[Array] = field(default_factory=list)
    off_target: list[Array] = field(default_factory=list)
    steps: list[tuple[Array, Array]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Fit:
    """`used` is the highest B of any run. Where B < `settled`, the state is in the target."""

    barrier: Barrier
    rate: float
    start: float
    c: float
    used: float
    settled: float


class Program:
    """In coordinates y with z = anchor + frame·y. Near the target, all is `depth` times smaller."""

    def __init__(self, survey: Survey, aim: Aim, frame: Array, depth: float, rate: float) -> None:
        self.survey, self.loop, self.aim, self.frame, self.depth, self.rate = (
            survey,
            survey.loop,
            aim,
            frame,
            depth,
            rate,
        )
        self.linear, self.order, self.whitening = survey.linear, len(frame), np.linalg.inv(frame)
        i, j = (index[1:] for index in np.tril_indices(self.order + 1))
        if self.loop.problem.reach:  # the sets shrink to the anchor, so it is their centre
            i, j = i[j > 0], j[j > 0]
        x = np.eye(1 + len(i) + 4 + len(self.loop.energies))
        self.B = np.zeros((len(x), self.order + 1, self.order + 1))
        self.B[:, i, j] = self.B[:, j, i] = x[:, 1 : 1 + len(i)]
        self.one, (self.start, self.used, c, settled) = x[:, 0], x[:, 1 + len(i) : 5 + len(i)].T
        self.decay = 1 / aim.growth(rate)[1]
        self.c, self.settled = c * depth**2 * self.decay, settled * depth**2
        self.stores = x[:, 5 + len(i) :] * depth**2
        """Each energy's weight, times its largest value."""
        self.rows: list[Array] = [self.stores, c[:, None], self.start[:, None]]
        self.matrices: list[tuple[Array, Sequence[Array]]] = []
        self.inner = np.diag([1, *[depth] * self.order])
        self.lift = np.zeros((1 + len(self.loop.names), 1 + self.order))
        """From (1, y) to (1, point)."""
        self.lift[0, 0], self.lift[1:, 0] = 1, self.linear.point[:, 0]
        self.lift[1:, 1:] = self.linear.point[:, 1 : 1 + self.order] @ frame

    def solve(self, cuts: Cuts) -> Fit | None:
        aim, loop, stored = self.aim, self.loop, self.stores.sum(axis=1)
        of_start, of_c = aim.growth(self.rate)
        final = of_start * self.start + of_c * self.c + stored
        self._at_least(self.used, final, (aim.weight == 1) * self.start + stored, _LEAST_USE * self.one)
        for part in loop.forbidden:
            self._keep_out(part, self.one, np.eye(self.order + 1))
        spread = np.pad(self.frame / self.survey.scale[:, None] / WIDEST, ((0, 0), (1, 0)))
        self._require(self.B - self._constant(self.one), [spread.T @ spread - self._constant(np.ones(1))[0]])
        for part in loop.outside("require.reach", loop.problem.reach):
            self._keep_out(part, self.settled, self.inner / self.depth)
        self._at_least(self.settled, _TARGET_ROOM * final if loop.problem.reach else 0 * final)
        self._at_least(self.one * 4 * self.depth**2, self.settled)
        for entry in aim.entries:
            self._hold(entry)
        if aim.linear:
            self._keep_linear()
        self.rows += [self.start[:, None] - self._values(points) for points in cuts.arrivals]
        self.rows += [(self.used - stored)[:, None] - self._values(points) for points in cuts.visited]
        self.rows += [self._values(points, False) - self.one[:, None] for points in cuts.forbidden]
        self.rows += [self._values(points, False) - self.settled[:, None] for points in cuts.off_target]
        self.rows += [self.rate * self._values(a) + self.c[:, None] - self._values(b) for a, b in cuts.steps]
        # Among equals: one that does not shrink to a sliver, and leaves room within the target.
        cost = (
            self.used
            + 2e-4 * np.trace(self.B, axis1=1, axis2=2) / self.order
            + 0.01 * final
            + min(aim.weight, 0.01) * self.start
        )
        if loop.problem.reach:
            cost += 0.03 * (final - self.settled) / self.depth**2
        x = self._minimise(cost)
        return None if x is None else self._fit(x)

    def _values(self, points: Array, spent: bool = True) -> Array:
        """V, or without what is `spent` B, at each point."""
        y = np.column_stack([np.ones(len(points)), (points[:, self.loop.kept] - self.linear.anchor) @ self.whitening.T])
        values = self.B.reshape(len(self.B), -1) @ (y[:, :, None] * y[:, None]).reshape(len(y), self.B[0].size).T
        energies = np.nan_to_num(points[:, self.loop.energies] / self.loop.running**2)
        return np.asarray(values - spent * self.stores @ energies.T)

    def _constant(self, value: Array, size: int = 0) -> Array:
        matrix = np.zeros((len(value), size or self.order + 1, size or self.order + 1))
        matrix[:, 0, 0] = value
        return matrix

    def _at_least(self, larger: Array, *smaller: Array) -> None:
        self.rows += [(larger - each)[:, None] for each in smaller]

    def _require(self, form: Array, facts: Sequence[Array]) -> None:
        """`form` is not negative where none of `facts` is."""
        self.matrices.append((form, [fact / np.linalg.norm(fact) for fact in facts if fact.any()]))

    def _keep_out(self, part: Forbidden, level: Array, scaling: Array) -> None:
        inputs = () if self.survey.law_is_affine else self.loop.problem.inputs
        if all(face.degree <= 2 and face.variables.isdisjoint(inputs) for face in part.faces):
            faces = [face for face in (*part.faces, *self.loop.assumed) if face.degree <= 2]
            facts = [-_form(face, self.loop.names, self.lift @ scaling) for face in faces]
            if all(fact[1:].any() for fact in facts[: len(part.faces)]):
                self._require(scaling @ (self.B - self._constant(level)) @ scaling, facts)

    def _hold(self, entry: Entry) -> None:
        """A few corners are better held as cuts."""
        start = entry.area
        if not isinstance(start, Start) or entry.stepped or (start.rests_on_law and not self.survey.law_is_affine):
            return
        own = [i for i in start.named if start.high[i] > start.low[i]]
        if any(face.degree > 2 for face in start.faces) or (len(own) <= _MOST_CORNERS and not start.region.curved):
            return
        values = np.tile(np.nan_to_num(start.low) / 2 + np.nan_to_num(start.high) / 2, (1 + len(own), 1))
        values[1 + np.arange(len(own)), own] = start.high[own]
        points = start.at_rest(values)
        lift = np.vstack([np.eye(1, len(points)), np.vstack([points[0], points[1:] - points[0]]).T])
        into = lift[[0, *(1 + i for i in self.loop.kept)]]
        into[1:, 0] -= self.linear.anchor
        into[1:] = self.whitening @ into[1:]
        flat = [face for face in start.faces if face.degree == 1]
        pairs = (a * b for a, b in combinations(flat, 2) if len(flat) <= _MOST_PAIRED or a.variables == b.variables)
        facts = [_form(fact, self.loop.names, lift) for fact in (*(-face for face in start.faces), *pairs)]
        self._require(self._constant(self.start, len(points)) - into.T @ self.B @ into, facts)

    def _keep_linear(self) -> None:
        """Over (1, y/depth, other shares, for each state its noise, and its error)."""
        loop, order, states = self.loop, self.order, len(self.loop.states)
        known = self.linear.step.shape[1]
        axes, scaling = np.eye(known + 2 * states), np.eye(known, known + 2 * states)
        scaling[1 : 1 + order, 1 : 1 + order] = self.depth * self.frame
        following, one = self.linear.step @ scaling, np.outer(axes[0], axes[0])
        facts = [one - np.outer(axis, axis) for axis in axes[1 + order : known]]
        spent = np.zeros((len(self.one), len(axes), len(axes)))
        for state, lines in enumerate(self.linear.errors or [np.zeros((0, known))] * states):
            lines, noise, error = lines @ scaling, axes[known + state], axes[known + states + state]
            if loop.energies:
                following[state] += loop.running[state] * noise
                lasting = max(self.rate - 1 + 1 / loop.window[state], 0)
                spent += np.multiply.outer(
                    self.stores[:, state], np.outer(noise, noise) / loop.window[state] - lasting * one
                )
                sizes = np.ones(len(lines))
            else:  # Cauchy–Schwarz, with weights that are right at a typical point
                lines = np.vstack([lines, loop.noise[state] * axes[0]])
                sizes = np.linalg.norm(lines, axis=1) + 1e-150
                sizes /= sizes.sum()
            bound = lines.T @ (lines / sizes[:, None])
            if size := np.sqrt(np.trace(bound)):
                following[state] += size * error
                facts.append(bound / size**2 - np.outer(error, error))
        after = np.vstack([axes[0], self.whitening @ following])
        before = self.inner @ axes[: 1 + order]
        form = (
            self.rate * before.T @ self.B @ before
            + self._constant(self.c, len(axes))
            + spent
            - after.T @ self.B @ after
        )
        felt = np.abs(after).max(axis=0) > 1e-4 * self.depth * min(self.decay, 1)
        felt[: 1 + order] = True
        facts = [fact[felt][:, felt] for fact in facts if (np.diag(fact)[felt] < 0).any()]
        self._require(form[:, felt][:, :, felt] / self.depth**2 / np.sqrt(min(self.decay, 1)), facts)

    def _minimise(self, cost: Array) -> Array | None:
        first, extra = len(cost), sum(len(facts) for _, facts in self.matrices)
        rows = np.hstack(self.rows)
        rows = np.pad(rows / np.linalg.norm(rows, axis=0).clip(1e-300), ((0, extra), (0, 0)))
        cones = [Cone("nonnegative", np.hstack([rows, np.eye(first + extra, extra, -first)]))]
        for form, facts in self.matrices:
            values = np.pad(form, ((0, len(rows) - len(form)), (0, 0), (0, 0)))
            values[first : (first := first + len(facts))] = -np.reshape(facts, (-1, *form.shape[1:]))
            cones.append(Cone("semidefinite", values))
        padded, x = np.pad(cost, (0, extra))[1:], None
        if self.order >= _DENSE_FROM:
            x = minimise_dense(padded, [*cones[0].values.T[..., None, None], *(cone.values for cone in cones[1:])])
        elif found := minimise(padded, cones, tolerance=1e-7):
            x = found.x
        return None if x is None else np.append(1, x[: len(cost) - 1])

    def _fit(self, x: Array) -> Fit | None:
        matrix = np.tensordot(x, self.B, 1)
        values, axes = np.linalg.eigh(matrix[1:, 1:])
        if values[0] <= 0:
            return None
        middle = -np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
        weights = np.nan_to_num((x @ self.stores).clip(0) / self.loop.running**2, posinf=0)
        center, root = self.linear.anchor + self.frame @ middle, self.frame @ (axes / np.sqrt(values))
        barrier = Barrier(self.loop, center, root, float(-middle @ matrix[1:, 0]), weights)
        return Fit(
            barrier, self.rate, *(max(float(x @ part), 0) for part in (self.start, self.c, self.used, self.settled))
        )


def _form(face: Poly, names: Sequence[str], lift: Array) -> Array:
    """The matrix of a quadratic in the coordinates that `lift` takes to (1, point)."""
    matrix = np.zeros((lift.shape[1], lift.shape[1]))
    for monomial, weight in face.items():
        first, second = (*(1 + names.index(name) for name in monomial), 0, 0)[:2]
        matrix += float(weight) * np.outer(lift[first], lift[second])
    return np.asarray(matrix + matrix.T) / 2
