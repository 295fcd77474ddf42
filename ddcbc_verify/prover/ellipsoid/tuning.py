"""Chooses the levels that a claim leaves open, for the longest horizon that can be proved.

Sampled steps say cheaply what each gamma and rate could give at best. The prover then goes after the best of those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Claim
from ddcbc_verify.core.numbers import exact, rounded
from ddcbc_verify.numerics.horizon import steps_below
from ddcbc_verify.prover.ellipsoid.attempts import FINEST, Attempt, Attempts, Judged
from ddcbc_verify.prover.ellipsoid.candidate import Aim
from ddcbc_verify.prover.ellipsoid.falsifier import StepFalsifier

_GRID_POINTS = 24
_LOSS = 0.01
"""The share by which a proved c may exceed the sampled one before more cells are worth their time."""
_MAX_TRIALS = 14
_USELESS_C = 1e3
"""A share of gamma that no cells can make a useful c of."""


@dataclass(frozen=True)
class _Plan:
    """`c` is the share of gamma that the samples need."""

    gamma: Fraction
    rate: Fraction
    c: float
    steps: float


def gamma_grid(top: Fraction, bottom: Fraction) -> list[Fraction]:
    """Values of gamma from `top` down to just above `bottom`."""
    if bottom >= top:
        return [top]
    ratios = np.geomspace(1, max(float(bottom / top) * (1 + 1e-4), 1e-12), _GRID_POINTS)[1:]
    levels = (rounded(top * Fraction(ratio), 5, +1) for ratio in ratios)
    return [top, *dict.fromkeys(level for level in levels if level < top)]


def with_given_c(
    attempts: Attempts, falsifier: StepFalsifier, gammas: Sequence[Fraction], rate: Fraction, c: Fraction
) -> Judged | None:
    """At the first of `gammas` that a few cells are enough for, or else at the last with all the cells."""
    top = falsifier.ellipsoid.claim.gamma
    left = list(gammas)
    while left:
        gamma, share = left[0], float(left[0] / top)
        if falsifier.needed(np.array([float(rate)]), share)[0] <= c / top or len(left) == 1:
            falsifier.climb(float(rate), share)
            needed = falsifier.needed(np.array([float(rate)]), share)[0] / share
            if len(left) == 1:
                return attempts.exactly(gamma, rate, c, needed, attempts.most_cells if needed < math.inf else 1)
            if needed <= c / gamma + FINEST and (found := attempts.exactly(gamma, rate, c, needed, attempts.few_cells)):
                return found
            left = left[min(2, len(left) - 2) :]
        left.pop(0)
    return None


class Tuning:
    """c is open. So is the rate, unless it is given."""

    def __init__(
        self, attempts: Attempts, falsifier: StepFalsifier, gammas: Sequence[Fraction], rate: Fraction | None
    ) -> None:
        self.attempts, self.falsifier, self.gammas = attempts, falsifier, list(gammas)
        self.rates = _rates() if rate is None else [rate]
        self.eta, self.top = attempts.base.claim.eta, falsifier.ellipsoid.claim.gamma
        self.tried: dict[tuple[Fraction, Fraction, int], Attempt | None] = {}

    def best(self, likely_rate: Fraction | None = None, worthwhile: float = 0) -> Judged | None:
        """`None` at once where even the samples allow fewer steps than are `worthwhile`."""
        attempts, plan = self.attempts, self._plan(worthwhile)
        if np.ceil(plan.steps) < worthwhile:
            return None
        if plan.c <= FINEST and attempts.has_equilibrium:
            cells = attempts.most_cells if plan.rate >= 1 else attempts.few_cells  # only c = 0 lasts for ever there
            if found := attempts.exactly(plan.gamma, plan.rate, Fraction(0), 0, cells):
                return found
        self._try(plan.gamma, plan.rate, attempts.few_cells)
        if likely_rate is not None and not self._satisfies(plan):
            self._try(plan.gamma, likely_rate, 1)
        if not self._satisfies(plan):
            self._walk(plan)
        if not self._satisfies(plan) and plan.c < _USELESS_C:
            # Where the ellipsoid need only not be left, a lower rate asks no more, and each cell can raise it.
            lower = plan.steps == math.inf and len(self.rates) > 1
            rate = max(1 - 4 * (1 - plan.rate), Fraction(0)) if lower else plan.rate
            self._try(plan.gamma, rate, attempts.most_cells, just_for_ever=plan.steps == math.inf)
        if not self._satisfies(plan) and (ranked := self._ranked()):
            self._try(ranked[0].proof.claim.gamma, ranked[0].proof.claim.rate, attempts.few_cells)
        return next(filter(None, map(attempts.accepted, self._ranked()[:3])), None)

    def _ranked(self) -> list[Attempt]:
        return sorted(filter(None, self.tried.values()), key=lambda one: -_steps(one.proof.claim))

    def _plan(self, worthwhile: float) -> _Plan:
        """The best by the samples, once a climb at those very levels has not changed that.

        A climb can only lower the steps, so it ends once they are well short of what is `worthwhile`.
        """
        self.falsifier.levels = np.array([float(gamma / self.top) for gamma in self.gammas])
        for rate in (0, 1) if len(self.rates) > 1 else ():
            self.falsifier.climb(rate, self.falsifier.levels[0])
        plan = self._most_promising()
        for _ in range(_MAX_TRIALS):
            if plan.steps / (1 - _LOSS) + 1 < worthwhile:
                break
            self.falsifier.climb(float(plan.rate), float(plan.gamma / self.top))
            plan, before = self._most_promising(), plan
            if (plan.gamma, plan.rate) == (before.gamma, before.rate):
                break
        return plan

    def _most_promising(self) -> _Plan:
        """Among infinite horizons: the largest gamma, then the least level that B settles at, then the least rate."""
        rates, plans = np.array(self.rates, dtype=float), []
        for gamma in self.gammas:
            share, eta = float(gamma / self.top), float(self.eta / gamma)
            needed = self.falsifier.needed(rates, share).clip(0) / share
            provable = (1 + _LOSS) * needed + FINEST
            steps = np.array(
                [_lasting(eta, rate, c) for rate, c in zip(rates.tolist(), provable.tolist(), strict=True)]
            )
            k = int(steps.argmax()) if steps.any() else int(np.abs(rates - 1).argmin())
            if steps[k] == math.inf:
                settled = np.where(steps == math.inf, provable / (1 - rates), np.inf)
                k = int((settled <= (1 + _LOSS) * settled.min() + 1e-6).argmax())
            plans.append(_Plan(gamma, self.rates[k], needed[k], steps[k]))
        most = max(plan.steps for plan in plans)
        return next(plan for plan in plans if plan.steps >= (1 - _LOSS) * most)

    def _try(self, gamma: Fraction, rate: Fraction, cells: int, *, just_for_ever: bool = False) -> float:
        """The steps that the prover reaches."""
        if (gamma, rate, cells) not in self.tried:
            share, spare = float(gamma / self.top), float(1 - rate)
            needed = max(self.falsifier.needed(np.array([float(rate)]), share)[0] / share, 0)
            c = (1 + _LOSS) * needed + max(1e-3 * min(spare, spare - needed), 10 * FINEST)
            if just_for_ever:
                c = spare - (spare - needed) / 20
            resolution = min(max((c - needed) / 10, FINEST), 1e-3) if needed < math.inf else 1e-6
            aim = Aim(c=c if cells > 1 and needed < math.inf else -math.inf, resolution=resolution, cells=cells)
            self.tried[gamma, rate, cells] = self.attempts.least(gamma, rate, aim)
        attempt = self.tried[gamma, rate, cells]
        return _steps(attempt.proof.claim) if attempt else -1

    def _satisfies(self, plan: _Plan) -> bool:
        reached = max((_steps(one.proof.claim) for one in self.tried.values() if one), default=-1)
        claimed = math.inf if self.attempts.horizon in (None, INFINITE) else int(self.attempts.horizon or 0) + 1
        return bool(np.ceil(reached) >= min((1 - 2 * _LOSS) * np.ceil(plan.steps), claimed))

    def _walk(self, plan: _Plan) -> None:
        """One cell loses more at some levels than at others, and with many variables it is all that there is."""
        index, rate, leap = self.gammas.index(plan.gamma), plan.rate, 4
        best, stride = self._try(plan.gamma, rate, 1), max(abs(float(1 - rate)) / 2, min(plan.c, 1), 1e-6)
        for _ in range(_MAX_TRIALS):
            moves = [(k, rate) for k in (index + leap, index - leap) if 0 <= k < len(self.gammas)]
            if len(self.rates) > 1:
                moves += [(index, max(1 - rounded(1 - rate - exact(way * stride), 2), Fraction(0))) for way in (1, -1)]
            for move in moves:
                if (steps := self._try(self.gammas[move[0]], move[1], 1)) > 1.002 * best or steps > best == -1:
                    stride *= 2 if move[1] != rate else 1
                    best, (index, rate) = steps, move
                    break
            else:
                if best == -1 and index + leap < len(self.gammas):
                    index += leap  # a term may be undefined on the larger boxes
                    continue
                stride, leap = stride / 2.5, max(leap // 2, 1)
            if self._satisfies(plan) or len(self.tried) > 2 * _MAX_TRIALS:
                return


@cache
def _rates() -> list[Fraction]:
    """Those whose distance from 1 has two digits, in order."""
    distances = [digits * Fraction(10) ** power for power in range(-9, 2) for digits in range(10, 100)]
    return sorted(rate for rate in {1 + sign * distance for distance in distances for sign in (-1, 0, 1)} if rate >= 0)


def _lasting(eta: float, rate: float, c: float) -> float:
    return steps_below(eta, 1, rate, c) if c < math.inf else 0


def _steps(claim: Claim) -> float:
    return _lasting(float(claim.eta / claim.gamma), float(claim.rate), float(claim.c / claim.gamma))
