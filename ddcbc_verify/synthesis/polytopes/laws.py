"""Saturated laws that leave the most room to the limits, found by differential evolution on simulated runs."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ddcbc_verify.core.expressions import Node, variables_of
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.pieces.terms import terms_of
from ddcbc_verify.synthesis.polytopes.budget import Budget
from ddcbc_verify.synthesis.polytopes.family import Family, Rest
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


class LawSearch:
    """Yields laws of ever richer form, each of which is safe in simulation and better than the one before."""

    def __init__(self, room: Room, equilibria: list[Rest], budget: Budget) -> None:
        self.room, self.loop, self.rests, self.budget = room, room.loop, equilibria, budget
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
        self.best_rooms = np.full(len(self.starts), -np.inf)
        """For each start, the most room that any law so far has left to it alone."""

    def __iter__(self) -> Iterator[list[Node]]:
        members = self._regulators()
        for enrich in (lambda same: same, self._with_terms, self._with_guards):
            if (richer := enrich(members)) is None:
                continue
            members = self._evolved(richer)
            if self.best_rooms.min() < _HOPELESS:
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
            if loop.problem.reach and loop.problem.unsafe_sets and k % 4:
                # Weights on mixtures of the states bend the way to the target, perhaps round an obstacle.
                mixtures = random.normal(size=Q.shape)
                Q = mixtures @ Q @ mixtures.T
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
            if len(history) > _PATIENCE // 2 and self.best_rooms.min() < _HOPELESS:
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
        self.best_rooms = np.maximum(self.best_rooms, rooms.max(axis=0))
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
        self.budget.spend(len(strides) / 15, 2 * runs.points.size)
        least, points = runs.room.min(axis=(0, 2)), runs.points / loop.scale
        moves = np.abs(np.diff(points, axis=0)).max(axis=-1)
        unrest = 0.03 * moves.sum(axis=0).max(axis=-1) + 3 * moves[-4:].max(axis=(0, 2))
        unrest += 0.3 * np.ptp(points[-1], axis=1).max(axis=-1)
        if loop.problem.reach:
            aim = self.rests[0].z / loop.scale
            unrest += np.abs(points[-1] - aim).max(axis=(1, 2)) + np.abs(points - aim).max(axis=-1).mean(axis=(0, 2))
        survival = np.logical_and.accumulate(runs.room >= 0, axis=0).mean(axis=(0, 2))
        return np.minimum(least, 0.6 + 0.2 * least) + survival - 1 - np.log1p(unrest), runs.room.min(axis=0)
