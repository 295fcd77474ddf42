"""The true values of all variables at a point that a relaxation proposed."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import scipy

from ddcbc_verify.checker.pieces.scope import Fact, Scope
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Variable, substitute, variables_of
from ddcbc_verify.numerics.evaluate import Array, evaluate
from ddcbc_verify.prover.pieces.systems import Point

TOLERANCE = 1e-9
_DEEP_ENOUGH = 1e-2


class Values(dict[str, float]):
    """Filled in as they are asked for. Terms and noises in `relaxed` keep the value that the cell allowed."""

    def __init__(self, scope: Scope, point: Mapping[str, float], relaxed: frozenset[str] = frozenset()) -> None:
        super().__init__()
        self.scope, self.point, self.relaxed = scope, point, relaxed

    def __missing__(self, name: str) -> float:
        scope = self.scope
        if name.startswith("term[") and name not in self.relaxed:
            tree = scope.terms[int(name[5:-1])]
            own = variables_of(tree)
            local = substitute(tree, {index: Variable(k) for k, index in enumerate(own)})
            value = float(evaluate(local, [self[scope.names[index]] for index in own] or [0.0]))
        elif name in scope.definitions:
            value = self.of(scope.definitions[name])
        else:
            low, high = (
                math.copysign(math.inf, k - 0.5) if end is None else float(end)
                for k, end in enumerate(scope.span(name))
            )
            if name in scope.bounds and name.startswith("w[") and name not in self.relaxed:
                constant, summands = scope.bounds[name]
                high = float(constant) + sum(float(gain) * abs(self.of(form)) for gain, form in summands)
                low = -high
            # Without a say from the solver, a level or an energy is as generous as it can be.
            usual = high if name.startswith(("[level]", "energy[")) else (low + high) / 2
            value = min(max(self.point.get(name, usual if math.isfinite(usual) else 0), low), high)
        self[name] = value
        return value

    def of(self, form: Poly) -> float:
        return sum(math.prod([self[name] for name in monomial], start=float(a)) for monomial, a in form.items())


class Slacks:
    """About how far within each of some facts a point is, in units of the ranges. For an equality it is at most 0."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        self.monomials = sorted({monomial for fact in facts for monomial in fact.form})
        self.names = sorted({name for monomial in self.monomials for name in monomial})
        column = {monomial: k for k, monomial in enumerate(self.monomials)}
        self.table = np.zeros((len(facts), len(column)))
        for row, fact in zip(self.table, facts, strict=True):
            row[[column[monomial] for monomial in fact.form]] = [*map(float, fact.form.values())]
        self.equal = np.array([fact.relation == "=" for fact in facts], dtype=bool)

    def forms(self, values: Values) -> Array:
        return np.asarray(self.table @ [math.prod([values[name] for name in monomial]) for monomial in self.monomials])

    def steepness(self, values: Values) -> Array:
        slopes, column = np.zeros((len(self.monomials), len(self.names))), {v: k for k, v in enumerate(self.names)}
        for row, monomial in zip(slopes, self.monomials, strict=True):
            factors = [values[name] for name in monomial]
            for k, name in enumerate(monomial):
                row[column[name]] += math.prod(factors[:k] + factors[k + 1 :])
        lengths = np.linalg.norm(self.table @ slopes * [size_of(values, name) for name in self.names], axis=1)
        return np.where(lengths > 0, lengths, 1)

    def __call__(self, values: Values) -> Array:
        forms = self.forms(values)
        return np.nan_to_num(np.where(self.equal, -np.abs(forms), forms) / self.steepness(values), nan=-np.inf)


def size_of(values: Values, name: str) -> float:
    low, high = values.scope.ranges.get(name.rstrip("'"), (None, None))
    return (abs(values[name]) if low is None or high is None else float(high - low)) or 1


def polished(scope: Scope, facts: Sequence[Fact], goals: int, start: Point) -> Point:
    """A point nearby that is as deep as can be within the first `goals` facts, and keeps the others."""
    slacks, first = Slacks(facts), Values(scope, start)
    lengths = slacks.steepness(first)
    names = [name for name in first if name not in scope.definitions and not name.startswith("term[")]
    origin, sizes = np.array([first[name] for name in names]), np.array([size_of(first, name) for name in names])
    depth = (np.arange(len(facts)) < goals)[~slacks.equal]

    def point(x: Array) -> Point:
        return dict(zip(names, (origin + sizes * x[1:]).tolist(), strict=True))

    @lru_cache(maxsize=64)
    def rooms(*x: float) -> Array:
        return np.nan_to_num(slacks.forms(Values(scope, point(np.array(x)))) / lengths, nan=-1)

    constraints = [{"type": "ineq", "fun": lambda x: rooms(*x)[~slacks.equal] - depth * x[0]}]
    constraints += [{"type": "eq", "fun": lambda x: rooms(*x)[slacks.equal]}] * bool(slacks.equal.any())
    ends = [
        [None if end is None else (float(end) - at) / size for end in scope.span(name)]
        for name, at, size in zip(names, origin, sizes, strict=True)
    ]
    if not np.isfinite(origin).all() or any(a is not None and b is not None and a > b for a, b in ends):
        return start
    with warnings.catch_warnings(action="ignore"):
        unit = np.eye(1 + len(names))[0]
        found = scipy.optimize.minimize(
            lambda x: -x[0],
            0 * unit,
            jac=lambda _: -unit,
            bounds=[(None, _DEEP_ENOUGH), *ends],
            constraints=constraints,
            method="SLSQP",
            options={"maxiter": 15, "ftol": 1e-10},
        )
    return point(found.x)
