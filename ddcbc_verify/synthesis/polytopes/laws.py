"""Saturated laws that leave the most room to the limits, found by differential evolution on simulated runs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares

from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, variables_of
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import sample
from ddcbc_verify.prover.pieces.terms import terms_of
from ddcbc_verify.synthesis.polytopes.loop import Loop
from ddcbc_verify.synthesis.polytopes.runs import Room, run, stride_for, usual_spread

_POPULATION = 40
_GENERATIONS = 30
_PATIENCE = 6
_STEPS = 120
_TRAVEL = 0.1
_FINALISTS = 8
_MOST_TERMS = 8
_HOPELESS = -0.7
"""A room so far below 0 that long strides are not to blame."""


@dataclass(frozen=True)
class Rest:
    """An equilibrium, and the plant's slopes there."""

    z: Array
    inputs: Array
    A: Array
    B: Array


def input_scale(loop: Loop) -> Array:
    """Half of each input's range, but no more than would overpower the plant's own motion many times."""
    z = loop.entries(24)
    inputs, half = loop.law(z), (loop.high - loop.low) / 2
    sizes = np.where(np.isfinite(half), half, 1)
    still = loop.step(z, inputs)
    effects = [np.abs(loop.step(z, inputs + 1e-3 * move) - still) / loop.scale for move in np.diag(sizes)]
    authority = 1e3 * np.nan_to_num(effects).max(axis=(1, 2)) / sizes
    drift = np.nan_to_num(np.abs(still - z) / loop.scale).max() or 0.1
    return np.asarray(np.where(authority > 0, np.minimum(half, 10 * drift / authority), sizes))


def rests(room: Room) -> list[Rest]:
    """Near the middle of the initial set, or of the target, and near some other points."""
    loop, sizes, random = room.loop, input_scale(room.loop), np.random.default_rng(0)
    size, aims = loop.size, room.middle + loop.scale * random.uniform(-0.6, 0.6, (6, loop.size))
    aims[0] = room.middle
    problem = loop.problem
    if problem.reach and (points := sample(problem.reach, problem.names, 200, random)) is not None:
        named = np.isin(loop.names, list(problem.reach.named(problem.names)))
        aims = np.where(named, points.mean(axis=0)[loop.places], aims[:2])
    usual, units = loop.law(room.middle), np.concatenate([loop.scale, sizes])
    found: list[Rest] = []

    def motion(at: Array) -> Array:
        return (loop.step(at[..., :size], at[..., size:]) - at[..., :size]) / loop.scale

    def slopes(at: Array) -> Array:
        moves = np.diag(1e-5 * units)
        return np.asarray(np.nan_to_num(motion(at + moves) - motion(at - moves)).T / 2e-5)

    for aim in aims:
        origin = np.concatenate([aim, usual])
        rates = np.maximum(np.linalg.norm(slopes(origin), axis=1), 1e-12)
        pull = np.repeat([1e-3, 1e-5], [size, len(sizes)])
        ends = [np.concatenate([np.full(size, sign * np.inf), (end - usual) / sizes]) for sign, end in
                ((-1, loop.low), (1, loop.high))]  # fmt: skip
        with suppress(ValueError):
            shift = least_squares(
                lambda v, o=origin, r=rates, p=pull: np.concatenate([motion(o + v * units) / r, p * v]),
                np.zeros(len(units)), bounds=ends, max_nfev=40, gtol=1e-14,
            ).x  # fmt: skip
            at = origin + shift * units
            if all(np.abs((at[:size] - rest.z) / loop.scale).max() > 0.05 for rest in found):
                matrix = slopes(at) * loop.scale[:, None] / units
                found.append(Rest(at[:size], at[size:], np.eye(size) + matrix[:, :size], matrix[:, size:]))
    return found


class Family:
    """u = sat(max(floor, min(main, ceiling))), where each of the three is linear in 1, z and some of the plant's terms.

    A member has its gains by (row, feature, input), in units of the scales. With one row there is only `main`.
    """

    def __init__(self, loop: Loop, center: Array, terms: list[Node]) -> None:
        self.loop, self.center, self.terms, self.sizes = loop, center, terms, input_scale(loop)
        self._terms = Functions(terms)
        # A term counts by what is left of it beyond its tangent, so that its gain does not disturb the others.
        self._at_center, self._tangents = self._values(center), np.nan_to_num(loop.slopes(self._values, center))
        self._spans = np.ones(len(terms))
        self.probes = center + loop.scale * np.random.default_rng(0).uniform(-1, 1, (200, loop.size))
        self._spans = np.nan_to_num(np.abs(self.features(self.probes)[:, 1 + loop.size :])).max(axis=0) + 1e-300

    def _values(self, z: Array) -> Array:
        return self._terms(self.loop.lifted(z))

    def features(self, z: Array) -> Array:
        parts = [np.ones((*z.shape[:-1], 1)), (z - self.center) / self.loop.scale]
        if self.terms:
            parts.append((self._values(z) - self._at_center - (z - self.center) @ self._tangents.T) / self._spans)
        return np.concatenate(parts, axis=-1)

    def inputs(self, members: Array, z: Array) -> Array:
        """`z` goes by (member, run, entry)."""
        rows = self.features(z)[:, None] @ members
        wanted = rows[:, 0] if members.shape[1] == 1 else np.maximum(rows[:, 1], np.minimum(rows[:, 0], rows[:, 2]))
        return np.asarray(np.minimum(np.maximum(wanted * self.sizes, self.loop.low), self.loop.high))

    def trees(self, member: Array) -> list[Node]:
        loop, problem, laws = self.loop, self.loop.problem, []
        bounds = problem.input_set.bounds[loop.inputs]
        for i, (low, high) in enumerate(bounds):
            main, *guards = (self._affine(row[:, i] * self.sizes[i], 1e-5 * self.sizes[i]) for row in member)
            law = Apply("max", (guards[0], Apply("min", (main, guards[1])))) if guards else main
            inset = problem.tolerance[i] if problem.tolerance else Fraction(0)
            law = law if high is None else Apply("min", (Number(high - inset), law))
            laws.append(law if low is None else Apply("max", (Number(low + inset), law)))
        return laws

    def _affine(self, gains: Array, tolerance: float) -> Node:
        loop, size = self.loop, self.loop.size
        fine = tolerance * (1e-3 if loop.problem.reach else 1)
        on_terms = [*map(within, (gains[1 + size :] / self._spans).tolist(), (tolerance / self._spans).tolist())]
        slopes = gains[1 : 1 + size] / loop.scale - np.array(on_terms, float) @ self._tangents
        on_z = [*map(within, slopes.tolist(), (100 * tolerance / loop.scale).tolist())]
        offset = gains[0] - np.array(on_z, float) @ self.center - np.array(on_terms, float) @ self._at_center
        factors = [*map(Variable, loop.places.tolist()), *self.terms]
        parts: list[Node] = [Apply("*", (Number(k), f)) for k, f in zip(on_z + on_terms, factors, strict=True) if k]
        if (constant := within(float(offset), fine)) or not parts:
            parts.append(Number(constant))
        return Apply("+", tuple(parts)) if parts[1:] else parts[0]


class LawSearch:
    """Yields laws of ever richer form, each of which is safe in simulation and better than the one before."""

    def __init__(self, room: Room, equilibria: list[Rest]) -> None:
        self.room, self.loop, self.rests = room, room.loop, equilibria
        self.random = np.random.default_rng(0)
        loop = self.loop
        self.family = Family(loop, equilibria[0].z, [])
        push = np.abs(equilibria[0].B) @ self.family.sizes
        self.stride = stride_for(loop, loop.law, _TRAVEL, push)
        self.spread = usual_spread(loop, loop.law)
        self.starts = loop.entries(min(max(16, 2 * 2**loop.size), 96))
        if self.spread.any() or len(loop.upsets) > 1:
            self.starts = np.vstack([np.repeat(self.starts[: len(self.starts) // 2], 4, axis=0), self.starts])
        self.best_room = -np.inf
        self.hopes = np.full(len(self.starts), -np.inf)
        """For each start, the most room that any law so far has left to it alone."""

    def __iter__(self) -> Iterator[list[Node]]:
        members = self._regulators()
        for enrich in (lambda same: same, self._with_terms, self._with_guards):
            if (richer := enrich(members)) is None:
                continue
            members = self._evolved(richer)
            if self.hopes.min() < _HOPELESS:
                return
            member, room = self._finalist(members[:_FINALISTS])
            better, self.best_room = room > self.best_room - 0.05, max(room, self.best_room)
            if room >= 0 and better:
                yield self.family.trees(member)

    def _regulators(self) -> Array:
        """Linear-quadratic regulators with random weights."""
        loop, sizes, random, members = self.loop, self.family.sizes, self.random, []
        for k in range(3 * _POPULATION):
            rest = self.rests[max(k % (len(self.rests) + 2) - 2, 0)]
            motion = (rest.A - np.eye(loop.size)) * loop.scale / loop.scale[:, None]
            A = (np.eye(loop.size) + max(self.stride, 1) * motion) * (1 - 1e-4)
            B = max(self.stride, 1) * rest.B * sizes / loop.scale[:, None]
            Q, R = np.diag(10 ** random.uniform(-2, 2, loop.size)), np.eye(len(sizes)) * 10 ** random.uniform(-2, 1)
            gain = random.normal(size=B.T.shape)
            with suppress(np.linalg.LinAlgError, ValueError):
                P = solve_discrete_are(A, B, Q, R)
                gain = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            offset = rest.inputs / sizes - gain @ ((rest.z - self.family.center) / loop.scale)
            members.append([np.vstack([offset, gain.T])])
        return np.array(members)

    def _with_terms(self, members: Array) -> Array | None:
        """Gains on the terms that matter, from none to those that cancel them."""
        loop, rest = self.loop, self.rests[0]
        terms = [
            t for t in terms_of(loop.estimate.trees, multiplied_out=False) if set(variables_of(t)) <= {*loop.places}
        ]
        wide = Family(loop, rest.z, [term for term in terms if variables_of(term)])
        features, moves = wide.features(wide.probes), (loop.step(wide.probes, rest.inputs) - wide.probes) / loop.scale
        defined = np.isfinite(features).all(axis=1) & np.isfinite(moves).all(axis=1)
        if not wide.terms or defined.sum() < 2 * features.shape[1]:
            return None
        weights = np.linalg.lstsq(features[defined], moves[defined])[0][1 + loop.size :]
        effects = np.abs(weights).max(axis=1) / np.abs(moves[defined]).max()
        kept = [k for k in np.argsort(-effects)[:_MOST_TERMS] if effects[k] > 0.01]
        if not kept:
            return None
        self.family = Family(loop, rest.z, [wide.terms[k] for k in kept])
        cancel = -np.linalg.lstsq(rest.B * wide.sizes / loop.scale[:, None], weights[kept].T)[0].T
        members = np.concatenate([members[: _POPULATION // 2], self._regulators()[: 2 * _POPULATION]])
        shares = self.random.choice([0, 0.5, 1, 1], (len(members), 1, 1, 1))
        gains = shares * cancel + (shares == 0.5) * self.random.normal(size=(len(members), 1, *cancel.shape))
        gains[0] = 0
        return np.concatenate([members, gains], axis=2)

    def _with_guards(self, members: Array) -> Array:
        """A floor and a ceiling that take over near the limits, as in nested saturations."""
        main = members[self.random.integers(_POPULATION // 2, size=3 * _POPULATION)]
        main[0], size = members[0], self.loop.size
        guard = main * self.random.choice([0, 1, 3], (len(main), 1, main.shape[2], 1))
        guard[:, :, 1 : 1 + size] += self.random.normal(size=guard[:, :, 1 : 1 + size].shape)
        guard[0], guard[:, :, 0] = main[0], main[:, :, 0]
        gap = np.zeros_like(main)
        gap[:, :, 0] = np.abs(guard[:, :, 1:]).sum(axis=2) * self.random.uniform(0.1, 1, (len(main), 1, 1))
        return np.concatenate([main, guard - gap, guard + gap], axis=1)

    def _evolved(self, members: Array) -> Array:
        """The best first."""
        random, scores, history = self.random, self._scores(members), []
        for _ in range(_GENERATIONS):
            order = np.argsort(-scores, kind="stable")[:_POPULATION]
            members, scores = members[order], scores[order]
            history.append(scores[0])
            if len(history) > _PATIENCE and scores[0] - history[-1 - _PATIENCE] < 0.01 * max(1, -10 * scores[0]):
                break
            if len(history) > _PATIENCE // 2 and self.hopes.min() < _HOPELESS:
                break
            leaders = members[random.integers(_POPULATION // 5, size=_POPULATION)]
            one, other = members[random.integers(_POPULATION, size=(2, _POPULATION))]
            steps = random.uniform(0.4, 1, (_POPULATION, 1, 1, 1))
            trials = members + steps * (leaders - members + one - other)
            trials *= np.exp(
                0.1 * random.normal(size=trials.shape)
                + 0.2 * random.normal(size=steps.shape) * (self.loop.problem.reach is None)
            )
            found = self._scores(trials)
            members[found > scores], scores = trials[found > scores], np.maximum(scores, found)
        return members[np.argsort(-scores, kind="stable")]

    def _scores(self, members: Array) -> Array:
        strides = np.maximum(self.stride * np.geomspace(0.3, 1.5, _STEPS), 1)
        scores, rooms = self._judged(members, self.starts, strides)
        self.hopes = np.maximum(self.hopes, rooms.max(axis=0))
        return scores

    def _finalist(self, members: Array) -> tuple[Array, float]:
        """By runs with more starts, finer steps and a longer life."""
        starts = np.vstack([self.starts, self.loop.entries(60)])
        strides = np.maximum(self.stride * np.geomspace(0.05, 1.5, 6 * _STEPS), 1)
        scores, rooms = self._judged(members, starts, strides)
        best = int(np.argmax(scores + 10 * (rooms >= 0).all(axis=1)))
        return members[best], float(rooms[best].min())

    def _judged(self, members: Array, starts: Array, strides: Array) -> tuple[Array, Array]:
        """A score, and each run's room. Runs should also settle without swinging, or few faces will not hold them."""
        loop = self.loop
        starts = np.broadcast_to(starts, (len(members), *starts.shape))
        runs = run(self.room, lambda z: self.family.inputs(members, z), starts, strides, self.spread)
        least, points = runs.room.min(axis=(0, 2)), runs.points / loop.scale
        moves = np.abs(np.diff(points, axis=0)).max(axis=-1)
        unrest = 0.03 * moves.sum(axis=0).max(axis=-1) + 3 * moves[-4:].max(axis=(0, 2))
        unrest += 0.3 * np.ptp(points[-1], axis=1).max(axis=-1)
        if loop.problem.reach:
            aim = self.rests[0].z / loop.scale
            unrest += np.abs(points[-1] - aim).max(axis=(1, 2)) + np.abs(points - aim).max(axis=-1).mean(axis=(0, 2))
        survival = np.logical_and.accumulate(runs.room >= 0, axis=0).mean(axis=(0, 2))
        return np.minimum(least, 0.6 + 0.2 * least) + survival - 1 - np.log1p(unrest), runs.room.min(axis=0)
