"""From a case to a proved claim, or to the reason why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ddcbc_verify.advice.summary import advice_for, advice_on_refutation
from ddcbc_verify.case.cases import as_case
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, reaches
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.result import Result
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.numerics.conic import require_solver
from ddcbc_verify.prover.plant_set import Plants, PlantSet, admitted_by
from ddcbc_verify.prover.refutations import find_dead_end, hopeless, refuted_loop
from ddcbc_verify.prover.specification import clashing, find_clash
from ddcbc_verify.smt.consultation import solvers_waiting
from ddcbc_verify.synthesis.piecewise_search import search_pieces
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.synthesis.search import Found, lengthened, search
from ddcbc_verify.verification.results import Progress, blank_result, concluded


@solvers_waiting()
def synthesise(
    case: Case | PathLike,
    *,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find a barrier and a controller from the case's log alone, and prove them. The result is not yet signed.

    Z3 and dReal give their opinions where they can; those in `checkers` must, each within `timeout` seconds.
    `progress` is told of each stage. Raises `InvalidInput` for a log that is too poor or contradicts the case.
    """
    case, progress = as_case(case), progress or (lambda _: None)
    require_solver(case.settings.solver)
    progress("identifying the plant")
    by_ellipsoid = case.problem.is_plain and (case.log is not None or case.settings.method != "invariant")
    admitted, plants = (admitted_by(case), None) if by_ellipsoid else (None, estimate(case))
    known = replace(blank_result(case), method=case.settings.method)
    clash = find_clash(case.problem, pieces=not by_ellipsoid)
    if clash and clash.touching and by_ellipsoid and case.settings.method == "invariant":
        clash, by_ellipsoid = find_clash(case.problem, pieces=True), False  # pieces let an input rest on its limit
    if clash:
        return clashing(known, case.problem, clash)
    found = Found(None, {}, ())
    if by_ellipsoid:
        found = lengthened(search(case, admitted, progress), case, admitted, progress)
    candidates = Plants.of(plants) if plants else PlantSet(case.problem, admitted)
    refutation = partial(_refutation, known, case, candidates, progress)
    refuted, has_ellipsoid = refutation(found, thorough=False), found.proof is not None
    if not refuted and _wants_more(case, found):
        goal = Goal(plants or estimate(case), case.required_horizon, period=case.problem.period, progress=progress)
        pieces = search_pieces(goal, found.proof.claim.horizon if found.proof else 0)
        found = pieces if pieces.proof or not by_ellipsoid else found
    if refuted := refuted or refutation(found, thorough=True):
        if not has_ellipsoid:
            return replace(refuted, advice=advice_on_refutation(case, refuted.advice, progress))
        known = replace(known, notices=(f"Nothing can be proved for that long, as {refuted.message}.", *known.notices))
    known = replace(known, figures=found.figures, advice=advice_for(case, found, progress))
    if found.proof is None:
        return replace(known, message="no certificate was found")
    return concluded(known, case, found.proof, checkers, timeout, progress)


def _refutation(
    known: Result, case: Case, plants: Plants, progress: Progress, found: Found, *, thorough: bool
) -> Result | None:
    """Why the required horizon cannot be had, if `found` falls short of it."""
    if found.proof and reaches(found.proof.claim.horizon, case.required_horizon):
        return None
    if thorough:
        progress("searching for a refutation")
    if not case.problem.inputs:
        return refuted_loop(known, plants, Controller(), None, case.required_horizon, thorough=thorough)
    end = find_dead_end(plants, case.required_horizon, thorough=thorough)
    return hopeless(known, case.problem, end) if end else None


def _wants_more(case: Case, found: Found) -> bool:
    """One ellipsoid is enough if it lasts for ever, or as long as the case itself asks."""
    if case.settings.method != "invariant":
        return False
    wanted = INFINITE if case.required_horizon == 1 else case.required_horizon
    return found.proof is None or not reaches(found.proof.claim.horizon, wanted)
