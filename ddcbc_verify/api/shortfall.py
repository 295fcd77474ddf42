"""Where one ellipsoid does not meet a case: a barrier of pieces, or else a refutation."""

from dataclasses import replace
from functools import partial

from ddcbc_verify.advice.summary import advice_on_refutation
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.result import Result
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.identification.estimate import Estimate, estimate
from ddcbc_verify.prover.plant_set import Plants, PlantSet
from ddcbc_verify.prover.refutations.dead_ends import find_dead_end
from ddcbc_verify.prover.refutations.verdicts import hopeless, refuted_loop
from ddcbc_verify.synthesis.piecewise_search import search_pieces
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.synthesis.search import Found
from ddcbc_verify.verification.results import Progress


def pursue(
    known: Result,
    case: Case,
    admitted: Admitted | None,
    plants: Estimate | None,
    ellipsoid: Found | None,
    progress: Progress,
) -> tuple[Result, Found]:
    """What is known now, which may be that the case is refuted, and the best proof. `ellipsoid` is that search's."""
    found = ellipsoid or Found(None, {}, ())
    candidates = Plants.of(plants) if plants else PlantSet(case.problem, admitted)
    refutation = partial(_refutation, known, case, candidates, progress)
    refuted, has_ellipsoid = refutation(found, thorough=False), found.proof is not None
    if not refuted and case.settings.method == "invariant":
        goal = Goal(plants or estimate(case), case.required_horizon, period=case.problem.period, progress=progress)
        pieces = search_pieces(goal, found.proof.claim.horizon if found.proof else 0)
        found = pieces if pieces.proof or ellipsoid is None else found
    if not (refuted := refuted or refutation(found, thorough=True)):
        return known, found
    if not has_ellipsoid:
        return replace(refuted, advice=advice_on_refutation(case, refuted.advice, progress)), found
    notice = f"Nothing can be proved for that long, as {refuted.message}."
    return replace(known, notices=(notice, *known.notices)), found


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
