"""The true values of all variables at a point that a relaxation proposed."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ddcbc_verify.checker.scope import Fact, Scope
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Variable, substitute, variables_of
from ddcbc_verify.numerics.evaluate import evaluate

TOLERANCE = 1e-9


class Values(dict[str, float]):
    """Filled in as they are asked for. The terms in `relaxed` keep the value that their envelope allowed."""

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
            if name in scope.bounds and name.startswith("w["):
                constant, summands = scope.bounds[name]
                high = float(constant) + sum(float(gain) * abs(self.of(form)) for gain, form in summands)
                low = -high
            # Without a say from the solver, a level or an energy is as generous as it can be.
            usual = high if name.startswith(("[level]", "energy[")) else (low + high) / 2
            value = min(max(self.point.get(name, usual if math.isfinite(usual) else 0), low), high)
        self[name] = value
        return value

    def of(self, form: Poly) -> float:
        return math.fsum(self._summands(form)) if all(map(math.isfinite, self._summands(form))) else math.nan

    def _summands(self, form: Poly) -> list[float]:
        return [math.prod([self[name] for name in monomial], start=float(weight)) for monomial, weight in form.items()]

    def slack(self, fact: Fact) -> float:
        """About how far within the fact the point is, in units of the ranges. For an equality it is at most 0."""
        value, steepness = 0.0, 0.0
        slopes: dict[str, float] = {}
        for monomial, exact in fact.form.items():
            factors, weight = [self[name] for name in monomial], float(exact)
            value += math.prod(factors, start=weight)
            for k, name in enumerate(monomial):
                slopes[name] = slopes.get(name, 0) + math.prod(factors[:k] + factors[k + 1 :], start=weight)
        steepness = math.hypot(*(slope * self._size(name) for name, slope in slopes.items())) or abs(value) or 1
        return float(np.nan_to_num((-abs(value) if fact.relation == "=" else value) / steepness, nan=-np.inf))

    def _size(self, name: str) -> float:
        low, high = self.scope.ranges.get(name.rstrip("'"), (None, None))
        return (abs(self[name]) if low is None or high is None else float(high - low)) or 1

    def least_slack(self, facts: Sequence[Fact]) -> float:
        return min(map(self.slack, facts), default=1.0)
