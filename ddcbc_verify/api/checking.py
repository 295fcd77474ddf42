"""Checks a claim that someone else made: a barrier with its controller, or a controller alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddcbc_verify.api.barriers import Examination
from ddcbc_verify.api.controllers import find_barrier, find_breach
from ddcbc_verify.api.search import admitted_by
from ddcbc_verify.api.synthesis import Progress, blank_result, clashing, concluded
from ddcbc_verify.api.verdicts import check_once
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, Claim, Draft, Horizon, reaches
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.inputs.claims import load_claim
from ddcbc_verify.inputs.files import PathLike
from ddcbc_verify.outputs.wording import duration
from ddcbc_verify.prover.attempts import Judged
from ddcbc_verify.prover.specification import find_clash
from ddcbc_verify.prover.suspects import Suspects


def check(
    case: Case,
    claim: PathLike | Mapping[str, Any],
    *,
    tighten: bool = False,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Prove, refute or leave undecided each obligation of `claim`, for the case's model and log. Not yet signed.

    `claim` is a file, a certificate or a mapping. Levels that it leaves out are computed, and with `tighten` all of
    them are. Without P, a barrier is searched for, or else a run that breaks the specification. `checkers`, `timeout`
    and `progress` are as for `synthesise`. Raises `InvalidInput` for a malformed claim or an unusable log.
    """
    progress = progress or (lambda _: None)
    draft = load_claim(claim, case.problem)
    if case.log is not None:
        progress("weighing the log")
    checking = _Checking(case, Suspects(case.problem, admitted_by(case)), draft, progress)
    with np.errstate(all="ignore"):  # a false claim may well overflow
        found = checking.with_barrier(tighten) if draft.P is not None else checking.without_barrier(tighten)
        if isinstance(found, Result):
            return found
        if found.verdict.status == "proved" and reaches(found.proof.claim.horizon, checking.sought(tighten)):
            return concluded(checking.known, case, found.proof, checkers, timeout, progress)
        return checking.unproved(found, tighten)


class _Checking:
    def __init__(self, case: Case, suspects: Suspects, draft: Draft, progress: Progress) -> None:
        self.case, self.suspects, self.draft, self.progress = case, suspects, draft, progress
        self.known, self.clash = blank_result(case), find_clash(case.problem)

    def sought(self, tighten: bool) -> Horizon:
        """Tightening replaces the horizon of a barrier, but a controller alone has nothing else to be judged by."""
        claimed, required = self.draft.horizon, self.case.required_horizon
        replaced = claimed is None or (tighten and self.draft.P is not None)
        return required if replaced or claimed is None or reaches(required, claimed) else claimed

    def with_barrier(self, tighten: bool) -> Judged:
        draft = self.draft
        if not tighten:
            return self._examined(draft)
        best = self._tightened(draft)
        if _lasts(best) != INFINITE:
            given = self._examined(replace(draft, horizon=None))
            # Where neither holds, the claim's own faults say more.
            if best.verdict.status != "proved":
                best = given if given.verdict.status == "proved" else self._examined(draft)
            elif given.verdict.status == "proved" and not reaches(_lasts(best), _lasts(given)):
                best = given
        if best.verdict.status == "proved" and not reaches(_lasts(best), draft.horizon or 0):
            self._notice(f"The claim says {duration(draft.horizon or 0)}, which no levels were found for.")
        return best

    def without_barrier(self, tighten: bool) -> Judged | Result:
        case, draft, sought = self.case, self.draft, self.sought(tighten)
        if self.clash:
            return clashing(self.known, case, self.clash)
        if unused := [key for key in ("eta", "gamma", "rate", "c") if getattr(draft, key) is not None]:
            self._notice(f"Without P there is no B for {', '.join(unused)} to be about, so K alone is checked.")
        self.progress("running the closed loop")
        run = find_breach(case, self.suspects, draft, INFINITE, thorough=False)
        if run and reaches(sought, len(run.points) - 1):
            return self._broken(self.known, run)
        if (proof := find_barrier(case, self.suspects, draft, sought, self.progress)) is None:
            if run:
                self._notice(f"The controller is not safe for ever: in a confirmed run, {run.breach}.")
            return self._or_broken(replace(self.known, message="no barrier was found for this controller"), sought)
        best, claim = Judged(proof, check_once(proof)), proof.claim
        if tighten or not reaches(claim.horizon, sought):
            tightened = self._tightened(Draft(claim.center, claim.P, claim.offset, claim.K, rate=claim.rate))
            best = tightened if reaches(_lasts(tightened), claim.horizon) else best
        if run:
            self._notice(f"The controller is not safe for ever: in a confirmed run, {run.breach}.")
        if draft.center and any(draft.center[i] != claim.center[i] for i in case.problem.free_inputs):
            self._notice("The proof starts the inputs at the centre of the barrier found, not at the claim's.")
        return best

    def unproved(self, judged: Judged, tighten: bool) -> Result:
        proof, verdict, sought = judged.proof, judged.verdict, self.sought(tighten)
        faults = [f"{part.name}: {part.reason}" for part in verdict.obligations if part.status == verdict.status]
        result = replace(self.known, problem=proof.problem, claim=proof.claim, witness=proof.witness)
        result = replace(result, obligations=verdict.obligations, message="; ".join(faults))
        if self.draft.P is not None and not tighten and verdict["positive"].status == "proved":
            result = replace(result, advice=("--tighten keeps P and K, and finds the best levels that can be proved.",))
        if verdict.status == "refuted":
            return replace(result, verdict="refuted")
        if self.clash and not self.clash.touching:
            return clashing(self.known, self.case, self.clash)
        if verdict.status == "proved":
            result = replace(result, horizon=proof.claim.horizon, message=self._short(proof.claim, sought))
        # A short horizon that is claimed and proved is no false claim, whatever the case requires.
        claimed = sought if self.draft.P is None else self.draft.horizon
        return result if claimed is None or reaches(_lasts(judged), claimed) else self._or_broken(result, claimed)

    def _short(self, claim: Claim, sought: Horizon) -> str:
        wanted = f"{'required' if sought == self.case.required_horizon else 'claimed'} {duration(sought)}"
        if claim.horizon != 0 or self.draft.horizon == 0:
            return f"safety is proved {duration(claim.horizon)}, but is {wanted}"
        return f"these levels allow no step at all, as rate·eta + c is not below gamma; safety is {wanted}"

    def _or_broken(self, undecided: Result, horizon: Horizon) -> Result:
        self.progress("searching for a run that breaks the specification")
        if run := find_breach(self.case, self.suspects, self.draft, horizon, thorough=True):
            return self._broken(self.known if self.draft.P is None else undecided, run)
        return replace(undecided, message=f"{undecided.message}; no run was found that breaks the specification")

    def _broken(self, known: Result, run: Trajectory) -> Result:
        problem = self.case.problem
        starts = [f"{problem.names[i]} = {format_number(run.points[0][i])}" for i in problem.free_inputs]
        message = f"in a run from the initial set, {run.breach}" + f" (started at {', '.join(starts)})" * bool(starts)
        parts = known.obligations
        if known.claim is None:
            parts = tuple(replace(part, reason="no barrier can last that long") for part in parts)
        return replace(known, verdict="refuted", message=message, trajectory=run, obligations=parts, advice=())

    def _examined(self, draft: Draft, *, any_rate: bool = False) -> Judged:
        return Examination(self.suspects, draft, self.case.required_horizon, any_rate=any_rate).decide(self.progress)

    def _tightened(self, draft: Draft) -> Judged:
        return self._examined(replace(draft, eta=None, gamma=None, c=None, horizon=None), any_rate=True)

    def _notice(self, text: str) -> None:
        self.known = replace(self.known, notices=(*self.known.notices, text))


def _lasts(judged: Judged) -> Horizon:
    return judged.proof.claim.horizon if judged.verdict.status == "proved" else 0
