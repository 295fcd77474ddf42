"""Decides each obligation of a claim that comes with a barrier, whatever becomes of the others."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.checker import check
from ddcbc_verify.checker.ellipsoid.counterexamples import confirm_level
from ddcbc_verify.checker.ellipsoid.obligations import prove_horizon
from ddcbc_verify.checker.rejection import Refuted, Rejected
from ddcbc_verify.core.claim import INFINITE, Draft, Horizon, reaches
from ddcbc_verify.core.numbers import Matrix, Vector, brief, format_number, rounded
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.core.verdict import Counterexample, Obligation, Verdict
from ddcbc_verify.core.witness import Proof, Witness
from ddcbc_verify.numerics.horizon import weights_after
from ddcbc_verify.prover.ellipsoid.attempts import Attempts, Judged
from ddcbc_verify.prover.ellipsoid.extremes import (
    highest_points,
    lowest_points,
    non_positive_points,
    sharp_products,
    sharp_separation,
)
from ddcbc_verify.prover.ellipsoid.falsifier import StepFalsifier
from ddcbc_verify.prover.ellipsoid.levels import DIGITS, least_eta, longest_horizon
from ddcbc_verify.prover.ellipsoid.proofs import ellipsoid_of
from ddcbc_verify.prover.ellipsoid.tuning import Tuning, gamma_grid, with_given_c
from ddcbc_verify.prover.plant_set import PlantSet
from ddcbc_verify.verification.verdicts import check_once

_ZERO, _ONE, _TINY = Fraction(0), Fraction(1), Fraction(1, 10**100)
_PLACES = {"unsafe": "in an unsafe set", "input": "at or past an input limit", "state": "at or past a state limit"}


class Examination:
    """A level that the draft leaves out is chosen in its favour: no refutation depends on that choice.

    A rate left out is 1, unless `any_rate`. `required` is the horizon to reach where the draft has none.
    """

    def __init__(self, plant_set: PlantSet, draft: Draft, required: Horizon, *, any_rate: bool = False) -> None:
        assert draft.P is not None
        self.plant_set, self.problem, self.draft, self.any_rate = plant_set, plant_set.problem, draft, any_rate
        self.sought = required if draft.horizon is None else draft.horizon
        self.rate = _ONE if draft.rate is None else draft.rate
        # P and its symmetric part give the same B.
        self.ellipsoid = ellipsoid = ellipsoid_of(self.problem, replace(draft, P=_symmetric_part(draft.P)))
        self.falsifier = StepFalsifier(plant_set, ellipsoid)
        start = least_eta(self.problem, ellipsoid, draft.eta)
        eta = draft.eta
        if eta is None:
            eta = rounded(start[0], DIGITS, +1) if start else ellipsoid.claim.gamma
        claim = replace(ellipsoid.claim, eta=eta, rate=self.rate, c=draft.c or _ZERO, horizon=draft.horizon or 0)
        unsafe = tuple(sharp_separation(ellipsoid, region) for region in self.problem.unsafe_sets)
        self.base = Proof(self.problem, claim, Witness(start and start[1], unsafe, None))
        if start and start[1].products and start[0] > eta >= (self._start_level or 0) and self._peaks:
            sharp = replace(start[1], products=sharp_products(self.problem, ellipsoid, start[1].products, self._peaks))
            proof = replace(self.base, witness=Witness(sharp, unsafe, None))
            self.base = proof if check(proof, ["initial"])["initial"].status == "proved" else self.base

    def decide(self, progress: Callable[[str], None], worthwhile: float = 0) -> Judged:
        """Open levels are given up early if they cannot last for `worthwhile` steps."""
        step = self._step(progress, worthwhile)
        judged = step if isinstance(step, Judged) else Judged(self.base, check(self.base))
        claim = judged.proof.claim
        parts = {part.name: part for part in judged.verdict.obligations}
        if isinstance(step, Obligation):
            parts["step"] = step
        parts["positive"] = self._positive(parts["positive"])
        for name in ("initial", "unsafe", "input", "state"):
            parts[name] = parts[name] if parts[name].status == "proved" else self._level(parts[name])
        if isinstance(step, Obligation):
            longest = longest_horizon(claim.eta, claim.gamma, claim.rate, claim.c)
            claim = replace(claim, horizon=longest if self.draft.horizon is None else self.draft.horizon)
            parts["horizon"] = check(replace(self.base, claim=claim), ["horizon"])["horizon"]
            if self.draft.c is None:
                claim = self.base.claim
                parts["horizon"] = Obligation("horizon", "undecided", "no c was found for the step")
        if parts["horizon"].status != "proved" or not reaches(claim.horizon, self.draft.horizon or 0):
            if refuted := self._horizon():
                claim, parts["horizon"] = replace(claim, horizon=self.draft.horizon or 0), refuted
            elif parts["horizon"].status == "refuted":
                reason = f"with the best levels found, {parts['horizon'].reason}"
                parts["horizon"] = Obligation("horizon", "undecided", reason)
        if claim.P != self.draft.P:
            claim = replace(claim, P=self.draft.P or ())
        proof = judged.proof if claim is judged.proof.claim else replace(judged.proof, claim=claim)
        return Judged(proof, Verdict(tuple(parts.values())))

    def _step(self, progress: Callable[[str], None], worthwhile: float) -> Judged | Obligation:
        draft, claim = self.draft, self.base.claim
        if draft.c is not None:
            progress("searching for a counterexample")
            if refuted := self._refuted_step(draft.c):
                return refuted
        if not self.ellipsoid.exact.is_positive:
            return Obligation("step", "undecided", "a proof needs P to be positive definite")
        progress("proving")
        attempts = Attempts(self.plant_set, self.base, None if self.any_rate else draft.horizon, check_once)
        if draft.c is not None:
            gammas = [claim.gamma] if draft.gamma else gamma_grid(claim.gamma, self._bound(claim.eta, self.sought))
            judged = with_given_c(attempts, self.falsifier, gammas, self.rate, draft.c)
        else:
            gammas = [claim.gamma] if draft.gamma else gamma_grid(claim.gamma, claim.eta)
            tuning = Tuning(attempts, self.falsifier, gammas, None if self.any_rate else self.rate)
            judged = tuning.best(draft.rate, worthwhile)
        if judged:
            return judged
        if draft.c is None:
            return Obligation("step", "undecided", attempts.failure)
        for box in attempts.obstacles():
            self.falsifier.look_into(box, float(self.rate), float(self._least_gamma / claim.gamma))
        reason = f"{attempts.failure}, and no counterexample was found"
        return self._refuted_step(draft.c) or Obligation("step", "undecided", reason)

    def _refuted_step(self, c: Fraction) -> Obligation | None:
        if (found := self.falsifier.counterexample(self._least_gamma, self.rate, c)) is None:
            return None
        reason = f"B⁺ = {_left(found)} is above rate·B + c = {_right(found)}"
        return Obligation("step", "refuted", reason, counterexample=found)

    def _positive(self, checked: Obligation) -> Obligation:
        matrix, claim = self.draft.P or (), self.base.claim
        points = () if checked.status == "proved" else non_positive_points(self.ellipsoid)
        if found := next(filter(None, (confirm_level(self.problem, claim, "positive", at) for at in points)), None):
            reason = f"P is not positive definite: B = {brief(found.left)} away from the centre"
            return Obligation("positive", "refuted", reason, counterexample=found)
        if unequal := [(i, j) for i in range(len(matrix)) for j in range(i) if matrix[i][j] != matrix[j][i]]:
            i, j = unequal[0]
            upper, lower = (
                f"{format_number(matrix[a][b])} in row {a + 1}, column {b + 1}" for a, b in ((j, i), (i, j))
            )
            reason = f"P is not symmetric: it has {upper}, but {lower}; (P + Pᵀ)/2 gives the same B"
            return Obligation("positive", "refuted", reason)
        return checked

    def _level(self, checked: Obligation) -> Obligation:
        name, claim = checked.name, replace(self.base.claim, gamma=self._least_gamma)
        if name == "initial":
            points = iter(self._peaks if self.draft.eta is not None else ())
        else:
            points = lowest_points(self.problem, self.ellipsoid, name)
        found = next(filter(None, (confirm_level(self.problem, claim, name, point) for point in points)), None)
        if found is None:
            return checked
        if name == "initial":
            reason = f"B = {_left(found)} is above eta = {_right(found)} in the initial set"
        else:
            level = "gamma = " if self.draft.gamma else "any gamma that the start allows, at least "
            reason = f"B = {_left(found)} is below {level}{_right(found)} {_PLACES[name]}"
        return Obligation(name, "refuted", reason, counterexample=found)

    def _horizon(self) -> Obligation | None:
        """Refuted, if it fails even with each open level at a value that a confirmed point forces on it."""
        draft, barrier = self.draft, self.base.claim.barrier
        eta, gamma, c = self._least_eta, draft.gamma, draft.c
        if gamma is None:
            points = (point for name in _PLACES for point in lowest_points(self.problem, self.ellipsoid, name))
            gamma = min(map(barrier, points), default=None)
        if c is None:
            increase = None if self.any_rate else self.falsifier.counterexample(self._least_gamma, self.rate, _ZERO)
            c = increase.left - increase.right if increase else _ZERO
        if eta is None or gamma is None or eta < gamma <= 0:
            return None
        open_levels = [name for name in ("eta", "gamma", "c") if getattr(draft, name) is None]
        values = {"eta": eta, "gamma": gamma, "c": c}
        try:
            prove_horizon(eta, gamma, self.rate, c, 0 if self.any_rate else draft.horizon or 0)
        except Refuted as refutation:
            reason, found = str(refutation), None
            if eta < gamma:
                reason += f"; these levels allow {counted(int(longest_horizon(eta, gamma, self.rate, c)), 'step')}"
            else:
                reason += f" ({brief(eta, 7)} and {brief(gamma, 7)}), so these levels allow no step at all"
                open_levels = [name for name in open_levels if name != "c"]
                if self._start_level is not None and self._start_level >= gamma:
                    found = Counterexample(self._peaks[0], self._start_level, gamma)
            if open_levels:
                best = ", ".join(f"{name} = {brief(values[name], 7)}" for name in open_levels)
                reason += f" (nothing can be better than {best})"
            return Obligation("horizon", "refuted", reason, counterexample=found)
        except Rejected:
            pass
        return None

    @cached_property
    def _peaks(self) -> list[Vector]:
        """The points of the initial set with the largest B found."""
        levels = {point: self.base.claim.barrier(point) for point in set(highest_points(self.problem, self.ellipsoid))}
        return sorted((point for point, level in levels.items() if level == max(levels.values())), reverse=True)

    @cached_property
    def _start_level(self) -> Fraction | None:
        return self.base.claim.barrier(self._peaks[0]) if self._peaks else None

    @property
    def _least_eta(self) -> Fraction | None:
        return self._start_level if self.draft.eta is None else self.draft.eta

    @cached_property
    def _least_gamma(self) -> Fraction:
        """Whatever gamma makes the claim true is at least this."""
        if self.draft.gamma is not None or self._least_eta is None:
            return self.draft.gamma or _TINY
        bound = self._bound(self._least_eta, 0 if self.any_rate else self.draft.horizon or 0)
        return max(min(rounded(bound * (1 - Fraction(1, 10**6)), DIGITS, -1), self.base.claim.gamma), _TINY)

    def _bound(self, eta: Fraction, horizon: Horizon) -> Fraction:
        """About the largest bound on B up to `horizon`, with the draft's rate and c. Never much more."""
        rate, c = self.rate, self.draft.c or _ZERO
        if horizon == 0 or rate * eta + c <= eta:
            return eta
        if horizon == INFINITE or rate == 0:
            return c / (1 - rate) if rate < 1 else self.base.claim.gamma
        with suppress(OverflowError):
            if abs(1 - rate) > 1e-7 or rate == 1:
                return eta + (rate * eta + c - eta) * Fraction(weights_after(horizon, float(rate))[1])
        return rate * eta + c


def _symmetric_part(matrix: Matrix) -> Matrix:
    columns = zip(*matrix, strict=True)
    return tuple(tuple((a + b) / 2 for a, b in zip(*pair, strict=True)) for pair in zip(matrix, columns, strict=True))


def _digits(found: Counterexample) -> int:
    """Enough to tell the two sides apart."""
    return next((digits for digits in range(7, 60) if brief(found.left, digits) != brief(found.right, digits)), 60)


def _left(found: Counterexample) -> str:
    return brief(found.left, _digits(found))


def _right(found: Counterexample) -> str:
    return brief(found.right, _digits(found))
