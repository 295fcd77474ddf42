"""Decides a claim that someone else made: a barrier with its controller, or a controller alone."""

from dataclasses import replace

import numpy as np

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, Claim, Draft, Horizon, reaches
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.phrases import counted, duration
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Obligation
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.prover.ellipsoid.attempts import Judged
from ddcbc_verify.prover.ellipsoid.examination import Examination
from ddcbc_verify.prover.plant_set import PlantSet
from ddcbc_verify.prover.refutations.verdicts import broken
from ddcbc_verify.prover.specification import clashing, find_clash
from ddcbc_verify.synthesis.ellipsoid.given_controller import Controller
from ddcbc_verify.verification.results import Progress, blank_result
from ddcbc_verify.verification.verdicts import check_once


class ClaimCheck:
    """`known` is the result so far, and gathers the notices."""

    def __init__(self, case: Case, plant_set: PlantSet, draft: Draft, tighten: bool, progress: Progress) -> None:
        self.case, self.plant_set, self.draft, self.tighten, self.progress = case, plant_set, draft, tighten, progress
        self.known, self.clash = blank_result(case), find_clash(case.problem)
        # Tightening replaces the horizon of a barrier, but a controller alone has nothing else to be judged by.
        claimed = 0 if tighten and draft.P is not None else draft.horizon or 0
        self.sought = case.required_steps if reaches(case.required_steps, claimed) else claimed
        # A barrier's claim is not false for being shorter than the case requires.
        self.refutable = self.sought if draft.P is None else claimed
        self.controller = Controller(plant_set, draft, self.sought, case.settings.solver, progress)

    def decide(self) -> Proof | Result:
        """A proof that the checker has accepted for the horizon sought, or else the result that says why not."""
        with np.errstate(all="ignore"):  # a false claim may well overflow
            found = self._with_barrier() if self.draft.P is not None else self._without_barrier()
            if isinstance(found, Result):
                return found
            if found.verdict.status != "proved" or not reaches(found.proof.claim.horizon, self.sought):
                return self._unproved(found)
        return found.proof

    def _with_barrier(self) -> Judged:
        draft = self.draft
        if not self.tighten:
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

    def _without_barrier(self) -> Judged | Result:
        draft, controller = self.draft, self.controller
        if self.clash:
            return clashing(self.known, self.case.problem, self.clash)
        if unused := [key for key in ("eta", "gamma", "rate", "c") if getattr(draft, key) is not None]:
            self._notice(f"Without P there is no B for {', '.join(unused)} to be about, so K alone is checked.")
        proof = controller.barrier()
        if (proof is None or not reaches(proof.claim.horizon, self.sought)) and controller.breach:
            return self._broken(self.known, controller.breach)
        if controller.plain_breach:
            self._notice(f"The controller is not safe for ever: in a confirmed run, {controller.plain_breach.breach}.")
        # One step is the default, and says next to nothing. So the search goes on, though one step still passes.
        open_ended = draft.horizon is None and self.sought == 1
        best = Judged(proof, check_once(proof)) if proof else None
        if proof and (self.tighten or not reaches(proof.claim.horizon, INFINITE if open_ended else self.sought)):
            best = self._longer(best, proof.claim)
        best = self._reshaped(best, self.sought)
        if open_ended and not controller.plain_breach:
            best = self._reshaped(best, INFINITE)
        if best is None:
            return self._undecided(replace(self.known, message="no barrier was found for this controller"))
        claim = best.proof.claim
        if draft.center and any(draft.center[i] != claim.center[i] for i in self.case.problem.free_inputs):
            self._notice("The proof starts the inputs at the centre of the barrier found, not at the claim's.")
        if open_ended and claim.horizon not in (0, INFINITE):
            steps = counted(int(claim.horizon), "step")
            longest = (
                f"Only one step is required. The longest horizon that could be proved is {steps}; "
                "to require safety for ever, write 'horizon: infinite' in the claim."
            )
            self.known = replace(self.known, notices=(longest, *self.known.notices))
        return best

    def _reshaped(self, best: Judged | None, horizon: Horizon) -> Judged | None:
        """`best`, or where that falls short of `horizon`, a barrier fitted to sampled steps that lasts longer."""
        for claim in () if best and reaches(_lasts(best), horizon) else self.controller.reshaped(horizon):
            if (best := self._longer(best, claim)) and reaches(_lasts(best), horizon):
                break
        return best

    def _unproved(self, judged: Judged) -> Result:
        proof, verdict = judged.proof, judged.verdict
        faults = [f"{part.name}: {part.reason}" for part in verdict.obligations if part.status == verdict.status]
        result = replace(self.known, problem=proof.problem, claim=proof.claim, witness=proof.witness)
        result = replace(result, obligations=verdict.obligations, message="; ".join(faults))
        if self.draft.P is not None and not self.tighten and verdict["positive"].status == "proved":
            result = replace(result, advice=("--tighten keeps P and K, and finds the best levels that can be proved.",))
        if verdict.status == "refuted":
            return replace(result, verdict="refuted")
        if self.clash:
            return clashing(self.known, self.case.problem, self.clash)
        if verdict.status == "proved":
            result = replace(result, horizon=proof.claim.horizon, message=self._short(proof.claim))
            if proof.claim.horizon == self.draft.horizon:
                return result
        return self._undecided(result)

    def _short(self, claim: Claim) -> str:
        wanted = f"{'required' if self.sought == self.case.required_steps else 'claimed'} {duration(self.sought)}"
        if claim.horizon != 0 or self.draft.horizon == 0:
            return f"safety is proved {duration(claim.horizon)}, but is {wanted}"
        return f"these levels allow no step at all, as rate·eta + c is not below gamma; safety is {wanted}"

    def _undecided(self, result: Result) -> Result:
        """Unless a run decides it."""
        if run := self.controller.breach:
            if reaches(self.refutable, len(run.points) - 1):
                return self._broken(result, run)
            message = f"{result.message}; no levels can help, as in a confirmed run {run.breach}"
            return replace(result, message=message, advice=())
        return replace(result, message=f"{result.message}; no run was found that breaks the specification")

    def _broken(self, known: Result, run: Trajectory) -> Result:
        problem = self.case.problem
        starts = [f"{problem.names[i]} = {format_number(run.points[0][i])}" for i in problem.free_inputs]
        result = broken(known, run)
        message, parts = result.message + f" (started at {', '.join(starts)})" * bool(starts), known.obligations
        if known.claim is None:
            parts = result.obligations
        elif known.horizon is not None:  # all else holds, for a shorter horizon than is claimed
            parts = (*parts[:-1], Obligation("horizon", "refuted", f"no levels can last that long, as {run.breach}"))
        return replace(result, obligations=parts, message=message)

    def _examined(self, draft: Draft, *, any_rate: bool = False) -> Judged:
        return Examination(self.plant_set, draft, self.case.required_steps, any_rate=any_rate).decide(self.progress)

    def _tightened(self, draft: Draft) -> Judged:
        return self._examined(replace(draft, eta=None, gamma=None, c=None, horizon=None), any_rate=True)

    def _longer(self, best: Judged | None, claim: Claim) -> Judged | None:
        """`best`, or the claim's barrier at its best levels."""
        tightened = self._tightened(Draft(claim.center, claim.P, claim.offset, claim.K, rate=claim.rate))
        return tightened if reaches(_lasts(tightened), _lasts(best) if best else 1) else best

    def _notice(self, text: str) -> None:
        self.known = replace(self.known, notices=(*self.known.notices, text))


def _lasts(judged: Judged) -> Horizon:
    return judged.proof.claim.horizon if judged.verdict.status == "proved" else 0
