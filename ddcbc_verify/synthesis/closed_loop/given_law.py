"""Decides a controller that the user already has."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, Duration, reaches
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.result import Result
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.plant_set import Plants
from ddcbc_verify.prover.refutations.verdicts import refuted_loop
from ddcbc_verify.prover.specification import clashing, find_clash
from ddcbc_verify.synthesis.piecewise_search import METHODS, QUICK_METHODS, search_pieces
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.verification.results import Progress, blank_result
from ddcbc_verify.verification.verdicts import AnyProof, judged


def decide_law(
    case: Case, controller: Controller, claimed: Duration | None, period: Fraction | None, progress: Progress
) -> tuple[Result, AnyProof | Result]:
    """What is known beside the verdict; and a proof for the horizon sought, or else the result that says why not."""
    plants, known = estimate(case), blank_result(case)
    sought = case.required_horizon if claimed is None or reaches(case.required_horizon, claimed) else claimed
    period = period or case.problem.period
    if clash := find_clash(case.problem, pieces=True, at_once=controller.first is None):
        return known, clashing(known, case.problem, clash)
    refutation = partial(refuted_loop, known, Plants.of(plants), controller, period, sought)
    progress("running the closed loop")
    if refuted := refutation(thorough=False):
        return known, refuted
    progress("searching for a barrier")
    goal = Goal(plants, sought, controller, period, progress)
    found = search_pieces(goal, methods=QUICK_METHODS)
    lasts = found.proof.claim.horizon if found.proof else 0
    if not reaches(lasts, sought):  # before the slow methods, which take longest where they must fail
        progress("searching for a run that breaks the specification")
        if refuted := refutation(thorough=True):
            return known, refuted
    if lasts != INFINITE:
        longer = search_pieces(goal, lasts, METHODS[len(QUICK_METHODS) :])
        found = longer if longer.proof else replace(found, remarks=longer.remarks)
    known = replace(known, figures=found.figures)
    if found.proof is None:
        return known, replace(known, message="no barrier was found for this controller", advice=found.remarks)
    lasts = found.proof.claim.horizon
    if not reaches(lasts, sought):
        message = f"safety is proved {duration(lasts)}, but is required {duration(sought)}"
        return known, replace(judged(known, found.proof), verdict="undecided", message=message, advice=found.remarks)
    if lasts != INFINITE and claimed is None and sought == 1:
        notice = f"Safety is proved only {duration(lasts)}. To require it for ever, claim 'horizon: infinite'."
        known = replace(known, notices=(notice, *known.notices))
    return known, found.proof
