"""Looks for a reason why a claim is false, in floating point. It shares no arithmetic with the checker.

It reads the problem and the claim, never the witness. Finding nothing proves nothing.
"""

import itertools
from functools import reduce

import numpy as np
from scipy.optimize import linprog, minimize

from ddcbc_verify.core.expressions import Number, Variable

TOLERANCE = 1e-7
_OPERATORS = {"+": np.add, "*": np.multiply, "^": np.power, "min": np.minimum, "max": np.maximum}


def falsify(proof, *, seed=0, points=2000):
    """The obligations that are seen to fail. "vacuous" stands for a log that no plant explains."""
    search = _Search(proof.problem, proof.claim, np.random.default_rng(seed), points)
    broken = {"horizon"} if _horizon_fails(proof.claim) else set()
    if not np.array_equal(search.P, search.P.T) or np.linalg.eigvalsh(search.P)[0] <= 0:
        return broken | {"positive"}
    with np.errstate(all="ignore"):
        found = {
            "initial": search.initial_fails(),
            "unsafe": any(map(search.meets, proof.problem.unsafe_sets)),
            "input": search.reaches_border(proof.problem.input_set),
            "state": search.reaches_border(proof.problem.state_set),
            "step": search.model_fails(),
        }
        return broken | {name for name, fails in found.items() if fails} | search.data_faults()


def evaluate(node, points):
    if isinstance(node, Number):
        return np.full(len(points), float(node.value))
    if isinstance(node, Variable):
        return points[:, node.index]
    if node.op == "pi":
        return np.full(len(points), np.pi)
    arguments = [evaluate(argument, points) for argument in node.args]
    if node.op in _OPERATORS:
        return reduce(_OPERATORS[node.op], arguments)
    return getattr(np, "arctan" if node.op == "atan" else node.op)(arguments[0])


def _horizon_fails(claim):
    bound, gamma, rate, c = map(float, (claim.eta, claim.gamma, claim.rate, claim.c))
    for _ in range(1 + (5000 if claim.horizon == "infinite" else min(claim.horizon, 5000))):
        if bound > gamma * (1 + TOLERANCE):
            return True
        bound = rate * bound + c
    return False


def _floats(values):
    return np.array(values, dtype=float)


def _corners(bounds, random, most=64):
    if 2 ** len(bounds) <= most:
        return _floats(list(itertools.product(*bounds)))
    return np.where(random.random((most, len(bounds))) < 0.5, *_floats(bounds).T)


class _Search:
    def __init__(self, problem, claim, random, count):
        self.problem, self.random = problem, random
        self.center, self.P, self.K, self.offset = map(_floats, (claim.center, claim.P, claim.K, claim.offset))
        self.eta, self.gamma, self.rate, self.c = map(float, (claim.eta, claim.gamma, claim.rate, claim.c))
        self.noise, self.count = _floats(problem.noise), count

    def barrier(self, points):
        z = points - self.center
        return ((z @ self.P) * z).sum(axis=-1)

    def inequalities(self, region):
        """(G, h) with G·ζ ≤ h."""
        unit = np.eye(self.problem.size)
        rows = [(-unit[i], -float(low)) for i, (low, _) in enumerate(region.bounds) if low is not None]
        rows += [(unit[i], float(high)) for i, (_, high) in enumerate(region.bounds) if high is not None]
        rows += [(sum(float(a) * unit[i] for i, a in face.normal), float(face.limit)) for face in region.where]
        return _floats([g for g, _ in rows]).reshape(-1, len(unit)), _floats([h for _, h in rows])

    def initial_fails(self):
        """B is convex, so it is largest at a vertex. An empty or unbounded set fails too."""
        normals, limits = self.inequalities(self.problem.initial_set)
        free = [i >= len(self.noise) and not normals[:, i].any() for i in range(self.problem.size)]
        bounds = [
            (middle, middle) if pinned else (None, None) for middle, pinned in zip(self.center, free, strict=True)
        ]
        box = [
            own if own != (None, None) else pin
            for own, pin in zip(self.problem.initial_set.bounds, bounds, strict=True)
        ]
        if not self.problem.initial_set.where and all(None not in pair for pair in box):
            return self.barrier(_corners(box, self.random)).max() > self.eta + TOLERANCE * self.gamma
        for first in self.random.normal(size=(2, self.problem.size)):
            for direction in (first, -first):
                for _ in range(2):
                    vertex = linprog(-direction, A_ub=normals, b_ub=limits, bounds=bounds).x
                    if vertex is None or self.barrier(vertex) > self.eta + TOLERANCE * self.gamma:
                        return True
                    direction = self.P @ (vertex - self.center)
        return False

    def meets(self, region):
        normals, limits = self.inequalities(region)
        constraint = {"type": "ineq", "fun": lambda zeta: limits - normals @ zeta, "jac": lambda _: -normals}
        best = minimize(self.barrier, self.center, constraints=[constraint] if len(limits) else [], method="SLSQP").x
        return bool(np.all(normals @ best <= limits + 1e-10) and self.barrier(best) < self.gamma * (1 - TOLERANCE))

    def reaches_border(self, region):
        for normal, limit in zip(*self.inequalities(region), strict=True):
            way = np.linalg.solve(self.P, normal)
            nearest = self.center + way * max(limit - normal @ self.center, 0) / (normal @ way)
            if self.barrier(nearest) < self.gamma * (1 - TOLERANCE):
                return True
        return False

    def points_below_gamma(self):
        """The centre, and points near it, within, and at the rim."""
        directions = self.random.normal(size=(self.count, self.problem.size))
        radii = np.clip(self.random.uniform(-0.01, 1.5, (self.count, 1)), 0, 1 - 1e-9) * np.sqrt(self.gamma)
        sphere = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return self.center + (radii * sphere) @ np.linalg.inv(np.linalg.cholesky(self.P))

    def features(self, points):
        return np.column_stack([points, *(evaluate(term.tree, points) for term in self.problem.dictionary)])

    def excess(self, points, states):
        """B(ζ⁺) − rate·B(ζ) − c for the worst corner of the noise; infinite where ζ⁺ is undefined."""
        used = self.K.any(axis=0)
        inputs = self.offset + self.features(points)[:, used] @ self.K[:, used].T
        corners = _corners([(-bound, bound) for bound in self.noise], self.random)
        after = np.max([self.barrier(np.hstack([states + w, inputs])) for w in corners], axis=0)
        return np.nan_to_num(after, nan=np.inf) - self.rate * self.barrier(points) - self.c

    def model_fails(self):
        if self.problem.model is None:
            return False
        points = self.points_below_gamma()
        states = np.column_stack([evaluate(expression.tree, points) for expression in self.problem.model])
        return self.excess(points, states).max() > TOLERANCE * self.gamma

    def data_faults(self):
        """Try vertices of the set of admitted plants, each at random and then pushed towards the worst point."""
        if self.problem.data is None:
            return set()
        samples, points = self.problem.data.samples, self.points_below_gamma()
        features = self.features(points)
        if not samples or not np.isfinite(features).all():
            return {"step"}
        logged = self.features(_floats([sample.point for sample in samples]))
        successors = _floats([sample.successor for sample in samples])
        if not np.isfinite(logged).all():
            return {"vacuous"}
        for costs in self.random.normal(size=(2, len(self.noise), features.shape[1])):
            for _ in range(2):
                rows = [
                    linprog(-cost, np.vstack([logged, -logged]), np.r_[x + bound, bound - x], bounds=(None, None))
                    for cost, x, bound in zip(costs, successors.T, self.noise, strict=True)
                ]
                if any(row.status == 2 for row in rows):
                    return {"vacuous"}
                if any(row.status == 3 for row in rows):
                    return {"step"}  # the plants are unbounded
                if any(row.x is None for row in rows):
                    break
                states = features @ _floats([row.x for row in rows]).T
                excess = self.excess(points, states)
                if excess.max() > TOLERANCE * self.gamma:
                    return {"step"}
                worst = excess.argmax()
                following = np.r_[states[worst], self.offset + self.K @ features[worst]]
                costs = np.outer((self.P @ (following - self.center))[: len(self.noise)], features[worst])
        return set()
